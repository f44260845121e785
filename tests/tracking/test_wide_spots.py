"""Wide spots are tracked on a binned picture, which must lose nothing that matters."""

import numpy as np
import pytest

from napari_pctrack import track
from napari_pctrack.models.planes import binned
from napari_pctrack.tracking.learning import trial


@pytest.mark.parametrize("side", [2, 3, 5])
def test_a_binned_picture_has_the_means_of_whole_squares(side):
    light = np.random.default_rng(0).normal(size=(2, 23, 31)).astype(np.float32)
    rows, columns = 23 // side, 31 // side
    squares = light[:, : rows * side, : columns * side].reshape(2, rows, side, columns, side)
    np.testing.assert_allclose(binned(light, side), squares.mean(axis=(2, 4)), atol=1e-6)


def test_a_dead_column_leaves_a_square_known_and_a_masks_edge_does_not():
    light = np.ones((1, 4, 12), np.float32)
    light[..., [1, 10, 11]] = np.nan
    np.testing.assert_array_equal(binned(light, 4), [[[1, 1, np.nan]]])


@pytest.mark.parametrize(("width", "size"), [(5.0, 201), (7.5, 290)])
def test_wide_spots_are_measured_as_well_as_without_binning(slide, monkeypatch, width, size):
    scene, sides, choose = slide(frames=14, size=size), [], trial.binning_for
    movie = scene.draw(scene.walks(3, 2.0), height=15, width=width).movie()

    def errors(binning):
        monkeypatch.setattr(trial, "binning_for", binning)
        tracks = track(movie).tracks
        pairs = tracks.merge(scene.truth, on="frame", suffixes=("", "_true"))
        misses = pairs[["y", "x"]].to_numpy() - pairs[["y_true", "x_true"]].to_numpy()
        return tracks, misses[np.hypot(*misses.T) < width]

    tracks, misses = errors(lambda model: sides.append(choose(model)) or sides[-1])
    plain, plain_misses = errors(lambda model: 1)
    assert sides[-1] > 1 and tracks.track_id.nunique() == 9 and len(misses) == len(tracks) == 9 * 14
    assert np.abs(misses.mean(axis=0)).max() < 0.08 and misses.std() < 1.1 * plain_misses.std()
    assert tracks.spot_width.median() == pytest.approx(width, rel=0.05)
    for column in ("brightness", "x_sd"):
        assert tracks[column].median() == pytest.approx(plain[column].median(), rel=0.06)
