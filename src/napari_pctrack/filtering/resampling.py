"""Resamplers. Each fills `ancestors` with indices, so that particle i is drawn in proportion to weights[i]."""

import numpy as np

from napari_pctrack.filtering.imh import imh
from napari_pctrack.filtering.random import Key, uniform
from napari_pctrack.kernels.elementary import log
from napari_pctrack.kernels.jit import inner
from napari_pctrack.kernels.lanes import AHEAD, LANES, gather, prefetch, running_max, store
from napari_pctrack.kernels.sums import add_up

RESAMPLERS = ("systematic", "stratified", "multinomial", "imh")
SYSTEMATIC, STRATIFIED, MULTINOMIAL, IMH = range(len(RESAMPLERS))
_FRACTION = 32  # bits


@inner
def resample(resampler: int, weights: np.ndarray, key: Key, ancestors: np.ndarray) -> None:
    """`resampler` is an index into RESAMPLERS. The weights need not sum to 1. IMH is one chain, with no burn-in."""
    if resampler == IMH:
        imh(weights, key, ancestors, np.int64(0), np.int64(1))
    elif resampler == MULTINOMIAL:
        _multinomial(weights, key, ancestors)
    else:
        _one_in_each_stratum(weights, key, ancestors, resampler == SYSTEMATIC)


@inner
def inherit(parents: np.ndarray, ancestors: np.ndarray, children: np.ndarray, first: int, stop: int) -> None:
    """Copy the ancestors' states to the children from `first` to `stop`. Both clouds are (rows, particles)."""
    chosen = ancestors[first:stop]
    for row in range(len(children)):
        source, target = parents[row], children[row, first:stop]
        whole = len(target) - len(target) % LANES
        for i in range(0, whole, LANES):
            prefetch(source, (chosen[i] + AHEAD,))
            prefetch(target, (i + AHEAD,))
            store(target, (i,), gather(source, chosen, i))
        for i in range(whole, len(target)):
            target[i] = source[chosen[i]]


@inner
def _one_in_each_stratum(weights: np.ndarray, key: Key, ancestors: np.ndarray, same_offset: bool) -> None:
    """Each particle marks where its offspring begin, and the next writes over that if it has none. Then all fill in."""
    for k in range(len(ancestors)):
        ancestors[k] = 0
    # The running sum is in fixed point, which adds faster than floats do.
    unit, shift = np.float32(2.0**_FRACTION), np.uint64(_FRACTION)
    scale, below = np.float32(unit * len(ancestors) / add_up(weights)), np.uint64(0)
    offset = np.uint64(np.int64(unit * uniform(key, 0)))
    for i in range(len(weights)):
        if not same_offset:
            offset = np.uint64(np.int64(unit * uniform(key, below >> shift)))
        first = (below + offset) >> shift
        if first >= np.uint64(len(ancestors)):
            break
        ancestors[first] = i
        below += np.uint64(np.int64(weights[i] * scale))
    whole, last = len(ancestors) - len(ancestors) % LANES, np.uint32(0)
    for k in range(0, whole, LANES):
        last = running_max(ancestors, (k,), last)
    for k in range(whole, len(ancestors)):
        ancestors[k] = last = max(last, ancestors[k])


@inner
def _multinomial(weights: np.ndarray, key: Key, ancestors: np.ndarray) -> None:
    """Sums of exponential spacings are sorted uniform draws, so one pass over the weights places them all."""
    span = 0.0
    for k in range(len(ancestors) + 1):
        span -= log(uniform(key, k))
    scale, point, i, below = add_up(weights) / span, 0.0, 0, np.float64(weights[0])
    for k in range(len(ancestors)):
        point -= log(uniform(key, k))
        while below < point * scale and i < len(weights) - 1:
            i += 1
            below += weights[i]
        ancestors[k] = i
