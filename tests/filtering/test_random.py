import numpy as np
import pytest
from scipy import stats

from napari_pctrack.filtering.random import fill_antithetic, normal, stream
from napari_pctrack.kernels.jit import kernel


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
