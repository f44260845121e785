"""The look of the layers."""

from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap, ensure_colormap

# Every colour here shows on a dark movie and on a grey one.
TRACK_COLOURS = Colormap(["#00e5ff", "#45ff6b", "#ffee33", "#ff9538", "#ff5ce1", "#9d9bff", "#00e5ff"], name="pctrack")
MEASURE_RAMP = ("#5c7cff", "#00e5ff", "#45ff6b", "#ffee33", "#ff4d4d")
BLANK_SHADE = 0.02  # below this, the colour of a track that lacks the measure
MEASURE_COLOURS = Colormap(
    ["#9a9a9a", *MEASURE_RAMP], controls=[0, *np.linspace(BLANK_SHADE, 1, len(MEASURE_RAMP))], name="pctrack measure"
)
EDITED_COLOUR = (1.0, 0.55, 0.1, 1.0)
SELECTED_COLOUR = (1.0, 1.0, 1.0, 1.0)
WEIGHT_COLOURS = Colormap(["#ff3d6e70", "#ff9538", "#ffff8a"], name="pctrack weights")
LIKELIHOOD_COLOURS = ensure_colormap("viridis")
LIKELIHOOD_RANGE = 10.0  # the colours span at least this many natural logs below the best bin
CHANNEL_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")

BIN_FILL = 0.88  # share of a bin's side that is painted; the rest shows as the grid
RING_WIDTHS = 5.0  # a ring's diameter in spot widths
LINE_WIDTH = 2.5  # screen pixels, of the selected path and of outlines
FEW_TRACKS = 25  # up to so many are drawn whole; more would hide the movie, and get tails
TAIL = 20  # frames

_RINGS = {
    "face_color": "transparent",
    "border_width": 0.07,
    "canvas_size_limits": (7, 40),
    "blending": "translucent_no_depth",
}
_DOTS = {"border_width": 0, "antialiasing": 0, "blending": "translucent_no_depth"}
_LINES = {"vector_style": "line", "blending": "translucent_no_depth"}

# Overlays from bottom to top: napari's layer type, and its arguments.
OVERLAYS: dict[str, tuple[str, dict[str, Any]]] = {
    "bins": ("vectors", {"name": "Bins", "opacity": 0.8, **_LINES}),
    "dummies": (
        "points",
        {"name": "Dummies", "symbol": "cross", "canvas_size_limits": (0, 9), "opacity": 0.8, **_DOTS},
    ),
    "cloud": ("points", {"name": "Particles", "size": 0.09, "canvas_size_limits": (2, 5), **_DOTS}),
    "preview": ("points", {"name": "Preview", "symbol": "square", **_RINGS}),
    "tails": ("vectors", {"name": "Tracks", "edge_width": 0.4, "opacity": 1, **_LINES}),
    "tracks": (
        "tracks",
        {
            "name": "Tracks",
            "blending": "translucent_no_depth",
            "color_by": "colour",
            "colormaps_dict": {"colour": TRACK_COLOURS, "measure": MEASURE_COLOURS},
        },
    ),
    "path": ("vectors", {"name": "Selected track", "opacity": 0.8, **_LINES}),
    "outlines": ("vectors", {"name": "Outlines", "opacity": 1, **_LINES}),
    "positions": ("points", {"name": "Positions", **_RINGS}),
}
PREVIEW_COLOUR = "#ffd54a"
DUMMY_COLOUR = "white"

TRUTH = {
    "name": "True tracks",
    "tail_width": 1,
    "tail_length": TAIL,
    "opacity": 0.7,
    "colormaps_dict": {"track_id": Colormap(["white", "white"], name="pctrack truth")},
}
