"""Which objects a movie is taken to show."""

import warnings

import numpy as np
import pytest
from scipy import ndimage

from napari_pctrack import Movie, PctrackWarning, Settings, track
from napari_pctrack.simulate import Scene, simulate
from napari_pctrack.tracking.learning import loop
from napari_pctrack.tracking.learning.candidates import candidates
from napari_pctrack.tracking.learning.glance import glance_at
from napari_pctrack.tracking.state.box import Box


def kinds_in(pixels, **settings):
    glance = glance_at(Movie(pixels), range(len(pixels)), Box(0, pixels.shape[1], 0, pixels.shape[2]))
    return candidates(glance, Settings(**settings))


@pytest.mark.parametrize(("width", "sign"), [(1.5, 1), (4, 1), (9, 1), (4, -1)])
def test_the_first_candidate_has_the_objects_width_sign_and_number(width, sign, slide):
    scene = slide(frames=6, size=200)
    kind = kinds_in(sign * scene.draw(scene.walks(3), height=80, width=width).movie())[0]
    assert kind.dark == (sign < 0) and kind.sigma == pytest.approx(width, rel=0.2)
    assert kind.number == pytest.approx(9, rel=0.3)


def test_the_spots_of_a_smoothed_movie_are_not_taken_for_its_grain(slide):
    scene = slide(frames=6, size=200)
    kind = kinds_in(ndimage.gaussian_filter(scene.draw(scene.walks(3)).movie().astype(float), (0, 1.2, 1.2)))[0]
    assert kind.sigma == pytest.approx(np.hypot(1.3, 1.2), rel=0.2) and kind.number == pytest.approx(9, rel=0.3)


def test_a_given_width_leaves_one_candidate(foci_and_nuclei):
    pixels = foci_and_nuclei[0].movie()
    assert len(kinds_in(pixels)) == 2 and [kind.sigma for kind in kinds_in(pixels, spot_sigma=6)] == [6]


def test_the_other_kind_is_on_offer_and_its_settings_track_it(foci_and_nuclei):
    scene, nuclei = foci_and_nuclei
    result = track(scene.movie())
    (reading,) = result.readings
    assert scene.beta(result) > 0.9 and "About 4 " in reading.description
    found = track(scene.movie(), **reading.settings).tracks.query("frame == 8").sort_values("track_id")
    assert np.hypot(*(found[["y", "x"]].to_numpy()[:, None] - nuclei[:, 8]).T).min(axis=0).max() < 1.5
    assert len(found) == 4


def test_one_kind_has_no_other_reading(slide):
    scene = slide(frames=12)
    assert track(scene.draw(scene.walks(3)).movie()).readings == ()


@pytest.mark.parametrize("seed", [0, 1, 5])
def test_nuclei_are_tracked_and_not_their_grain(slide, seed):
    scene = slide(frames=10, size=200, seed=seed)
    scene.draw(scene.walks(3, 0.2), height=150, width=13, flat=True)
    grain = ndimage.gaussian_filter(scene.random.normal(size=(200, 200)), 1.8)
    scene.light *= np.exp(0.15 * grain / grain.std() * (scene.light > 100))
    tracks = track(scene.movie()).tracks
    assert (tracks.track_id.nunique(), len(tracks)) == (9, 90)


def test_a_nucleus_that_grows_keeps_one_track(slide):
    scene = slide(frames=12, size=160)
    centres = scene.walks(2, 1.0)
    for frame, image in enumerate(scene.light):
        for y, x in centres[:, frame]:
            image += 120 / (1 + np.exp(np.hypot(scene.y - y, scene.x - x) - 11 - 0.7 * frame))
    tracks = track(scene.movie()).tracks
    assert (tracks.track_id.nunique(), len(tracks)) == (4, 48)


def test_estimates_that_are_still_changing_are_told_of(slide, monkeypatch):
    scene = slide(frames=12)
    monkeypatch.setattr(loop, "_MOST_CHANGE", 0)
    with pytest.warns(PctrackWarning, match="did not settle"):
        track(scene.draw(scene.walks(3)).movie())


def test_two_kinds_that_score_alike_are_told_of(slide):
    scene = slide(frames=12, size=200)
    paths = scene.walks(4)
    scene.draw(paths[::2], height=120).draw(paths[1::2], height=60, width=6)
    with pytest.warns(PctrackWarning, match="almost equally"):
        assert len(track(scene.movie()).readings) == 1


def test_one_width_for_a_stack_leaves_that_in_z_to_be_learned():
    movie, _ = simulate(Scene(frames=8, size=(14, 64, 64), count=6, snr=10, spot_sigma=(1.2, 2.5, 2.5), step=0.3))
    with warnings.catch_warnings(action="ignore"):
        given, learned = (track(movie, **settings).tracks for settings in ({"spot_sigma": 2.5}, {}))
    assert len(given) == pytest.approx(len(learned), rel=0.1)
    assert given.z_sd.median() == pytest.approx(learned.z_sd.median(), rel=0.25)
