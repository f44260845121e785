"""Measures and corrections on what the tracker itself gives."""

import numpy as np
import pytest

from napari_pctrack import track
from napari_pctrack.analysis.measures import measure_tracks
from napari_pctrack.result import finish
from napari_pctrack.settings import Settings
from napari_pctrack.simulate import Scene, render, simulate
from napari_pctrack.study import edits
from napari_pctrack.tracking.tracker import Tracker


@pytest.mark.parametrize("step", [0.1, 0.4, 1.5])
def test_mean_diffusion_at_snr_4_is_within_a_tenth_of_the_truth(step):
    movie, _ = simulate(Scene(frames=100, size=(320, 320), count=120, snr=4, step=step, stay_in_view=True))
    measures = measure_tracks(track(movie).tracks)
    assert measures["diffusion"].mean() == pytest.approx(step**2 / 2, rel=0.1)
    assert measures["alpha"].median() == pytest.approx(1, abs=0.15)


def test_raw_positions_have_independent_errors_of_the_stated_size():
    movie, truth = simulate(Scene(frames=150, size=(200, 200), count=12, snr=4, step=0.15, blinking=0.03))
    tracks = track(movie).tracks
    assert (tracks["x_raw"].isna() == tracks["dark"]).all() and tracks["dark"].any()
    both = (
        tracks.dropna()
        .merge(truth, on="frame", suffixes=("", "_true"))
        .query("abs(x - x_true) + abs(y - y_true) < 1.5")
    )
    errors = (both["x_raw"] - both["x_true"]) / both["x_raw_sd"]
    assert errors.std() == pytest.approx(1, abs=0.12) and abs(errors.autocorr()) < 0.1


def test_the_learned_step_is_that_of_all_spots_when_most_jump_far(blurred):
    paths = blurred([0.1, 0.1, 2, 2, 2] * 8, 8, 0)
    paths = paths.assign(frame=paths["frame"] + paths["track_id"], x=paths["x"] - 90 + paths["track_id"] % 10 * 20)
    assert track(render(paths, Scene(frames=48, size=(130, 200), snr=8))).settings.step_size > 0.9


@pytest.fixture(scope="module")
def two_spots(table):
    truth = table((spot, frame, 16.0 + 30 * spot, 15 + frame) for spot in (0, 1) for frame in range(24))
    return truth, Tracker(render(truth, Scene(frames=24, size=(64, 64), snr=8)), Settings())


@pytest.mark.parametrize(("direction", "wrong"), [("forward", range(12, 24)), ("backward", range(13))])
def test_tracking_again_mends_the_wrong_part_and_keeps_the_rest(two_spots, direction, wrong):
    truth, tracker = two_spots
    astray = (truth["track_id"] == 0) & truth["frame"].isin(wrong)
    tracks = truth.assign(y=truth["y"].mask(astray, 30))
    mended = finish(edits.track_again(tracker, tracks, 0, (12, 17, 26), direction)).tracks
    np.testing.assert_allclose(mended[list(truth)], truth, atol=0.6)
    np.testing.assert_array_equal(mended.loc[~astray, list(truth)], truth[~astray])
    assert mended["edited"][12] and mended["edited"].sum() == 2


def test_tracking_again_from_empty_background_changes_nothing_and_says_so(two_spots):
    truth, tracker = two_spots
    result = finish(edits.track_again(tracker, truth, 0, (12, 31, 55)))
    assert result.tracks is truth and result.notes
