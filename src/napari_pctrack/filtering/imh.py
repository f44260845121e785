"""Resampling by an independent Metropolis-Hastings chain.

A chain goes through proposals one by one, and moves to each with chance min(1, its weight / that of the one it holds).
Only ratios count, so no weight need be normalised, and a chain can start before later weights are known.
"""

from typing import Any

import numpy as np

from napari_pctrack.filtering.random import Key, stream, uniform
from napari_pctrack.kernels.elementary import log
from napari_pctrack.kernels.jit import inline, inner


@inline
def any_of(count: int, key: Key, index: int) -> Any:
    """A whole number from 0 to count - 1."""
    return ((stream(key, index) >> np.uint64(32)) * np.uint64(count)) >> np.uint64(32)


@inner
def imh(weights: np.ndarray, key: Key, ancestors: np.ndarray, burn_in: Any, chains: Any) -> None:
    """Resample a cloud whose weights are all known. Each chain fills its share of `ancestors`, after its burn-in.

    Proposals are picked at random: neighbours in a cloud are often copies, and a chain needs independent ones.
    """
    size = len(ancestors)
    for chain in range(chains):
        first, stop = chain * size // chains, (chain + 1) * size // chains
        picks, draws = stream(key, 2 * chain), stream(key, 2 * chain + 1)
        held = any_of(len(weights), picks, 0)
        for turn in range(-burn_in, stop - first):
            offered = any_of(len(weights), picks, turn + burn_in + 1)
            if uniform(draws, turn + burn_in) * weights[held] <= weights[offered]:  # Eq. 16
                held = offered
            if turn >= 0:
                ancestors[first + turn] = held


@inner
def burn(log_weights: np.ndarray, key: Key, burn_in: int) -> Any:
    """Where a chain stands after its burn-in on the first proposals."""
    held = np.uint64(0)
    for turn in range(burn_in):
        offered = any_of(len(log_weights), stream(key, 0), turn)
        if log(uniform(stream(key, 1), turn)) + log_weights[held] <= log_weights[offered]:
            held = offered
    return np.int64(held)


@inner
def advance(log_weights: np.ndarray, first: int, stop: int, held: int, key: Key, ancestors: np.ndarray) -> int:
    """Eq. 21: take a chain through proposals `first` to `stop`, and no further. Returns the one that it then holds."""
    level = log_weights[held]
    for i in range(first, stop):
        if log(uniform(key, i)) + level <= log_weights[i]:
            held, level = i, log_weights[i]
        ancestors[i] = held
    return held
