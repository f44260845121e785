"""Which spots lie near which, in time proportional to their number."""

import numpy as np

from napari_pctrack.kernels.jit import kernel


@kernel
def pairs_within(first: np.ndarray, second: np.ndarray, radius: float) -> np.ndarray:
    """Rows (i, j), in order of i, for which first[i] and second[j] are within `radius` in x and y."""
    pairs, count = np.empty((4 * len(first) + 4, 2), np.int64), 0
    if not len(second):
        return pairs[:0]
    left, top = second[:, 0].min(), second[:, 1].min()
    width, height = second[:, 0].max() - left, second[:, 1].max() - top
    side = max(radius, np.sqrt(width * height / len(second)))
    columns, rows = int(width / side) + 1, int(height / side) + 1
    latest, earlier = np.full((rows, columns), -1), np.empty(len(second), np.int64)  # a linked list in each cell
    for j in range(len(second)):
        cell = min(int((second[j, 1] - top) / side), rows - 1), min(int((second[j, 0] - left) / side), columns - 1)
        earlier[j], latest[cell] = latest[cell], j
    for i in range(len(first)):
        x, y = first[i, 0], first[i, 1]
        for row in range(max(int((y - radius - top) / side), 0), min(int((y + radius - top) / side) + 1, rows)):
            for column in range(
                max(int((x - radius - left) / side), 0), min(int((x + radius - left) / side) + 1, columns)
            ):
                j = latest[row, column]
                while j >= 0:
                    if (second[j, 0] - x) ** 2 + (second[j, 1] - y) ** 2 <= radius**2:
                        if count == len(pairs):
                            pairs = np.concatenate((pairs, pairs))
                        pairs[count, 0], pairs[count, 1] = i, j
                        count += 1
                    j = earlier[j]
    return pairs[:count]


@kernel
def nearest(positions: np.ndarray, sigma: np.ndarray, limit: float) -> np.ndarray:
    """Each position's distance to the next, in spot widths, up to `limit`."""
    distances = np.full(len(positions), limit)
    pairs = pairs_within(positions, positions, limit * max(sigma[0], sigma[1]))
    for pair in range(len(pairs)):
        i, j, squares = pairs[pair, 0], pairs[pair, 1], 0.0
        for axis in range(3):
            squares += ((positions[i, axis] - positions[j, axis]) / sigma[axis]) ** 2
        if i != j:
            distances[i] = min(distances[i], np.sqrt(squares))
    return distances
