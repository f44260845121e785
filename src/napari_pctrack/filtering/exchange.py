"""Multiple particle filters (Bugallo and Djurić): what one filter tells another, and how it culls its children."""

import numpy as np

from napari_pctrack.filtering.random import Key, normal, stream, uniform
from napari_pctrack.filtering.resampling import MULTINOMIAL, resample
from napari_pctrack.filtering.weights import moments
from napari_pctrack.kernels.jit import inner

EXCHANGES = ("gaussian", "particles", "mean", "none")
GAUSSIAN, PARTICLES, MEAN, NO_EXCHANGE = range(len(EXCHANGES))


@inner
def tell(exchange: int, states: np.ndarray, weights: np.ndarray, key: Key, picks: np.ndarray, told: np.ndarray) -> None:
    """Fill `told` (axes, draws) with what a neighbour may take the state of this cloud (axes, particles) to be.

    `picks` is scratch, one for each draw. Drawn particles come in the cloud's order.
    """
    if exchange == PARTICLES:
        resample(MULTINOMIAL, weights, key, picks)
    for axis in range(len(states)):
        mean, variance = (0.0, 0.0) if exchange in (PARTICLES, NO_EXCHANGE) else moments(states[axis], weights)
        spread, noise = np.sqrt(variance) * (exchange == GAUSSIAN), stream(key, axis)
        for draw in range(told.shape[1]):
            told[axis, draw] = (
                states[axis, picks[draw]] if exchange == PARTICLES else mean + spread * normal(noise, draw)
            )


@inner
def downsample(weights: np.ndarray, key: Key, survivors: np.ndarray, kept: np.ndarray) -> None:
    """Step 5: of each run of siblings one survives, drawn by weight, and keeps the weight of them all."""
    children = len(weights) // len(survivors)
    for family in range(len(survivors)):
        first, total = family * children, 0.0
        for child in range(first, first + children):
            total += weights[child]
        child, left = first, uniform(key, family) * total - weights[first]
        while left > 0 and child < first + children - 1:
            child += 1
            left -= weights[child]
        survivors[family], kept[family] = child, total
