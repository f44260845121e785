"""A track's family over time."""

import numpy as np
import pandas as pd

from napari_pctrack.analysis.plots import Plot, Series
from napari_pctrack.events import event_links, families


def lineage_plot(tracks: pd.DataFrame, track_id: int) -> tuple[Plot, np.ndarray]:
    """A lane for each track that events join to this one, and their ids by lane. The table is in order."""
    family = families(tracks)
    tracks = tracks[family == family[tracks["track_id"].to_numpy() == track_id][0]]
    spans = tracks.groupby("track_id")["frame"].agg(["min", "max"]).sort_values(["min", "max"], ascending=[True, False])
    ids, frames, links = spans.index.to_numpy(), tracks["frame"].to_numpy(), event_links(tracks)
    lanes, own = np.repeat(np.arange(len(ids))[:, None], 2, axis=1), ids == track_id

    def lines(x: np.ndarray, y: np.ndarray, label: str, muted: bool = False) -> Series:
        x, y = (np.pad(ends.astype(float), ((0, 0), (0, 1)), constant_values=np.nan).ravel() for ends in (x, y))
        return Series("line", x, y, label, muted)

    series = [
        lines(spans.to_numpy()[own], lanes[own], f"Track {track_id}"),
        lines(spans.to_numpy()[~own], lanes[~own], ""),
        lines(frames[links], spans.index.get_indexer(tracks["track_id"])[links], "", muted=True),
        Series("line", np.full(3, frames.min()), np.array([-1, np.nan, len(ids)]), muted=True),  # only a margin
    ]
    title = f"Lineage of track {track_id}. A click goes to that track and frame"
    return Plot(title, "Time (frame)", "Relatives", series, frame_width=1.0, downward=True), ids
