"""The records that kernels share. Vectors run (x, y, z); a flat movie leaves z at 0.

Time is counted in ticks: frames, less those that only repeat the one before.
"""

from typing import Any

import numpy as np

from napari_pctrack.kernels.jit import Record
from napari_pctrack.models.motion import MOTION


class _Fields(np.void):  # type: ignore[misc]
    """A record whose fields are attributes, as in kernels. np.record takes ten times as long to reach one."""

    def __getattr__(self, name: str) -> Any:
        if name not in self.dtype.fields:  # type: ignore[operator]
            raise AttributeError(name)
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


FILTER = np.dtype(
    [
        ("binned", "i8"),  # pcSIR, not SIR
        ("bin_size", "f8", 3),  # 0: suit each cloud
        ("at_centre", "i8"),
        ("resampler", "i8"),
        ("resample_below", "f8"),
        ("burn_in", "i8"),  # of each IMH chain
        ("chains", "i8"),
        ("auxiliary", "i8"),
        ("exchange", "i8"),
        ("children", "i8"),  # of each particle
        ("draws", "i8"),  # of the neighbours. 0: the closed form
        ("sigma_xi", "f8"),  # 0: the Poisson likelihood
        ("seed", "u8"),
    ]
)

# All that the tracker assumes of a movie. Light is in the units of models.camera.
MODEL = np.dtype(
    [
        ("axes", "i8"),
        ("extent", "f8", 3),  # of the picture, px
        ("sigma", "f8", 3),
        ("width_spread", "f8"),  # between spots, on a log scale
        ("brightness", "f8"),
        ("brightness_spread", "f8"),  # between spots, on a log scale
        ("flicker", "f8"),  # of one spot between frames, as a share of its brightness
        ("blink", "f8"),  # the chance that a visible spot is dark in the next frame
        ("max_gap", "i8"),
        ("lifetime", "f8"),
        ("density", "f8"),  # spots in each pixel
        ("toll", "f8"),  # the log evidence that a spot must beat in each frame, to be more than texture
        ("still_toll", "f8"),  # and one that stands still
        ("motion", (_Fields, MOTION)),
        ("filter", (_Fields, FILTER)),
    ]
)

# What a spot does in a frame. FREE filters carry their cloud on; the others draw one from `prior`.
FREE, NEWBORN, GUIDED, SETTLED = range(4)  # a guided spot lasts one frame; a settled one only gives its light

# One filter in one frame. Once the frame is done it is a point, which linking and smoothing work on.
SPOT = np.dtype(
    [
        ("cloud", "i8"),  # where its cloud starts in the buffer, in particles
        ("parent_cloud", "i8"),
        ("particles", "i4"),
        ("parent_particles", "i4"),
        ("filter", "i4"),  # which one saw it
        ("track", "i4"),  # the same, until linking says otherwise
        ("tick", "i4"),
        ("role", "i2"),
        ("unseen", "i2"),  # dark ticks in a row, before this one
        # Believed before this frame:
        ("existence", "f4"),
        ("prior", "f4", 3),
        ("prior_variance", "f4", 3),
        ("level", "f4"),  # its usual height
        ("level_variance", "f4"),
        ("width", "f4"),  # the log of its width over the model's
        ("width_variance", "f4"),
        # Believed after it, and told to the neighbours:
        ("position", "f4", 3),
        ("variance", "f4", 3),
        ("height", "f4"),
        ("presence", "f4"),  # the share of that height which it claims
        ("visible", "f4"),  # the probability that it is not dark
        ("ess", "f4"),
        # What this frame says by itself, as Gaussians:
        ("evidence", "f4"),  # log likelihood ratio, averaged over the prior
        ("mass", "f4"),  # log likelihood ratio, integrated over all positions
        ("peak", "f4", 3),
        ("peak_variance", "f4", 3),
        ("brightness", "f4"),
        ("brightness_variance", "f4"),
        ("widths", "f4", 2),  # like `width`: across, and in z
        ("widths_variance", "f4", 2),
        ("roundness", "f4"),  # 1 for a lone spot, 0 on a ridge or a plateau; measured only where there is texture
        # From linking and smoothing:
        ("worth", "f4"),  # `mass`, less what texture or a brighter neighbour could explain
        ("doubt", "f4"),
        ("quality", "f4"),
        ("directed", "f4"),
    ],
    align=True,
)


def record_at(records: np.ndarray, index: int) -> Record:
    return records.view((_Fields, records.dtype))[index]


def new_record(kind: np.dtype) -> Record:
    return record_at(np.zeros(1, kind), 0)


def join(parts: list[np.ndarray]) -> np.ndarray:
    """np.concatenate for spots, which is slow on arrays with fields."""
    plain = np.dtype((np.void, SPOT.itemsize))
    return np.concatenate([np.empty(0, plain), *(part.view(plain) for part in parts)]).view(SPOT)


def pick(spots: np.ndarray, which: np.ndarray) -> np.ndarray:
    """spots[which] for a mask or indices, likewise faster."""
    return spots.compress(which) if which.dtype == bool else spots.take(which)


def by_track(spots: np.ndarray) -> np.ndarray:
    return spots.take(np.lexsort((spots["tick"], spots["track"])))
