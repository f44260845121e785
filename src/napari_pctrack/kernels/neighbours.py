"""Which spots lie near which, in time proportional to their number."""

import numpy as np

from napari_pctrack.kernels.jit import inner, kernel


@kernel
def pairs_within(first: np.ndarray, second: np.ndarray, radius: float) -> np.ndarray:
    """Rows (i, j), in order of i, for which first[i] and second[j] are within `radius` in x and y."""
    left, right, top, bottom = _bounds(second)
    side = max(radius, np.sqrt((right - left) * (bottom - top) / max(len(second), 1)))
    columns, rows = int((right - left) / side) + 1, int((bottom - top) / side) + 1
    latest, earlier = np.empty(rows * columns, np.int64), np.empty(len(second), np.int64)  # a linked list in each cell
    for cell in range(len(latest)):
        latest[cell] = -1
    for j in range(len(second)):
        cell = _cell(second[j, 1] - top, side, rows) * columns + _cell(second[j, 0] - left, side, columns)
        earlier[j], latest[cell] = latest[cell], j
    count = 4 * len(first)
    while True:  # once more, if there was too little room
        pairs, count = np.empty((count, 2), np.int64), 0
        for i in range(len(first)):
            x, y = first[i, 0], first[i, 1]
            start, stop = _cell(x - radius - left, side, columns), _cell(x + radius - left, side, columns) + 1
            for row in range(_cell(y - radius - top, side, rows), _cell(y + radius - top, side, rows) + 1):
                for cell in range(row * columns + start, row * columns + stop):
                    j = latest[cell]
                    while j >= 0:
                        if (second[j, 0] - x) ** 2 + (second[j, 1] - y) ** 2 <= radius**2:
                            if count < len(pairs):
                                pairs[count, 0], pairs[count, 1] = i, j
                            count += 1
                        j = earlier[j]
        if count <= len(pairs):
            return pairs[:count]


@inner
def _bounds(positions: np.ndarray) -> tuple[float, float, float, float]:
    if not len(positions):
        return 0.0, 0.0, 0.0, 0.0
    left, right, top, bottom = np.inf, -np.inf, np.inf, -np.inf
    for i in range(len(positions)):
        x, y = np.float64(positions[i, 0]), np.float64(positions[i, 1])
        left, right, top, bottom = min(left, x), max(right, x), min(top, y), max(bottom, y)
    return left, right, top, bottom


@inner
def _cell(offset: float, side: float, cells: int) -> int:
    return min(max(int(offset * (1 / side)), 0), cells - 1)


@kernel
def positions_of(records: np.ndarray) -> np.ndarray:
    positions = np.empty((len(records), 3), np.float32)
    for row in range(len(records)):
        for axis in range(3):
            positions[row, axis] = records[row].position[axis]
    return positions


@kernel
def nearest(positions: np.ndarray, sigma: np.ndarray, limit: float) -> np.ndarray:
    """Each position's distance to the next, in spot widths, up to `limit`."""
    distances = np.empty(len(positions), np.float64)
    for i in range(len(positions)):
        distances[i] = limit
    pairs = pairs_within(positions, positions, limit * max(sigma[0], sigma[1]))
    for pair in range(len(pairs)):
        i, j, squares = pairs[pair, 0], pairs[pair, 1], 0.0
        if i != j:
            for axis in range(3):
                squares += ((positions[i, axis] - positions[j, axis]) / sigma[axis]) ** 2
            distances[i] = min(distances[i], np.sqrt(squares))
    return distances
