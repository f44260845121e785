import numpy as np
import pytest
from scipy import ndimage, stats

from napari_pctrack.kernels.lanes import LANES
from napari_pctrack.models.background import tile_means
from napari_pctrack.models.blur import blur
from napari_pctrack.models.camera import Camera, make_scene
from napari_pctrack.models.planes import quantiles
from napari_pctrack.models.shape import Shape, make_shape
from napari_pctrack.models.slopes import slopes
from napari_pctrack.models.spot import MISSING, Scene, log_ratio, paint, sum_of_squares

WIDTH = (1.3, 1.5, 1.1)


def bell(shape, centre, width=WIDTH):
    z, y, x = np.indices(shape)
    return np.exp(-0.5 * sum(((axis - c) / w) ** 2 for axis, c, w in zip((x, y, z), centre, width, strict=True)))


def scene_of(residual, variance, gain):
    pad = ((0, 0), (0, 0), (0, LANES))
    variance = np.pad(np.broadcast_to(variance, residual.shape).astype(np.float32), pad, constant_values=MISSING)
    return Scene(np.pad(residual.astype(np.float32), pad), variance, np.zeros_like(variance), 0, 0, gain)


@pytest.mark.parametrize(
    ("shape", "centre"),
    [((1, 24, 24), (11.3, 12.6, 0.0)), ((1, 24, 24), (22.8, 0.2, 0.0)), ((9, 24, 24), (9.1, 8.5, 3.7))],
)
def test_the_likelihood_is_the_poisson_ratio(shape, centre):
    spot = 30 * bell(shape, centre)
    counts = np.random.default_rng(0).poisson(8 + spot)
    expected = (stats.poisson.logpmf(counts, 8 + spot) - stats.poisson.logpmf(counts, 8)).sum()
    ratio, score, information = log_ratio(scene_of(counts - 8.0, 8.0, 1.0), centre, Shape(WIDTH), 30.0, 5.0)
    assert ratio == pytest.approx(expected, rel=1e-4)
    assert score == pytest.approx((spot / 30 * (counts / (8 + spot) - 1)).sum(), abs=1e-3)
    assert information == pytest.approx(((spot / 30) ** 2 / (8 + spot)).sum(), rel=1e-4)


def test_with_no_gain_it_is_the_gaussian_ratio_and_skips_missing_pixels():
    centre = (11.3, 12.6, 0.0)
    spot = 6 * bell((1, 24, 24), centre)
    residual, variance = spot + np.random.default_rng(0).normal(0, 2, spot.shape), np.full(spot.shape, 4.0)
    variance[0, 12, 11], residual[0, 12, 11] = MISSING, 0
    expected = ((residual * spot - spot**2 / 2) / variance).sum()
    assert log_ratio(scene_of(residual, variance, 0.0), centre, Shape(WIDTH), 6.0, 5.0)[0] == pytest.approx(
        expected, rel=2e-3
    )


def test_the_sum_of_squares_is_that_of_eq_4():
    centre, residual = (11.3, 12.6, 0.0), np.random.default_rng(0).normal(size=(1, 24, 24))
    _, y, x = np.indices(residual.shape)
    window = (np.abs(x - centre[0]) <= 3 * WIDTH[0]) & (np.abs(y - centre[1]) <= 3 * WIDTH[1])
    expected = ((residual - 5 * bell(residual.shape, centre))[window] ** 2).sum()
    assert sum_of_squares(scene_of(residual, 1.0, 0.0), centre, Shape(WIDTH), 5.0) == pytest.approx(expected, rel=1e-4)


def test_one_newton_step_recovers_a_small_shift_and_widening():
    scene = scene_of(20 * bell((11, 24, 24), (12.05, 11.96, 5.03), (1.3 * 1.02, 1.5 * 1.02, 1.1)), 1.0, 0.3)
    fit = slopes(scene, (12.0, 12.0, 5.0), Shape(WIDTH), 20.0, 5.0)
    np.testing.assert_allclose(np.divide(fit.position, fit.position_information), (0.05, -0.04, 0.03), atol=0.003)
    assert fit.width[0] / fit.width_information[0] == pytest.approx(0.02, abs=0.003)


def test_the_quick_slopes_of_a_bell_are_those_of_any_shape():
    random = np.random.default_rng(0)
    scene = scene_of(20 * bell((11, 24, 24), (12.3, 11.6, 5.2)) + random.normal(size=(11, 24, 24)), 1.0, 0.3)
    scene.variance[..., :-LANES] *= random.uniform(0.5, 2, (11, 24, 24))
    quick, general = (
        slopes(scene, (12.0, 12.0, 5.0), Shape(WIDTH, behind=each), 18.0, 6.0) for each in (1.0, 1.000001)
    )
    np.testing.assert_allclose(np.hstack(quick[:6]), np.hstack(general[:6]), rtol=1e-3)


def test_painting_a_spot_explains_its_light():
    spot = 20 * bell((1, 24, 24), (3.2, 20.5, 0.0))
    scene = scene_of(spot, 1.0, 0.5)
    paint(scene, (3.2, 20.5, 0.0), Shape(WIDTH), 5.0, 20.0, 10.0)
    np.testing.assert_allclose(scene.residual[..., :-LANES], 0, atol=1e-3)
    np.testing.assert_allclose(scene.variance[..., :-LANES], 1 + spot / 2, atol=1e-3)


@pytest.mark.parametrize("columns", [7, 32, 37, 100])
def test_the_blur_is_scipys(columns):
    image = np.random.default_rng(0).normal(size=(21, columns)).astype(np.float32)
    np.testing.assert_allclose(
        blur(image, 1.5), ndimage.gaussian_filter(image, 1.5, mode="mirror", radius=4), atol=1e-5
    )


def test_the_background_follows_a_slope_to_the_edges_and_leaves_the_spot():
    shape = (1, 60, 72)
    _, y, x = np.indices(shape)
    spot = 15 * bell(shape, (30.0, 30.0, 0.0), (1.3, 1.3, 1.0))
    scene = make_scene((0.1 * x - 0.15 * y + spot).astype(np.float32), Camera(), 1.3, 1.3)
    assert np.abs(scene.residual[..., :-LANES] - spot).max() < 0.05 * 15
    assert np.abs(scene.residual[0, [0, -1], :-LANES]).max() < 0.01


def drawn(centre, width, elongation, angle, tailed, flatness):
    y, x = np.indices((1, 40, 40))[1:] - np.reshape(centre[1::-1], (2, 1, 1, 1))
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    if tailed:
        along = np.where(along < 0, along / np.exp(elongation), along)
    else:
        along, across = along / np.exp(elongation / 2), across * np.exp(elongation / 2)
    plain = np.exp(-0.5 * np.log2(2 + flatness) * (along**2 + across**2) / width**2)
    return (1 + flatness) * plain / (1 + flatness * plain)


@pytest.mark.parametrize(("tailed", "flatness"), [(False, 0.0), (True, 0.0), (False, 30.0)])
def test_ovals_comets_and_discs_have_the_poisson_ratio_and_newton_finds_their_shape(tailed, flatness):
    spot = 30 * drawn((20.3, 18.8), 1.8, 0.6, 0.7, tailed, flatness)
    counts = np.random.default_rng(0).poisson(8 + spot)
    expected = (stats.poisson.logpmf(counts, 8 + spot) - stats.poisson.logpmf(counts, 8)).sum()
    at, shape = (20.3, 18.8, 0.0), make_shape((1.8, 1.8, 1.0), 0.6, 0.7, tailed, flatness)
    assert log_ratio(scene_of(counts - 8.0, 8.0, 1.0), at, shape, 30.0, 5.0)[0] == pytest.approx(expected, rel=1e-3)
    for number, (x, y, width, elongation, angle) in enumerate(0.02 * np.eye(5)):
        other = drawn((20.3 + x, 18.8 + y), 1.8 * np.exp(width), 0.6 + elongation, 0.7 + angle, tailed, flatness)
        fit = slopes(scene_of(30 * other, 8.0, 1.0), at, shape, 30.0, 5.0)
        pulls = *fit.position[:2], fit.width[0], fit.elongation, fit.angle
        trusts = (
            *fit.position_information[:2], fit.width_information[0], fit.elongation_information, fit.angle_information
        )  # fmt: skip
        assert pulls[number] / trusts[number] == pytest.approx(0.02, abs=0.002)


@pytest.mark.parametrize("height", [0.5, 30.0, 40.0, 3000.0])
def test_the_likelihood_is_poissons_from_faint_to_very_bright(height):
    """Beyond 4.7 times the background, a log takes over from a series."""
    _, y, x = np.indices((1, 24, 24))
    light = height * np.exp(-0.5 * ((x - 11.3) ** 2 + (y - 12.4) ** 2) / 1.5**2)
    counts = np.random.default_rng(0).poisson(8 + light)
    expected = (counts * np.log1p(light / 8) - light).sum()
    found = log_ratio(scene_of(counts - 8.0, 8.0, 1.0), (11.3, 12.4, 0.0), Shape((1.5, 1.5, 1.5)), height, 6.0)[0]
    assert found == pytest.approx(expected, rel=2e-4, abs=1e-3)


@pytest.mark.parametrize(("shape", "tile"), [((5, 5), 3), ((17, 43), 4), ((24, 36), 12)])
def test_tile_means_leave_out_what_is_missing(shape, tile):
    image = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    image[1, 1], image[-2, -2] = np.nan, np.inf
    known = np.pad(
        np.where(np.isfinite(image), image, np.nan), [(0, -side % tile) for side in shape], constant_values=np.nan
    )
    expected = np.nanmean(known.reshape(len(known) // tile, tile, -1, tile), axis=(1, 3))
    assert tile_means(image, tile) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("tailed", [False, True])
@pytest.mark.parametrize("angle", np.radians([0, 20, 65, 89.9, 90, 135, 200, 271]))
def test_a_slanted_spot_loses_no_rows_at_any_angle(tailed, angle):
    spot, at = 30 * drawn((20.3, 18.8), 1.2, 1.1, angle, tailed, 0.0), (20.3, 18.8, 0.0)
    scene, shape = scene_of(spot, 4.0, 0.0), make_shape((1.2, 1.2, 1.0), 1.1, angle, tailed, 0.0)
    assert log_ratio(scene, at, shape, 30.0, 5.0)[0] == pytest.approx((spot**2).sum() / 8, rel=1e-3)
    paint(scene, at, shape, 5.0, 30.0, 0.0)
    np.testing.assert_allclose(scene.residual[..., :-LANES], 0, atol=0.01)


@pytest.mark.parametrize("side", [2, 3])
def test_a_binned_scene_gives_the_likelihood_and_slopes_of_the_whole_one(side):
    width, at = (7.0, 7.0, 1.0), (41.3, 43.6, 0.0)
    light = 10 * bell((1, 84, 84), (41.6, 43.4, 0.0), width)
    means = light.reshape(1, 84 // side, side, -1, side).mean(axis=(2, 4))
    whole, coarse = scene_of(light, 8.0, 1.0), scene_of(means, 8.0 / side**2, 1 / side**2)._replace(binning=side)
    np.testing.assert_allclose(*(log_ratio(each, at, Shape(width), 9.0, 5.0) for each in (coarse, whole)), rtol=0.02)
    fit, exact = (slopes(each, at, Shape(width), 10.0, 5.0) for each in (coarse, whole))
    np.testing.assert_allclose(np.divide(fit.position[:2], fit.position_information[:2]), (0.3, -0.2), atol=0.005)
    np.testing.assert_allclose(fit.position_information[:2], exact.position_information[:2], rtol=0.04)


@pytest.mark.parametrize("shape", [(1,), (2,), (101,), (4, 50)])
def test_the_quantiles_are_numpys(shape):
    values, shares = np.random.default_rng(0).normal(size=shape), (0, 0.1, 0.5, 1)
    np.testing.assert_allclose(quantiles(values, shares), np.quantile(values, shares, axis=-1).T)


def test_a_hot_pixel_is_missing_but_a_disc_with_a_sharp_edge_is_whole():
    y, x = np.indices((64, 64))
    light = 200 * (np.hypot(y - 40.3, x - 39.6) < 4.2).astype(np.float32)
    light[10, 10] = 200
    missing = make_scene(light[None], Camera(), 3.0, 3.0).variance[0, :, :-LANES] >= MISSING
    assert missing[10, 10] and missing.sum() <= 3
