import numpy as np
import pytest
from scipy import stats

from napari_pctrack.filtering.elementary import exp, log
from napari_pctrack.filtering.jit import kernel
from napari_pctrack.filtering.random import fill_antithetic, normal, stream
from napari_pctrack.filtering.sums import add_up, dot
from napari_pctrack.filtering.weights import moments


@kernel
def draw(seed, streams, count):
    values = np.empty((streams, count))
    for row in range(streams):
        for i in range(count):
            values[row, i] = normal(stream(seed, row), i)
    return values


def test_draws_are_standard_normal_into_the_tails():
    values = draw(1, 1, 400_000)[0]
    assert stats.kstest(values, "norm").pvalue > 0.01
    assert np.mean(np.abs(values) > 3) == pytest.approx(2 * stats.norm.sf(3), rel=0.12)


def test_neighbouring_draws_and_streams_are_uncorrelated():
    values = draw(2, 500, 500)
    for first, second in ((values[1:], values[:-1]), (values[:, 1:], values[:, :-1])):
        assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.008
        assert abs(np.corrcoef(first.ravel() ** 2, second.ravel() ** 2)[0, 1]) < 0.008


@pytest.mark.parametrize("count", [1, 2, 31, 96, 333, 1024])
def test_antithetic_draws_are_the_single_draws_and_their_negatives(count):
    room, single = np.full(count + 33, np.nan, np.float32), draw(3, 1, 7 + (count + 1) // 2)[0, 7:]
    fill_antithetic(np.uint64(stream(3, 0)), 7, count, room)
    np.testing.assert_allclose(room[:count], np.append(single, -single)[:count], atol=1e-6)
    assert np.isnan(room[-1])


def test_exp_and_log_match_numpy():
    x = np.linspace(-20, 20, 401, dtype=np.float32)
    np.testing.assert_allclose([exp(value) for value in x], np.exp(x.astype(float)), rtol=5e-6)
    y = np.geomspace(1e-15, 1e15, 400, dtype=np.float32)
    np.testing.assert_allclose([log(value) for value in y], np.log(y.astype(float)), rtol=1e-6)


@pytest.mark.parametrize("count", [1, 7, 8, 259, 100_003])
def test_sums_and_moments_match_numpy(count):
    random = np.random.default_rng(count)
    values, weights = random.normal(500, 0.1, count).astype(np.float32), random.random(count, np.float32)
    mean = np.average(values.astype(float), weights=weights)
    assert add_up(weights) == pytest.approx(weights.sum(dtype=float), rel=1e-6)
    assert dot(values, weights) == pytest.approx(values.astype(float) @ weights, rel=1e-6)
    variance = np.average((values - mean) ** 2, weights=weights)
    assert moments(values, weights) == pytest.approx((mean, variance), rel=1e-4, abs=1e-9)
