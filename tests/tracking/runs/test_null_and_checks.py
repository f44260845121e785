"""The tracker knows what chance gives, and says when its result looks wrong."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from napari_pctrack import PctrackWarning, Settings, track
from napari_pctrack.result import finish
from napari_pctrack.simulate import Scene, simulate
from napari_pctrack.tracking.tracker import Tracker


def false_tracks(tracks, truth):
    """For each track, whether most of its points are far from every spot."""
    found, real = (table[["frame", "y", "x"]].to_numpy() * (100, 1, 1) for table in (tracks, truth))
    return tracks.assign(far=KDTree(real).query(found)[0] > 3).groupby("track_id").far.mean() > 0.5


def test_sensitivity_sets_the_share_of_false_tracks_and_the_estimate_is_fair():
    movie, truth = simulate(Scene(frames=40, size=(160, 160), count=25, snr=1.5, lifetime=8, seed=2))
    finish((tracker := Tracker(movie)).learn())
    results = [finish(tracker.with_settings(Settings(sensitivity=value)).track()) for value in (0, 0.5, 1)]
    false = [false_tracks(result.tracks, truth) for result in results]
    assert 1.03**2 * len(results[0].tracks) < 1.03 * len(results[1].tracks) < len(results[2].tracks)
    for result, wrong, accepted in zip(results, false, (1e-4, 0.02, 0.3), strict=True):
        assert result.false_share <= 1.2 * accepted
        assert wrong.sum() <= 2 * result.false_share * len(wrong) + 2


def test_flashes_belong_to_no_track(slide):
    scene = slide(size=128)
    scene.draw(scene.walks(3))
    for image in scene.light:
        for y, x in scene.random.uniform(0, 128, (12, 2)):
            image += 60 * np.exp(-((scene.y - y) ** 2 + (scene.x - x) ** 2) / (2 * 1.3**2))
    assert scene.beta(track(scene.movie())) > 0.9


def note_on(movie, **settings):
    with pytest.warns(PctrackWarning):
        return " ".join(track(movie, **settings).notes)


def test_a_width_that_is_too_small_is_noticed_with_the_right_one(slide):
    scene = slide(frames=10, size=144)
    note = note_on(scene.draw(scene.walks(3), height=150, width=3, length=6).movie(), spot_sigma=1.1)
    assert 3 < float(note.split("Spot width to about ")[1].split()[0]) < 6


def test_a_second_kind_of_object_is_pointed_out(foci_and_nuclei):
    assert "clear objects that are much" in note_on(foci_and_nuclei[0].movie())


def test_clear_spots_left_out_are_noticed(slide):
    scene = slide(frames=12, size=160)
    fast = [np.linspace((y, 10), (y, 150), 12) for y in range(12, 160, 20)]
    note = note_on(scene.draw(fast).movie(), motion="brownian", step_size=0.3)
    assert "have no track" in note and "Step size" in note


def test_spots_that_move_as_far_as_they_lie_apart_get_a_warning():
    movie, _ = simulate(Scene(frames=20, size=(96, 96), count=70, snr=8, step=3, lifetime=1000, seed=1))
    assert "no better than chance" in note_on(movie)


@pytest.mark.parametrize("changes", [{"snr": 2}, {"count": 60}, {"spot_sigma": 3.0}, {"motion": "directed"}])
def test_a_good_result_says_nothing(changes):
    assert track(simulate(Scene(**{"frames": 20, "size": (128, 128), "count": 12} | changes))[0]).notes == ()
