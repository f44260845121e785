import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from napari_pctrack.tracking.linking.assignment import assign, link_doubts


@pytest.mark.parametrize("seed", range(10))
def test_the_auction_finds_the_assignment_that_scipy_finds(seed):
    random = np.random.default_rng(seed)
    gains = np.where(random.random((25, 30)) < 0.2, random.normal(3, 4, (25, 30)), 0)
    edges = np.ascontiguousarray(np.argwhere(gains != 0))
    chosen = assign(edges, gains[gains != 0], 25, 30)
    chosen = chosen[chosen >= 0]
    best = gains.clip(0)[linear_sum_assignment(gains.clip(0), maximize=True)].sum()
    assert len(set(edges[chosen, 0])) == len(chosen)
    assert gains[gains != 0][chosen].sum() == pytest.approx(best, abs=0.25)


def test_doubt_is_the_exact_probability_for_two_links_that_could_swap():
    edges, odds = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]), np.array([60.0, 30.0, 20.0, 50.0])
    right, wrong = 60 * (1 + 50), 1 + 30 + 20 + 50 + 30 * 20  # all seven ways to link two and two
    doubts = link_doubts(edges, np.log(odds), np.array([0, 3]), 2)
    assert doubts[0] == pytest.approx(wrong / (right + wrong), abs=0.005)
