"""What lies beneath the spots, estimated on square tiles."""

import numpy as np

from napari_pctrack.kernels.elementary import ONE
from napari_pctrack.kernels.jit import inline, inner, kernel
from napari_pctrack.kernels.lanes import LANES, at_least, at_most, load, store
from napari_pctrack.models.blur import BLUR_REACH, blur, mirror

_TILE_WIDTHS = 2.3  # a tile's side, in spot widths: a spot then fills two of the five tiles that a median sees
_SMALLEST_TILE, _ROUNDING = 3, 0.2  # px: smaller tiles cost time, and rounding up a near miss blurs edges
_LARGE_TILE = 8  # px. Few so large are free of spots in a crowd, so each takes the median of its nine parts
_MEDIAN_NOISE = 0.2  # of a tile's variance: the power of the running median that noise alone hardly ever reaches
_SMOOTH_TILES = 3.5  # the blur where the background is even: it quiets the median, and still follows a cell's shading
_NEAR_TILES = 1.5  # that for a local power: enough tiles for a variance, few enough to follow an edge
_WIDE_QUIETER = 2.5  # how much less the power of the dips varies by chance, once blurred again
BACKGROUND_REACH = 12  # spot widths around a place that its background depends on, nearly all: five tiles
_ZERO, _MOST_LIGHT = np.float32(0), np.float32(1e9)  # what is not below that is missing
_CLUTTER_NOISE = 1.3  # likewise for the local power of the dips, in excess of 1


def tile_for(sigma: float) -> int:
    tile = max(_SMALLEST_TILE, int(np.ceil(_TILE_WIDTHS * sigma - _ROUNDING)))
    return tile if tile < _LARGE_TILE else 3 * round(tile / 3)


@kernel
def tile_means(image: np.ndarray, tile: int) -> np.ndarray:
    """The mean of each square of pixels, less the missing ones. A square with none repeats its neighbour."""
    rows, columns = image.shape
    means = np.empty((-(-rows // tile), -(-columns // tile)), np.float32)
    room, whole = np.empty((2, columns), np.float32), True
    for row in range(len(means)):
        whole &= _means_of_strip(image[row * tile : row * tile + tile], tile, room[0], room[1], means[row])
    if not whole:
        _fill_gaps(means)
    return means


@inner
def _means_of_strip(strip: np.ndarray, tile: int, down: np.ndarray, along: np.ndarray, means: np.ndarray) -> bool:
    """Says whether no pixel was missing. `down` and `along` are scratch."""
    rows, columns = strip.shape
    for j in range(rows):
        for i in range(columns):
            down[i] = (down[i] if j else _ZERO) + strip[j, i]
    missing = 0
    for i in range(columns):
        along[i] = down[i]
        missing += not abs(down[i]) < _MOST_LIGHT
    for k in range(1, tile):
        ahead = down[k:]
        for i in range(len(ahead)):
            along[i] += ahead[i]
    area, start = np.float32(rows * tile), np.uint64(0)
    for column in range(len(means)):
        means[column], start = along[start] / area, start + np.uint64(tile)
    for column in range(0 if missing else len(means) - 1, len(means)):  # the last may be cut short
        if column == len(means) - 1 or not abs(along[column * tile]) < _MOST_LIGHT:
            light = count = _ZERO
            for i in range(column * tile, min(column * tile + tile, columns)):
                below = _ZERO
                for j in range(rows):
                    if abs(strip[j, i]) < _MOST_LIGHT:
                        below, count = below + strip[j, i], count + ONE
                light += below
            means[column] = light / count
    return not missing


@kernel
def _tile_medians(image: np.ndarray, tile: int) -> np.ndarray:
    parts = tile_means(image, tile // 3)
    rows, columns = parts.shape
    medians, three = np.empty((-(-rows // 3), -(-columns // 3)), np.float32), np.empty(3, np.float32)
    for cell in range(medians.size):
        row, column = cell // medians.shape[1], cell % medians.shape[1]
        for k in range(3):
            line, i = parts[mirror(3 * row + k, rows)], 3 * column
            three[k] = _median_of_three(line[i], line[mirror(i + 1, columns)], line[mirror(i + 2, columns)])
        medians[row, column] = _median_of_three(three[0], three[1], three[2])
    return medians


@inner
def _fill_gaps(means: np.ndarray) -> None:
    """Give each NaN the nearest value in its row, else the value above or below it, else 0."""
    rows, columns = means.shape
    for j in range(rows):
        for i in range(1, columns):
            if np.isnan(means[j, i]):
                means[j, i] = means[j, i - 1]
        if np.isnan(means[j, 0]):
            for i in range(columns - 2, -1, -1):
                if np.isnan(means[j, i]):
                    means[j, i] = means[j, i + 1]
    for j in range(rows):
        if np.isnan(means[j, 0]):
            source = j - 1 if j else 0
            while source < rows - 1 and np.isnan(means[source, 0]):
                source += 1
            for i in range(columns):
                means[j, i] = 0 if np.isnan(means[source, i]) else means[source, i]


@kernel
def background(
    image: np.ndarray, still: np.ndarray, base: np.float32, gain: np.float32, floor: np.float32, tile: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each tile's level in an image that lacks its still part, and the factor by which clutter raises its variance.

    `still` holds that part's tile means. The three numbers are a Camera's.
    """
    # A running median drops spots and keeps edges, but is noisy. Smooth it wherever it varies no more than noise would.
    means = tile_means(image, tile)
    usual = means if tile < _LARGE_TILE else _tile_medians(image, tile)
    levels, other = _median_down(_median_along(usual)), _median_along(_median_down(usual))
    level, work, mean = levels.reshape(-1), other.reshape(-1), means.reshape(-1)
    for i in range(len(level)):
        level[i] = np.float32(0.5) * (level[i] + work[i])
    smooth = _blur_with_slopes(levels, _SMOOTH_TILES).reshape(-1)
    for i in range(len(level)):
        work[i] = level[i] - smooth[i]
    lost = _blur_with_slopes(other, _SMOOTH_TILES).reshape(-1)  # a blur flattens hills; a second one puts them back
    for i in range(len(level)):
        smooth[i] += lost[i]
        work[i] = (level[i] - smooth[i]) ** 2
    detail = blur(other, _NEAR_TILES).reshape(-1)
    under, area = still.reshape(-1), np.float32(tile * tile)
    for i in range(len(level)):
        noise = at_least(base + gain * (under[i] + at_least(level[i], smooth[i])), floor)
        noise = np.float32(_MEDIAN_NOISE) * noise / area
        level[i] += (smooth[i] - level[i]) * noise / at_least(detail[i], noise)
        level[i] += gain / (np.float32(6) * area)  # by which a Poisson count's mean exceeds its median
        variance = at_least(base + gain * (under[i] + level[i]), floor)
        work[i] = np.float32(2) * at_most(mean[i] - level[i], 0) ** 2 * area / variance
    # Spots only add light, so dips below the background measure what else disturbs it: texture and edges.
    # A near measure follows edges; a wide one fills the holes that chance leaves in that.
    local = blur(other, _NEAR_TILES)
    near, wide = local.reshape(-1), blur(local, _SMOOTH_TILES).reshape(-1)
    for i in range(len(level)):
        work[i] = at_least(
            at_least(near[i] - np.float32(_CLUTTER_NOISE), wide[i] - np.float32(_CLUTTER_NOISE / _WIDE_QUIETER)), 1
        )
    return levels, other


@kernel
def _blur_with_slopes(image: np.ndarray, sigma: float) -> np.ndarray:
    """A blur that takes slopes to go on beyond the edges. A mirror would leave a rim there, and spots on it."""
    rows, columns = image.shape
    margin = int(BLUR_REACH * sigma)
    padded = np.empty((rows + 2 * margin, columns + 2 * margin), np.float32)
    for j in range(-margin, rows + margin):
        line, edge, opposite = padded[j + margin, margin:], image[min(max(j, 0), rows - 1)], image[mirror(j, rows)]
        for i in range(columns):
            line[i] = edge[i] + edge[i] - opposite[i]
        for k in range(1, margin + 1):
            padded[j + margin, margin - k] = 2 * line[0] - line[mirror(k, columns)]
            line[columns - 1 + k] = 2 * line[columns - 1] - line[mirror(columns - 1 + k, columns)]
    smooth, result = blur(padded, sigma), np.empty(image.shape, np.float32)
    for j in range(rows):
        line = smooth[j + margin, margin:]
        for i in range(columns):
            result[j, i] = line[i]
    return result


@inline
def _at_edge(value: float, next: float, beyond: float) -> float:
    """Tukey's rule for the end of a running median: it follows a slope, and still drops a spot."""
    return _median_of_three(next, next + next - beyond, value)


@inline
def _median_of_three(a: float, b: float, c: float) -> float:
    return at_least(at_most(a, b), at_most(at_least(a, b), c))


@inline
def _median_of_five(a: float, b: float, c: float, d: float, e: float) -> float:
    low, high = at_least(at_most(a, b), at_most(c, d)), at_most(at_least(a, b), at_least(c, d))
    return _median_of_three(low, high, e)


@kernel
def _median_down(image: np.ndarray) -> np.ndarray:
    result, rows = np.empty(image.shape, np.float32), len(image)
    for j in range(rows):
        a, b, c = image[mirror(j - 2, rows)], image[mirror(j - 1, rows)], image[j]
        d, e, line = image[mirror(j + 1, rows)], image[mirror(j + 2, rows)], result[j]
        for i in range(len(line)):
            line[i] = _median_of_five(a[i], b[i], c[i], d[i], e[i])
    for j, inward in ((0, 1), (rows - 1, -1)):
        for i in range(image.shape[1] if rows > 4 else 0):
            result[j, i] = _at_edge(image[j, i], result[j + inward, i], result[j + 2 * inward, i])
    return result


@kernel
def _median_along(image: np.ndarray) -> np.ndarray:
    result, columns = np.empty(image.shape, np.float32), image.shape[1]
    a = np.empty(columns + 4, np.float32)
    b, c, d, e = a[1:], a[2:], a[3:], a[4:]
    for j in range(len(image)):
        for i in range(columns):
            c[i] = image[j, i]
        for i in (0, 1, columns + 2, columns + 3):
            a[i] = c[mirror(i - 2, columns)]
        line = result[j]
        for i in range(columns):
            line[i] = _median_of_five(a[i], b[i], c[i], d[i], e[i])
        if columns > 4:
            line[0], line[-1] = _at_edge(c[0], line[1], line[2]), _at_edge(c[columns - 1], line[-2], line[-3])
    return result


@inline
def between(pixel: int, tile: int, tiles: int) -> tuple[int, int, np.float32]:
    """The tiles whose centres lie on each side of a pixel, and the second one's share."""
    at = (pixel + 0.5) / tile - 0.5
    first = max(min(int(at), tiles - 2), 0)
    return first, min(first + 1, tiles - 1), np.float32(at - first)


@kernel
def widened(tiles: np.ndarray, tile: int, columns: int) -> np.ndarray:
    """Each row of tiles, interpolated to so many pixels, and some to spare."""
    count = tiles.shape[1]
    starts, shares = np.empty(count + 1, np.int64), np.empty(columns + LANES, np.float32)
    for column in range(count + 1):
        starts[column] = columns
    for i in range(columns + LANES - 1, -1, -1):
        before, _, shares[i] = between(i, tile, count)
        starts[before] = min(i, columns)
    wide = np.empty((len(tiles), columns + LANES), np.float32)
    for row in range(len(tiles)):
        for column in range(max(count - 1, 1)):
            left, right = tiles[row, column], tiles[row, min(column + 1, count - 1)]
            for i in range(starts[column], starts[column + 1], LANES):  # the next stretch writes over any too many
                store(wide, (row, np.uint64(i)), left + load(shares, (np.uint64(i),)) * (right - left))
    return wide
