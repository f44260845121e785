"""The one step in which pcSIR differs from SIR: which points the likelihood is asked about."""

from typing import NamedTuple

import numpy as np

from napari_pctrack.filtering.jit import inner, part

# A cell's key is its indices times these odd numbers, summed modulo 2**64. Only occupied cells take memory.
_STRIDES = tuple(np.uint64(int(np.sqrt(prime) % 1 * 2**52) * 2**12 + 2 * prime + 1) for prime in (2, 3, 7, 11, 13, 19))
MAX_AXES = len(_STRIDES)
BLOCK = 1024  # particles at a time, so that what one pass leaves for the next stays in the fastest cache
_TINY = 1e-30  # added to each weight, so that a bin of weightless particles still has a centre


class Bins(NamedTuple):
    """Room for grouping a cloud. The first `count` dummies and masses are valid, as `group` returned."""

    member: np.ndarray  # (particles,): each particle's bin
    dummies: np.ndarray  # (axes, bins)
    mass: np.ndarray  # (bins,): the weight in each
    table: np.ndarray  # a hash table from key to 1 + bin, left empty between calls
    slots: np.ndarray  # (bins,): where each stands in the table
    keys: np.ndarray  # (bins,)
    sums: np.ndarray  # (bins, 1 + axes): weight, and weight times position
    block: np.ndarray  # keys of the particles in hand


def make_bins(axes: int, particles: int) -> Bins:
    return Bins(
        np.empty(particles, np.uint32),
        np.empty((axes, particles), np.float32),
        np.empty(particles, np.float32),
        np.zeros(4 << int(particles).bit_length(), np.uint32),
        np.empty(particles, np.uint64),
        np.empty(particles, np.uint64),
        np.empty((particles, 1 + axes)),
        np.empty(BLOCK, np.uint64),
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
    axes, count = len(positions), 0
    for start in range(0, len(weights), BLOCK):
        stop = min(start + BLOCK, len(weights))
        keys = bins.block[: stop - start]
        _cell_keys(positions, start, size, keys)
        count = _enter(keys, positions, weights, start, count, bins)
    for b in range(count):
        bins.table[bins.slots[b]] = 0
        bins.mass[b] = bins.sums[b, 0]
        for axis in range(axes):
            centre = bins.sums[b, 1 + axis] / bins.sums[b, 0]
            if at_centre:
                centre = (np.floor((centre + 0.5) / size[axis]) + 0.5) * size[axis] - 0.5
            bins.dummies[axis, b] = centre
    return count


@part
def _cell_keys(positions: np.ndarray, start: int, size: np.ndarray, keys: np.ndarray) -> None:
    for i in range(len(keys)):
        keys[i] = 0
    for axis in range(len(positions)):
        row, scale, stride = positions[axis, start:], np.float32(1 / size[axis]), _STRIDES[axis]
        for i in range(len(keys)):
            keys[i] += np.uint64(np.int32(np.floor((row[i] + np.float32(0.5)) * scale))) * stride


@part
def _enter(keys: np.ndarray, positions: np.ndarray, weights: np.ndarray, start: int, count: int, bins: Bins) -> int:
    """Number the cells in the order in which they are first met, and add each particle to its own."""
    table, known, sums, one = bins.table, bins.keys, bins.sums, np.uint64(1)
    member, weights, x, y = bins.member[start:], weights[start:], positions[0, start:], positions[1, start:]
    mask = np.uint64(len(table) - 1)
    for i in range(len(keys)):
        key = keys[i]
        slot = (key >> np.uint64(32)) & mask
        while table[slot] and known[table[slot] - one] != key:
            slot = (slot + one) & mask
        if not table[slot]:
            table[slot], known[count], bins.slots[count] = count + 1, key, slot
            for column in range(sums.shape[1]):
                sums[count, column] = 0
            count += 1
        b, weight = table[slot] - one, weights[i] + _TINY
        member[i] = b
        sums[b, 0] += weight
        sums[b, 1] += weight * x[i]
        sums[b, 2] += weight * y[i]
    for axis in range(2, len(positions)):
        row = positions[axis, start:]
        for i in range(len(keys)):
            sums[member[i], 1 + axis] += (weights[i] + _TINY) * row[i]
    return count
