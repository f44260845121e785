import numpy as np
import pytest
from scipy import ndimage

from napari_pctrack import track


@pytest.mark.parametrize("clicked", [False, True])
def test_tracks_cross_a_jump_of_the_stage_in_the_movies_own_coordinates(slide, clicked):
    scene = slide(size=128)
    paths = scene.walks(3, 0.3) * 0.8 + 10
    paths[:, 14:] += (9, -11)
    starts = [(3, *path[3]) for path in paths] if clicked else None
    result = track(scene.draw(paths).movie(), starts)
    assert result.tracks.track_id.nunique() == 9 and scene.beta(result) > 0.93


def test_tracks_last_through_flicker_bleaching_and_a_blurred_frame(slide):
    scene = slide(frames=40)
    scene.draw(scene.walks(3), height=120)
    scene.light *= (np.exp(-np.arange(40) / 35) * scene.random.uniform(0.8, 1.2, 40))[:, None, None]
    scene.light[17] = ndimage.gaussian_filter(scene.light[17], 3)
    result = track(scene.movie())
    assert result.tracks.track_id.nunique() == 9 and scene.beta(result) > 0.9


def test_motion_may_change_partway(slide):
    scene = slide(frames=100, size=200)
    paths = scene.walks(3, np.where(np.arange(100) < 75, 0.1, 2.2)[:, None]) * 0.9 + 10
    result = track(scene.draw(paths).movie())
    assert result.tracks.track_id.nunique() <= 11 and scene.beta(result) > 0.88


def test_a_few_fast_spots_among_many_still_ones_are_whole(slide):
    scene = slide(frames=25, size=160)
    fast = [np.linspace((y, 10), (y + 3, 150), 25) for y in (32, 95)]
    tracks = track(scene.draw(scene.walks(5, 0.1)).draw(fast).movie()).tracks
    assert (np.ptp(tracks.pivot(index="frame", columns="track_id", values="x"), axis=0) > 130).sum() == 2
