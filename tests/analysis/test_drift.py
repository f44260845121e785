import numpy as np
import pytest
import trackpy

from napari_pctrack.analysis.drift import estimate_drift, remove_drift
from napari_pctrack.errors import PctrackError, PctrackWarning


def largest_move(tracks):
    return tracks.groupby("track_id")[["y", "x"]].agg(np.ptp).to_numpy().max()


@pytest.mark.parametrize("empty_frames", [[], [3], [3, 4, 7]])
def test_fixed_spots_stand_still_once_the_drift_is_removed(walks, empty_frames):
    fixed = walks(12, 10, step=0).sample(frac=1, random_state=0)
    drifting = fixed.assign(x=fixed["x"] + fixed["frame"])[~fixed["frame"].isin(empty_frames)]
    assert largest_move(remove_drift(drifting)) < 1e-9
    np.testing.assert_allclose(estimate_drift(drifting)["x"], np.arange(10), atol=1e-9)


def test_an_uneven_drift_is_exact_when_each_track_has_its_own_gaps(walks):
    fixed = walks(20, 30, step=0).sample(frac=0.6, random_state=0)
    assert largest_move(remove_drift(fixed.assign(y=fixed["y"] + 5 * np.sin(fixed["frame"])))) < 1e-9


def test_drift_is_trackpys_on_tracks_that_come_and_go(walks):
    tracks = walks(30, 20)
    tracks["frame"] += tracks["track_id"]
    theirs = trackpy.compute_drift(tracks.rename(columns={"track_id": "particle"}))
    np.testing.assert_allclose(estimate_drift(tracks)[["y", "x"]][1:], theirs[["y", "x"]], atol=1e-9)


@pytest.mark.parametrize("window", [10, 20, 40])
def test_smoothing_does_not_shift_a_curving_drift(walks, window):
    tracks = walks(20, 200, step=0, error=0.1)
    tracks["x"] += 0.002 * tracks["frame"] ** 2 + 5 * np.sin(tracks["frame"] / 40)
    rough, smooth = estimate_drift(tracks)["x"], estimate_drift(tracks, window)["x"]
    assert np.abs(smooth - rough).max() < 0.1 and abs((smooth - rough).mean()) < 0.005
    assert smooth.diff().diff().std() < rough.diff().diff().std() / 3


def test_drift_stands_still_through_frames_that_no_track_crosses(table):
    tracks = table([(0, 5, 0, 0), (0, 6, 0, 1), (1, 8, 0, 50), (1, 9, 0, 52)])
    np.testing.assert_allclose(estimate_drift(tracks)["x"], [0, 1, 1, 1, 3], atol=1e-9)


def test_a_window_longer_than_the_movie_is_cut_to_it(table):
    tracks = table((0, frame, 0, 2 * frame) for frame in range(4))
    np.testing.assert_allclose(estimate_drift(tracks, 100)["x"], [0, 2, 4, 6], atol=1e-9)


def test_drift_from_few_tracks_comes_with_a_warning(walks):
    with pytest.warns(PctrackWarning, match="only 4 tracks .* 25%"):
        remove_drift(walks(4))


def test_lone_points_give_no_drift(walks):
    with pytest.raises(PctrackError, match="two points or more"):
        estimate_drift(walks(frames=1))


def test_raw_positions_move_with_the_others(walks):
    tracks = walks(12).assign(x_raw=lambda table: table["x"] + 0.1, y_raw=lambda table: table["y"])
    still = remove_drift(tracks)
    np.testing.assert_allclose(still["x_raw"] - still["x"], 0.1)
    assert (still["x"] != tracks["x"]).any()
