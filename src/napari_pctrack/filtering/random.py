"""Counter-based random numbers: draw i of a stream depends on its key and on i, never on threads or timing."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from scipy.special import erfinv

from napari_pctrack.kernels.elementary import ONE, coefficients, log
from napari_pctrack.kernels.jit import inline, inner
from napari_pctrack.kernels.lanes import WIDE, at_least, load_wide, polynomial, sqrt, store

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


@intrinsic
def _scramble(typing: Any, index: Any, low: Any, high: Any) -> Any:
    """23 random bits. numba would widen this arithmetic to 64 bits, which vectorises three times worse."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        index, low, high = values
        word = index.type

        def folded(bits: Any, shift: int) -> Any:
            return builder.xor(bits, builder.lshr(bits, word(shift)))

        bits = builder.add(builder.mul(index, word(0x9E3779B1)), low)
        bits = builder.xor(builder.mul(folded(bits, 16), word(0x85EBCA6B)), high)
        bits = builder.mul(folded(bits, 13), word(0xC2B2AE35))
        return builder.lshr(builder.mul(folded(bits, 16), word(0x9E3779B1)), word(9))

    return types.int32(*[types.uint32] * 3), lower


@inline
def uniform(key: Key, index: int) -> Any:
    """A float32 strictly between 0 and 1."""
    return (np.float32(_scramble(_U32(index), _U32(key), _U32(_U64(key) >> _U64(32)))) + np.float32(0.5)) * _STEP


@inline
def normal(key: Key, index: int) -> Any:
    """A standard normal float32, by inverting its distribution function: no branch and no rejection."""
    return _quantile(uniform(key, index))


@inner
def fill_antithetic(key: Key, first: int, count: int, room: np.ndarray) -> None:
    """Standard normal numbers, of which each is used twice, with both signs: half the cost, and less sampling error.

    They are what `normal` gives from index `first` on, and then their negatives. `room` holds `count` + WIDE.
    """
    half = (count + 1) // 2
    for i in range(-(-half // WIDE) * WIDE):
        room[i] = uniform(key, first + i)
    for i in range(0, half, WIDE):
        store(room, (i,), _quantile(load_wide(room, (i,))))
    for i in range(0, count - half, WIDE):
        store(room, (half + i,), np.float32(0) - load_wide(room, (i,)))


@inline
def _quantile(share: Any) -> Any:
    x = share * np.float32(2) - ONE
    return x * polynomial(sqrt(at_least(np.float32(0) - log((ONE - x) * (ONE + x)), 0)), _QUANTILE)
