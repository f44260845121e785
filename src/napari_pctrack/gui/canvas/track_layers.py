"""From what a Tracks layer holds to a tracks table."""

from typing import Any

import numpy as np
import pandas as pd

from napari_pctrack.events import kept_true, with_links
from napari_pctrack.gui.canvas.movie_layers import TRACKS, calibration_of
from napari_pctrack.movie import Calibration
from napari_pctrack.table import axis_names, in_order


def table_of(data: np.ndarray, attributes: dict[str, Any], notes: list[str]) -> tuple[pd.DataFrame, Calibration]:
    """A layer of ours that is as we drew it gives its whole table, which may hold more than can be drawn."""
    whole, calibration, drawn = attributes.get("metadata", {}).get(TRACKS, (None, None, None))
    if whole is not None and np.array_equal(data, drawn):
        return whole, calibration
    names = ["track_id", "frame", *axis_names(data.shape[1] - 2)]
    tracks = pd.DataFrame(data, columns=names).round({"frame": 0}).astype({"track_id": int, "frame": int})
    if whole is not None and set(names) <= set(whole):
        return kept_true(in_order(tracks.merge(whole, "left", names))), calibration

    features = pd.DataFrame(attributes.get("features"))
    tracks = in_order(tracks.join(features.drop(columns=names, errors="ignore")))
    rows, graph = tracks.groupby("track_id").indices, attributes.get("graph") or {}
    links = [_link(tracks, rows[old], rows[new]) for new, parents in graph.items() for old in np.atleast_1d(parents)]
    stated = calibration_of(attributes["scale"], attributes["units"], "TZYX" if len(names) == 5 else "TYX")
    if not stated.pixel_size and not np.allclose(attributes["scale"][1:], 1):
        notes.append("The layer's scale has no unit, so the tracks are saved in its pixels.")
    return with_links(tracks, np.array(links), notes) if links else tracks, stated


def _link(tracks: pd.DataFrame, parent: np.ndarray, child: np.ndarray) -> tuple[int, int]:
    """The two rows that a parent and its child have nearest in time, at an end of either."""
    frames = tracks["frame"].to_numpy()
    earlier, later = parent[frames[parent] < frames[child[0]]], child[frames[child] > frames[parent[-1]]]
    return (earlier[-1], child[0]) if len(earlier) else (parent[-1], later[0] if len(later) else parent[-1])
