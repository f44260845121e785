"""From the dummies' likelihoods to the particles' weights, and from those to an estimate."""

import numpy as np

from napari_pctrack.kernels.elementary import exp, log
from napari_pctrack.kernels.jit import inner
from napari_pctrack.kernels.lanes import AHEAD, LANES, at_least, gather, load, prefetch, store
from napari_pctrack.kernels.sums import add_up, powers

_NEGLIGIBLE = np.float32(1e-18)  # a weight below this counts as this, which keeps factors and squares within float32


@inner
def normalise(mass: np.ndarray, log_likelihoods: np.ndarray, factors: np.ndarray) -> float:
    """Fill `factors` with the likelihoods, scaled so that mass @ factors is 1. Returns log(mass @ likelihoods)."""
    count = len(log_likelihoods)
    for b in range(count):
        factors[b] = log_likelihoods[b] + log(max(mass[b], _NEGLIGIBLE))
    top = factors[0]
    for b in range(count):
        top = max(top, factors[b])
    for b in range(count):
        factors[b] = exp(factors[b] - top)
    total = add_up(factors[:count])
    scale = np.float32(1 / total)
    for b in range(count):
        factors[b] *= scale / max(mass[b], _NEGLIGIBLE)
    return top + np.log(total)


@inner
def weigh(weights: np.ndarray, member: np.ndarray, factors: np.ndarray) -> float:
    """Multiply each particle's own weight by its dummy's factor. Returns the effective sample size."""
    whole = len(weights) - len(weights) % LANES
    for i in range(0, whole, LANES):
        prefetch(weights, (i + AHEAD,))
        prefetch(member, (i + AHEAD,))
        store(weights, (i,), at_least(load(weights, (i,)) * gather(factors, member, i), _NEGLIGIBLE))
    for i in range(whole, len(weights)):
        weights[i] = max(weights[i] * factors[member[i]], _NEGLIGIBLE)
    return effective_size(weights)


@inner
def effective_size(weights: np.ndarray) -> float:
    total, squares, _ = powers(weights, weights, np.float32(0))
    return total**2 / squares


@inner
def moments(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The weighted mean and variance."""
    origin = values[0]
    total, first, second = powers(values, weights, origin)
    mean = first / total
    return origin + mean, max(second / total - mean * mean, 0.0)
