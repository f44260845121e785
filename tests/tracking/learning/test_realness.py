"""The tracker knows what chance gives."""

import warnings

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.special import expit
from scipy.stats import expon

from napari_pctrack import Settings, track
from napari_pctrack.result import finish
from napari_pctrack.simulate import Scene, simulate
from napari_pctrack.tracking.learning.realness import Null
from napari_pctrack.tracking.linking.scores import Clutter
from napari_pctrack.tracking.tracker import Tracker


def false_tracks(tracks, truth):
    """For each track, whether most of its points are far from every spot."""
    found, real = (table[["frame", "y", "x"]].to_numpy() * (100, 1, 1) for table in (tracks, truth))
    return tracks.assign(far=KDTree(real).query(found)[0] > 3).groupby("track_id").far.mean() > 0.5


def test_the_chance_of_being_false_is_that_of_bayes_rule():
    random, false, real = np.random.default_rng(0), expon(5, 3), expon(5, 30)
    qualities = np.sort(np.append(false.rvs(3000, random), real.rvs(3000, random)))[::-1]
    null = Null(Clutter(), false.rvs(6000, random), volume=2, share=0.02)
    exact = false.pdf(qualities) / (false.pdf(qualities) + real.pdf(qualities))
    assert np.abs(null.false_chances(qualities, volume=1) - exact).mean() < 0.03
    least, expected = null.cut(qualities, volume=1)
    assert expected == pytest.approx(3000 * false.sf(least), rel=0.2)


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


@pytest.mark.parametrize(("frames", "seed"), [(2, 38), (3, 7), (3, 25), (5, 0)])
def test_a_running_mean_of_noise_gives_no_tracks(frames, seed):
    noise = np.random.default_rng(seed).poisson(20, (30, 96, 96)).astype("f4")
    with warnings.catch_warnings(action="ignore"):
        assert track(ndimage.uniform_filter1d(noise, frames, axis=0)).tracks.empty


def test_decoys_that_the_model_rejects_raise_no_cut():
    null = Null(Clutter(), np.linspace(-150, -50, 12), volume=1, share=0.02)
    assert null.cut(np.array([400.0, 100, 30, 10]), volume=3)[0] == 10


@pytest.mark.parametrize("seed", [0, 1])
def test_an_unlabelled_cell_gives_no_tracks_that_pass_for_real(seed):
    random, (y, x) = np.random.default_rng(seed), np.indices((96, 96)) - 48
    lumps = ndimage.gaussian_filter(random.normal(size=(96, 96)), 10)
    glow = 0.1 + expit((40 - (y**4 + x**4) ** 0.25) / 2) * (1 + 0.15 * lumps / lumps.std())
    movie = random.gamma(random.poisson(glow, (150, 96, 96)), 30) + random.normal(500, 8, (150, 96, 96))
    with warnings.catch_warnings(action="ignore"):
        result = track(movie)
    assert result.tracks.empty or (result.false_share >= 0.5 and any("by chance" in note for note in result.notes))


def test_the_ends_of_glowing_rods_are_no_spots(slide):
    scene = slide(size=160)
    rods = scene.walks(3, 0.15)
    for offset in np.linspace(-9, 9, 7):
        scene.draw(rods + np.array([0, offset]), height=50, width=3, flat=True, wanted=False)
    scene.draw(rods + scene.random.normal(0, 0.3, rods.shape), height=250)
    tracks = track(scene.movie(), spot_sigma=1.3).tracks
    assert tracks.track_id.nunique() == 9 and not false_tracks(tracks, scene.truth).any()


def test_a_track_does_not_stay_on_a_trace_of_its_spot(slide):
    scene = slide(size=128)
    paths = scene.walks(3, 0.3)
    scene.draw(paths[1:], height=600).draw(paths[:1, :20], height=600).draw(paths[:1], height=25, wanted=False)
    tracks = track(scene.movie()).tracks.query("not dark")
    assert (tracks.brightness > 0.1 * tracks.groupby("track_id").brightness.transform("median")).all()
    assert len(tracks) >= 8 * 30 + 20


def test_flashes_in_a_small_cell_are_not_linked_though_they_are_rare_in_the_whole_picture(slide):
    scene = slide(frames=60, size=256)
    scene.draw(scene.walks(2))
    for light, places in zip(scene.light, scene.random.uniform(100, 150, (60, 5, 2)), strict=True):
        light += sum(60 * np.exp(-0.5 * ((scene.y - y) ** 2 + (scene.x - x) ** 2) / 1.3**2) for y, x in places)
    result = track(scene.movie())
    assert result.tracks.track_id.nunique() == 4 and scene.beta(result) > 0.95
