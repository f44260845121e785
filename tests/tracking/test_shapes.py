"""One object gets one track, with its own shape."""

import numpy as np
import pytest

from napari_pctrack import track


def test_ovals_have_their_width_length_and_orientation(slide):
    scene = slide(frames=15, size=144)
    for path, angle in zip(scene.walks(3), range(10, 180, 20), strict=True):
        scene.draw([path], width=2.0, length=4.5, angle=angle)
    result = track(scene.movie())
    shapes = result.tracks.groupby("track_id").median()
    shapes = shapes.iloc[np.lexsort((shapes.x, shapes.y // 48))]
    assert scene.beta(result) > 0.93
    np.testing.assert_allclose(shapes[["spot_width", "spot_length"]], [(2.0, 4.5)] * 9, rtol=0.12)
    np.testing.assert_allclose(shapes.orientation, range(10, 180, 20), atol=4)


def test_each_track_has_its_own_width(slide):
    scene, widths = slide(frames=15, size=144), np.geomspace(1.3, 3.2, 9)
    for path, width in zip(scene.walks(3), widths, strict=True):
        scene.draw([path], width=width)
    result = track(scene.movie())
    assert scene.beta(result) > 0.93
    np.testing.assert_allclose(np.sort(result.tracks.groupby("track_id").spot_width.median()), widths, rtol=0.15)


def test_a_flat_disc_is_one_track(slide):
    scene = slide(frames=12, size=144)
    result = track(scene.draw(scene.walks(3), height=200, width=6, flat=True).movie())
    assert result.tracks.track_id.nunique() == 9 and scene.beta(result) > 0.93


def test_a_comet_is_placed_at_its_head_and_points_its_way(slide):
    scene = slide(frames=16, size=160)
    for start, angle in zip(scene.walks(3)[:, 0], (-45, -90, -135, 0, 45, 180, 45, 90, 135), strict=True):
        course = np.array([-np.sin(np.radians(angle)), np.cos(np.radians(angle))])
        scene.draw([start + np.outer(np.arange(16) - 5, 2.2 * course)], length=5.0, angle=angle, tail=True)
    result = track(scene.movie())
    tracks = result.tracks.assign(course=lambda table: np.degrees(np.arctan2(-table.y.diff(), table.x.diff())))
    off = (tracks.orientation - tracks.course + 180) % 360 - 180
    assert scene.beta(result) > 0.9 and off[tracks.frame > 0].abs().median() < 10
    assert tracks.spot_length.median() == pytest.approx(5, rel=0.2)


def test_a_streak_with_blunt_ends_is_one_track(slide):
    scene = slide(frames=15, size=144)
    paths = scene.walks(3, 2.0)
    for shift in np.linspace(-5, 5, 11):
        scene.draw(paths + np.array([0.6, 0.8]) * shift, height=14, width=1.2, wanted=not shift)
    result = track(scene.movie())
    assert result.tracks.track_id.nunique() == 9 and scene.beta(result) > 0.9


def test_saturated_spots_are_tracked_like_the_others(slide):
    scene = slide(frames=20, size=128)
    for path, height in zip(scene.walks(4), np.geomspace(100, 4000, 16), strict=True):
        scene.draw([path], height=height)
    result = track(scene.movie().clip(max=400))
    assert result.tracks.track_id.nunique() == 16 and scene.beta(result) > 0.95 and not result.notes


@pytest.mark.parametrize(("aside", "width", "depth"), [((0, 0), 4, -560), ((2.5, 2.5), 2, -900)], ids=["ring", "DIC"])
def test_beads_that_cast_shadows_are_all_tracked(slide, aside, width, depth):
    scene = slide(frames=20, size=192)
    paths, scene.light[:] = scene.walks(4, 1.5), 1000
    scene.draw(paths, height=900, width=2).draw(paths + aside, height=depth, width=width, wanted=False)
    tracks = track(scene.movie(), dark_spots=False).tracks
    assert tracks.track_id.nunique() == 16 and (~tracks.dark).sum() > 0.98 * 16 * 20
