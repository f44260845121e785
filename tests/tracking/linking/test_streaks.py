"""A streak that two filters share is one point, and real neighbours stay two."""

import numpy as np
import pandas as pd
import pytest

from napari_pctrack import fit_populations, track
from napari_pctrack.settings import Settings
from napari_pctrack.simulate import Scene, render
from napari_pctrack.tracking.linking.streaks import join_streaks
from napari_pctrack.tracking.state.assumptions import first_model
from napari_pctrack.tracking.state.periods import Periods
from napari_pctrack.tracking.state.points import Point


def joined(*tracks, signal=50):
    """Each track is rows of (tick, x, height), of spots that rest or wander by 2 px. Gives the same."""
    model = first_model((100, 100), 1.3, Settings())
    model.motion.steps[:], model.motion.shares[:] = (0.1, 2, 2), (0.5, 0.495, 0.005)
    rows, points = np.vstack(tracks), Point.zeros(sum(map(len, tracks)))
    points["tick"], points["peak"][:, 0], points["height"], points["peak"][:, 1] = *rows.T, 50
    points["track"] = np.repeat(range(len(tracks)), [*map(len, tracks)])
    points["quality"], points["signal"] = np.where(np.bincount(points["track"]) > 1, 10, -6)[points["track"]], signal
    points = join_streaks(points, Periods.of(model), (0, 20))
    rows = np.column_stack([points["tick"], points["peak"][:, 0], points["height"]]).round(3)
    return [rows[points["track"] == number].tolist() for number in np.unique(points["track"])]


def test_where_one_track_ends_and_another_begins_on_a_streak_its_centre_of_light_is_left():
    first, second = [[1, 40, 1], [2, 43, 1], [3, 45, 0.75]], [[3, 49, 0.25], [4, 52, 1], [5, 50, 1]]
    assert joined(first, second) == [[*first[:2], [3, 46, 1]], second[1:]]


def test_a_stray_half_is_added_to_the_track_beside_it():
    assert joined([[1, 42, 1], [2, 45, 0.5], [3, 49, 1]], [[2, 48, 0.5]]) == [[[1, 42, 1], [2, 46.5, 1], [3, 49, 1]]]


@pytest.mark.parametrize(
    ("tracks", "signal"),
    [
        pytest.param([[[1, 42, 1], [2, 45, 1], [3, 49, 1]], [[2, 48, 1]]], 50, id="each has a whole spot's light"),
        pytest.param([[[1, 45, 1], [2, 45, 0.75], [3, 45, 1]], [[2, 49, 0.25]]], 50, id="the spot rests"),
        pytest.param([[[1, 42, 1], [2, 45, 0.5], [3, 49, 1]], [[2, 48, 0.5]]], 5, id="they may be noise"),
        pytest.param([[[1, 42, 1], [2, 45, 0.5]], [[1, 53, 1], [2, 48, 0.5]]], 50, id="they come from afar"),
    ],
)
def test_neighbours_stay_apart_if(tracks, signal):
    assert joined(*tracks, signal=signal) == tracks


def test_blurred_molecules_keep_their_longest_steps():
    random, molecules, length, instants = np.random.default_rng(0), 500, 6, 8
    fine = random.normal(0, 2.6 / instants**0.5, (molecules, length * instants, 2)).cumsum(axis=1)
    y, x = (fine + random.uniform(20, 108, (molecules, 1, 2))).reshape(-1, 2).T
    ids, moments = np.indices(fine.shape[:2]).reshape(2, -1)
    paths = pd.DataFrame({"track_id": ids, "frame": ids + moments // instants, "y": y, "x": x})
    scene = Scene(molecules + length, (128, 128), snr=9, spot_sigma=1.1, background=10, gain=2, read_noise=2)
    tracks = track(render(paths.assign(strength=1 / instants), scene)).tracks.drop(columns="doubt")
    truth = paths.groupby(["track_id", "frame"], as_index=False).mean()
    found, true = (fit_populations(each, states=1).diffusion[0] for each in (tracks, truth))
    assert found == pytest.approx(true, rel=0.06)
