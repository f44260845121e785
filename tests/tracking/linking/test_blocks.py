import numpy as np
import pytest

from napari_pctrack.settings import Settings
from napari_pctrack.tracking.linking import relinking
from napari_pctrack.tracking.state.assumptions import first_model
from napari_pctrack.tracking.state.periods import Periods
from napari_pctrack.tracking.state.points import Point


def linked(tracks, threads):
    model, points = first_model((220, 220), 1.3, Settings()), Point.zeros(len(tracks))
    points["tick"], points["peak"][:, :2], points["source"] = tracks.frame, tracks[["x", "y"]], tracks.track_id
    points["track"], points["score"], points["peak_variance"] = range(len(tracks)), 10, 0.01
    points["brightness"] = points["level"] = points["brightness_variance"] = 1
    points = relinking.by_time(points, periods := Periods.of(model))
    relinking.relink(points, periods, (0, 119), 3, threads)
    return points


def test_blocks_give_the_tracks_and_qualities_of_the_whole_on_any_number_of_threads(walks, monkeypatch):
    tracks = walks(12, 120, step=0.3)
    tracks = tracks[~(tracks.frame + tracks.track_id).isin([45, 46, 85])]  # gaps on every side of the seams
    whole = linked(tracks, 1)
    monkeypatch.setattr(relinking, "_BLOCK_POINTS", 100)
    one, three = linked(tracks, 1), linked(tracks, 3)
    assert len(relinking.blocks_of(one)) == 3 and one.tobytes() == three.tobytes()
    assert len(np.unique(one[["source", "track"]])) == len(np.unique(one["track"])) == 12
    assert one["quality"] == pytest.approx(whole["quality"], abs=1)
