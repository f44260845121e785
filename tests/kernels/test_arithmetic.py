import numpy as np
import pytest

from napari_pctrack.filtering.weights import moments
from napari_pctrack.kernels.elementary import exp, log
from napari_pctrack.kernels.sums import add_up, dot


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
