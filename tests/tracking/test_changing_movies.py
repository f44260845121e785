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


@pytest.mark.parametrize("burst", [range(60, 75), range(70, 71)])
def test_tracks_last_through_a_burst_of_motion_that_the_trial_does_not_see(slide, burst):
    scene = slide(frames=140, size=200)
    paths = scene.walks(4, np.where(np.isin(np.arange(140), burst), 2.5, 0.15)[:, None]) * 0.9 + 10
    result = track(scene.draw(paths).movie())
    assert result.tracks.track_id.nunique() == 16 and scene.beta(result) > 0.95


def test_one_cell_at_the_side_of_a_large_picture_may_have_a_faster_motion(film):
    random = np.random.default_rng(0)
    places = np.argwhere(np.ones((14, 17))) * (24, 22) + 14
    steps = np.where(places[:, 1] > 340, 1.8, 0.1)[:, None, None] * random.normal(size=(len(places), 20, 2))
    paths = places[:, None] + steps.cumsum(axis=1)
    tracks = track(film(*(dict(enumerate(path)) for path in paths), frames=20, size=(340, 400))).tracks
    fast = tracks[~tracks.dark].groupby("track_id").filter(lambda each: each.x.mean() > 340)
    assert (fast.groupby("track_id").size() == 20).sum() >= 0.8 * (places[:, 1] > 340).sum()


def test_spots_in_a_sample_that_shakes_do_not_swap(slide):
    scene = slide(frames=50, size=160)
    walks = scene.random.uniform(15, 145, (45, 1, 2)) + scene.random.normal(0, 0.3, (45, 50, 2)).cumsum(axis=1)
    assert scene.beta(track(scene.draw(walks + scene.random.normal(0, 3, (50, 2))).movie())) > 0.88


def test_spots_that_go_out_of_focus_for_a_while_keep_one_track_each(slide):
    scene = slide(frames=120)
    scene.draw(scene.walks(3, 0.3), height=150)
    for frame in range(120):
        scene.light[frame] = ndimage.gaussian_filter(scene.light[frame], 2.5 * np.exp(-0.5 * ((frame - 60) / 12) ** 2))
    result = track(scene.movie())
    assert result.tracks.track_id.nunique() == 9 and scene.beta(result) > 0.93


def test_alternating_lasers_do_not_give_each_spot_two_tracks(slide):
    scene = slide(frames=60, size=160)
    for path in scene.walks(4, 0.7):
        scene.draw([path], height=30 * np.exp(0.2 * scene.random.normal()))
    scene.light[1::2] = 20 + 6 * (scene.light[1::2] - 20)
    result = track(scene.movie())
    assert result.tracks.track_id.nunique() <= 20 and scene.beta(result) > 0.88
