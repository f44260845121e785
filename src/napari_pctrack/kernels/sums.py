"""Sums over contiguous float32 arrays: vectorised, and yet always added in the same order."""

import numpy as np

from napari_pctrack.kernels.jit import inner
from napari_pctrack.kernels.lanes import AHEAD, LANES, load, multiply_add, prefetch, total, zeros

_BLOCK = 32 * LANES  # float32 is exact enough for this many; blocks add up in float64


@inner
def add_up(values: np.ndarray) -> float:
    whole, result = len(values) - len(values) % LANES, 0.0
    for start in range(0, whole, _BLOCK):
        sums = zeros()
        for i in range(start, min(start + _BLOCK, whole), LANES):
            sums += load(values, (i,))
        result += total(sums)
    for i in range(whole, len(values)):
        result += values[i]
    return result


@inner
def dot(values: np.ndarray, weights: np.ndarray) -> float:
    """Over the length of `values`."""
    whole, result = len(values) - len(values) % LANES, 0.0
    for start in range(0, whole, _BLOCK):
        sums = zeros()
        for i in range(start, min(start + _BLOCK, whole), LANES):
            sums = multiply_add(load(values, (i,)), load(weights, (i,)), sums)
        result += total(sums)
    for i in range(whole, len(values)):
        result += values[i] * weights[i]
    return result


@inner
def powers(values: np.ndarray, weights: np.ndarray, origin: float) -> tuple[float, float, float]:
    """The sums of the weights times 1, (value - origin), and its square."""
    whole, count, first, second = len(weights) - len(weights) % LANES, 0.0, 0.0, 0.0
    for start in range(0, whole, _BLOCK):
        counts, firsts, seconds = zeros(), zeros(), zeros()
        for i in range(start, min(start + _BLOCK, whole), LANES):
            prefetch(values, (i + AHEAD,))
            weight, offset = load(weights, (i,)), load(values, (i,)) - origin
            counts, firsts, seconds = counts + weight, firsts + weight * offset, seconds + weight * offset * offset
        count, first, second = count + total(counts), first + total(firsts), second + total(seconds)
    for i in range(whole, len(weights)):
        rest = np.float64(values[i] - origin)
        count, first, second = count + weights[i], first + weights[i] * rest, second + weights[i] * rest * rest
    return count, first, second
