"""Counter-based random numbers: draw i of a stream depends on its key and on i, never on threads or timing."""

from typing import Any

import numpy as np
from scipy.special import erfinv

from napari_pctrack.filtering.elementary import ONE, coefficients, log, polynomial
from napari_pctrack.filtering.jit import inline, inner
from napari_pctrack.filtering.lanes import WIDE, at_least, load_wide, sqrt, store

Key = Any  # a uint64 that names a stream
_U32, _U64 = np.uint32, np.uint64
_STEP = np.float32(2.0**-23)


def _quantile_over_x(root: np.ndarray) -> np.ndarray:
    """The normal quantile at (1 + x) / 2, divided by x. It is nearly straight in root = sqrt(-log(1 - x²))."""
    x = np.sqrt(-np.expm1(-(root**2)))
    return np.sqrt(2) * erfinv(x) / x


_QUANTILE = coefficients(_quantile_over_x, 8, 0, 4)


@inline
def stream(key: Key, number: int) -> Key:
    """Another stream, independent for each key and number (the SplitMix64 mixer)."""
    bits = _U64(key) + (_U64(number) + _U64(1)) * _U64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> _U64(30))) * _U64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> _U64(27))) * _U64(0x94D049BB133111EB)
    return bits ^ (bits >> _U64(31))


@inline
def uniform(key: Key, index: int) -> Any:
    """A float32 strictly between 0 and 1. The arithmetic has 32 bits, so that loops over `index` vectorise."""
    bits = _U32(_U32(index) * _U32(0x9E3779B1) + _U32(key))
    bits = _U32(_U32(bits ^ (bits >> _U32(16))) * _U32(0x85EBCA6B))
    bits = _U32(bits ^ _U32(_U64(key) >> _U64(32)))
    bits = _U32(_U32(bits ^ (bits >> _U32(13))) * _U32(0xC2B2AE35))
    bits = _U32(_U32(bits ^ (bits >> _U32(16))) * _U32(0x9E3779B1))
    return (np.float32(np.int32(bits >> _U32(9))) + np.float32(0.5)) * _STEP


@inline
def normal(key: Key, index: int) -> Any:
    """A standard normal float32, by inverting its distribution function: no branch and no rejection."""
    return _quantile(uniform(key, index))


@inner
def fill_normal(key: Key, first: int, count: int, room: np.ndarray) -> None:
    """What `normal` gives for `count` indices from `first` on. `room` must hold that many, rounded up to WIDE."""
    count, index = -(-count // WIDE) * WIDE, _U32(first)
    for i in range(count):
        room[i] = uniform(key, index)
        index = _U32(index + _U32(1))
    for i in range(0, count, WIDE):
        store(room, (i,), _quantile(load_wide(room, (i,))))


@inline
def _quantile(share: Any) -> Any:
    x = share * np.float32(2) - ONE
    return x * polynomial(sqrt(at_least(np.float32(0) - log((ONE - x) * (ONE + x)), 0)), _QUANTILE)
