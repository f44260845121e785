"""The one step in which pcSIR differs from SIR: which points the likelihood is asked about."""

from typing import NamedTuple

import numpy as np

from napari_pctrack.kernels.jit import inner
from napari_pctrack.kernels.lanes import AHEAD, add_to, aligned, four, prefetch

# The cells around the first particle have slots of their own. Those farther out share a hash table, where a cell's
# key is its indices times these odd numbers, summed modulo 2**64. So any cloud fits, however small the cells.
_STRIDES = tuple(np.uint64(int(np.sqrt(prime) % 1 * 2**52) * 2**12 + 2 * prime + 1) for prime in (2, 3, 7, 11, 13, 19))
_NEAR_BITS = 12
_NEAR = 2**_NEAR_BITS
BLOCK = 1024  # particles at a time, so that what one pass leaves for the next stays in the fastest cache
_TINY = np.float32(1e-25)  # added to each weight, so that a bin of weightless particles still has a centre


class Bins(NamedTuple):
    """Room for grouping a cloud. The first `count` dummies and masses are valid, as `group` returned."""

    member: np.ndarray  # (particles,): each particle's bin
    dummies: np.ndarray  # (axes, bins)
    mass: np.ndarray  # (bins,): the weight in each
    table: np.ndarray  # 1 + the bin in each slot, left empty between calls
    slots: np.ndarray  # (bins,): where each stands in the table
    keys: np.ndarray  # (bins,)
    sums: np.ndarray  # (bins, 1 + axes or more): weight, and weight times the offset from the first particle
    block: np.ndarray  # (BLOCK,)


def make_bins(axes: int, particles: int) -> Bins:
    return Bins(
        aligned(particles, np.uint32),
        np.empty((axes, particles), np.float32),
        np.empty(particles, np.float32),
        np.zeros(_NEAR + 1 + (4 << int(particles).bit_length()), np.uint32),
        np.empty(particles, np.uint64),
        np.empty(particles, np.uint64),
        aligned((particles, max(1 + axes, 4)), np.float64),
        aligned(BLOCK),
    )


@inner
def each_alone(positions: np.ndarray, weights: np.ndarray, bins: Bins) -> int:
    """SIR: each particle is its own dummy."""
    for axis in range(len(positions)):
        source, target = positions[axis], bins.dummies[axis]
        for i in range(len(weights)):
            target[i] = source[i]
    for i in range(len(weights)):
        bins.member[i] = i
        bins.mass[i] = weights[i]
    return len(weights)


@inner
def group(positions: np.ndarray, weights: np.ndarray, size: np.ndarray, at_centre: bool, bins: Bins) -> int:
    """pcSIR: a dummy for each occupied cell, at its centre of mass or its centre. Returns how many.

    On each of two or more axes, cell k spans k * size - 0.5 to (k + 1) * size - 0.5: cells of size 1 are the pixels.
    """
    count = 0
    for start in range(0, len(weights), BLOCK):
        member = bins.member[start : min(start + BLOCK, len(weights))]
        _near_slots(positions, start, size, bins.block, member)
        for i in range(len(member)):
            known = bins.table[member[i]]
            if not known:
                known = _enter(member[i], positions, start + i, size, count, bins)
                count = max(count, np.int64(known))
            member[i] = known - 1
        _add_up(positions, weights[start : start + len(member)], start, bins)
    for b in range(count):
        bins.table[bins.slots[b]] = 0
        bins.mass[b] = bins.sums[b, 0]
        for axis in range(len(positions)):
            centre = positions[axis, 0] + bins.sums[b, 1 + axis] / bins.sums[b, 0]
            if at_centre:
                centre = (np.floor((centre + 0.5) / size[axis]) + 0.5) * size[axis] - 0.5
            bins.dummies[axis, b] = centre
    return count


@inner
def _cell(position: float, size: float) -> float:
    return np.floor((position + np.float32(0.5)) * np.float32(1 / size))


@inner
def _near_slots(positions: np.ndarray, start: int, size: np.ndarray, room: np.ndarray, slots: np.ndarray) -> None:
    """A particle that is far out on any axis gets slot _NEAR, which stays empty. Floats hold these numbers exactly."""
    side, far, stride = np.float32(1 << _NEAR_BITS // len(positions)), np.float32(_NEAR), np.float32(1)
    for i in range(len(slots)):
        room[i] = 0
    for axis in range(len(positions)):
        row, length = positions[axis, start:], size[axis]
        lowest = _cell(positions[axis, 0], length) - np.float32(0.5) * side
        for i in range(len(slots)):
            cell = _cell(row[i], length) - lowest
            room[i] += cell * stride if (cell >= np.float32(0)) & (cell < side) else far
        stride *= side
    for i in range(len(slots)):
        slots[i] = np.int32(min(room[i], far))


@inner
def _enter(near_slot: int, positions: np.ndarray, particle: int, size: np.ndarray, count: int, bins: Bins) -> int:
    """1 + the bin of a particle that is far out, or the first in its cell. `count` bins are known."""
    table, slot, key = bins.table, np.int64(near_slot), np.uint64(0)
    if slot == _NEAR:
        for axis in range(len(positions)):
            key += np.uint64(np.int64(_cell(positions[axis, particle], size[axis]))) * _STRIDES[axis]
        first, mask = _NEAR + 1, len(table) - _NEAR - 2
        slot = first + (np.int64(key >> np.uint64(32)) & mask)
        while table[slot] and bins.keys[table[slot] - 1] != key:
            slot = first + ((slot - first + 1) & mask)
    if not table[slot]:
        table[slot], bins.keys[count], bins.slots[count] = count + 1, key, slot
        for column in range(bins.sums.shape[1]):
            bins.sums[count, column] = 0
    return table[slot]


@inner
def _add_up(positions: np.ndarray, weights: np.ndarray, start: int, bins: Bins) -> None:
    member, sums, last = bins.member[start:], bins.sums, min(len(positions) - 1, 2)
    x, y, z = positions[0, start:], positions[1, start:], positions[last, start:]
    origin = four(0, positions[0, 0], positions[1, 0], positions[last, 0])
    for i in range(len(weights)):
        if not i & 15:  # once for each cache line, while the sums keep the processor busy
            prefetch(x, (i + AHEAD,))
            prefetch(y, (i + AHEAD,))
            prefetch(weights, (i + AHEAD,))
            prefetch(member, (i + AHEAD,))
        add_to(sums, (member[i], 0), (four(1, x[i], y[i], z[i]) - origin) * (weights[i] + _TINY))
    for axis in range(3, len(positions)):
        row = positions[axis, start:]
        for i in range(len(weights)):
            sums[member[i], 1 + axis] += (row[i] - positions[axis, 0]) * (weights[i] + _TINY)
