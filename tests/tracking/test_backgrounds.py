"""What stays in the picture, or was never measured, is no spot."""

import numpy as np
import pytest
from scipy import ndimage, optimize

from napari_pctrack import track
from napari_pctrack.models.camera import Camera
from napari_pctrack.models.still import shows
from napari_pctrack.tracking.state.box import Box
from napari_pctrack.tracking.state.scenery import Scenery, _shares, stretches_of


def filaments(scene):
    return sum(60 * np.exp(-0.5 * ((scene.y - at - 5 * np.sin(scene.x / 11)) / 1.3) ** 2) for at in (16, 48, 80))


def texture(scene):
    grains = ndimage.gaussian_filter(scene.random.normal(size=scene.y.shape), 2)
    return 40 + 9 * grains / grains.std()


def bright_columns(scene):
    return 40.0 * (scene.x % 19 == 0)


@pytest.mark.parametrize("structure", [filaments, texture, bright_columns])
@pytest.mark.parametrize("flicker", [0, 0.15])
def test_still_structure_adds_no_tracks(slide, structure, flicker):
    scene = slide(frames=40)
    scene.draw(scene.walks(3, 0.9))
    scene.light += structure(scene)
    scene.light *= 1 + scene.random.uniform(-flicker, flicker, (40, 1, 1))
    result = track(scene.movie())
    assert scene.beta(result) > 0.85 and not result.notes


@pytest.mark.parametrize("structure", [filaments, bright_columns])
def test_spots_that_stand_still_are_still_spots(slide, structure):
    scene = slide(frames=40)
    scene.draw(np.add(scene.walks(2, 0.0), (7, 4))).draw(scene.walks(1, 0.8))
    scene.light += structure(scene)
    assert scene.beta(track(scene.movie())) > 0.9


@pytest.mark.parametrize("frames", [55, 65, 74, 99])
def test_where_a_movie_ends_does_not_change_what_is_taken_from_its_first_frames(slide, frames):
    scene = slide(frames=130)
    scene.light += filaments(scene)
    lights, box = scene.movie()[:, None].astype(np.float32), Box(0, 96, 0, 96)
    whole, cut = (Scenery(lights.__getitem__, range(stop), Camera(1, 1), 1.3, 1.3, 30) for stop in (130, frames))
    np.testing.assert_array_equal(cut.under(5, box), whole.under(5, box))


@pytest.mark.parametrize("count", [5, 24, 37, 38, 65, 130])
def test_every_frame_is_in_a_still_picture_of_enough_frames(count):
    stretches = stretches_of(frames := range(7, 7 + count))
    assert set().union(*stretches) == set(frames) and min(map(len, stretches)) >= min(count, 25)


@pytest.mark.parametrize("pictures", [1, 2])
def test_the_shares_of_still_pictures_are_the_least_squares_that_are_not_negative(pictures):
    random = np.random.default_rng(0)
    for _ in range(100):
        expected, seen = random.normal(size=(pictures, 8)) + random.normal(size=8), random.normal(size=8)
        shares = _shares(expected @ expected.T, expected @ seen)
        np.testing.assert_allclose(shares, optimize.nnls(expected.T, seen)[0], atol=1e-9)


@pytest.mark.parametrize(("marks", "structure"), [(1, False), (6, True)])
def test_the_faint_mark_of_one_lingering_spot_is_no_structure(slide, marks, structure):
    scene = slide(frames=1, size=48)
    picture = scene.draw(scene.walks(3)[:marks], height=0.8).light - 20
    assert shows(picture.astype(np.float32), Camera(), 1.3, 1.3, False) == structure


def two_margins(movie):
    movie[:, :5] = movie[:, :, :5] = 0


def a_frame_all_round(movie):
    movie[:, :3] = movie[:, -3:] = movie[:, :, :3] = movie[:, :, -3:] = 0


def margins_that_move(movie):
    for image, (top, left) in zip(movie, np.random.default_rng(0).integers(1, 8, (len(movie), 2)), strict=True):
        image[:top] = image[:, :left] = 0


def a_round_mask(movie):
    movie[:, np.hypot(*np.indices(movie.shape[1:]) - 47.5) > 58] = 0


def dead_columns(movie):
    movie[:, :, [31, 32, 64]] = 0


@pytest.mark.parametrize("blank", [two_margins, a_frame_all_round, margins_that_move, a_round_mask, dead_columns])
def test_pixels_that_were_filled_in_are_missing(slide, blank):
    scene = slide(frames=20)
    movie = scene.draw(scene.walks(3, 0.3)).movie() + 100
    blank(movie)
    result = track(movie)
    assert result.tracks.track_id.nunique() == 9 and scene.beta(result) > 0.9


@pytest.mark.parametrize("seed", [0, 1])
def test_the_poles_of_glowing_bacteria_are_no_foci(slide, seed):
    scene = slide(frames=60, size=160, seed=seed)
    scene.light[:] = 5
    for number, (centre, angle) in enumerate(zip(scene.walks(4)[:, 0], np.linspace(0, 3, 16), strict=True)):
        axis, y, x = np.array([np.sin(angle), np.cos(angle)]), scene.y - centre[0], scene.x - centre[1]
        along, across = y * axis[0] + x * axis[1], y * axis[1] - x * axis[0]
        scene.light += 25 / (1 + np.exp((np.hypot((np.abs(along) - 9).clip(0), across) - 4).clip(max=50) / 0.8))
        if number % 2:
            scene.draw([centre + np.outer(9 * np.sin(scene.random.normal(0, 0.12, 60).cumsum()), axis)], height=50)
    result = track(scene.movie())
    assert result.tracks.track_id.nunique() == 8 and scene.beta(result) > 0.9
