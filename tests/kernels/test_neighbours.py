import numpy as np

from napari_pctrack.kernels.neighbours import pairs_within


def test_the_grid_finds_the_pairs_that_trying_all_finds():
    first, second = np.random.default_rng(0).uniform(-5, 90, (2, 300, 3)).astype(np.float32)
    expected = np.argwhere(np.linalg.norm(first[:, None, :2] - second[:, :2], axis=2) <= 9)
    assert sorted(pairs_within(first, second, 9.0).tolist()) == expected.tolist()
