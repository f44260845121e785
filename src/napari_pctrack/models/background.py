"""What lies beneath the spots, estimated on square tiles."""

import numpy as np

from napari_pctrack.kernels.jit import inline, kernel, part
from napari_pctrack.models.blur import BLUR_REACH, blur, mirror

_TILE_WIDTHS = 2.3  # a tile's side, in spot widths: a spot then fills two of the five tiles that a median sees
_SMALLEST_TILE, _ROUNDING = 3, 0.2  # px: smaller tiles cost time, and rounding up a near miss blurs edges
_LARGE_TILE = 8  # px. Few so large are free of spots in a crowd, so each takes the median of its nine parts
_MEDIAN_NOISE = 0.2  # of a tile's variance: the power of the running median that noise alone hardly ever reaches
_SMOOTH_TILES = 3.5  # the blur where the background is even: it quiets the median, and still follows a cell's shading
_NEAR_TILES = 1.5  # that for a local power: enough tiles for a variance, few enough to follow an edge
_WIDE_QUIETER = 2.5  # how much less the power of the dips varies by chance, once blurred again
BACKGROUND_REACH = 12  # spot widths around a place that its background depends on, nearly all: five tiles
_CLUTTER_NOISE = 1.3  # likewise for the local power of the dips, in excess of 1


def tile_for(sigma: float) -> int:
    tile = max(_SMALLEST_TILE, int(np.ceil(_TILE_WIDTHS * sigma - _ROUNDING)))
    return tile if tile < _LARGE_TILE else 3 * round(tile / 3)


@kernel
def tile_means(image: np.ndarray, tile: int) -> np.ndarray:
    """The mean of each square of pixels, less the missing ones. A square with none repeats its neighbour."""
    rows, columns = image.shape
    means = np.empty((-(-rows // tile), -(-columns // tile)), np.float32)
    sums, counts = np.zeros(means.shape[1] * tile, np.float32), np.zeros(means.shape[1] * tile, np.float32)
    for row in range(len(means)):
        for i in range(columns):
            sums[i] = counts[i] = 0
        for j in range(row * tile, min(row * tile + tile, rows)):
            line = image[j]
            for i in range(columns):
                known = abs(line[i]) < np.float32(1e9)
                sums[i] += line[i] if known else np.float32(0)
                counts[i] += np.float32(known)
        for column in range(means.shape[1]):
            light = count = np.float32(0)
            for i in range(column * tile, column * tile + tile):
                light += sums[np.uint64(i)]
                count += counts[np.uint64(i)]
            means[row, column] = light / count
    _fill_gaps(means)
    return means


@kernel
def _tile_medians(image: np.ndarray, tile: int) -> np.ndarray:
    parts = tile_means(image, tile // 3)
    rows, columns = parts.shape
    medians, three = np.empty((-(-rows // 3), -(-columns // 3)), np.float32), np.empty(3, np.float32)
    for row, column in np.ndindex(medians.shape):
        for k in range(3):
            line, i = parts[mirror(3 * row + k, rows)], 3 * column
            three[k] = _median_of_three(line[i], line[mirror(i + 1, columns)], line[mirror(i + 2, columns)])
        medians[row, column] = _median_of_three(three[0], three[1], three[2])
    return medians


@part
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
    """Each tile's level in an image that lacks its `still` part, and the factor by which clutter raises its variance.

    The three numbers are a Camera's.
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
    under, area = tile_means(still, tile).reshape(-1), np.float32(tile * tile)
    for i in range(len(level)):
        noise = np.float32(_MEDIAN_NOISE) * max(base + gain * (under[i] + max(level[i], smooth[i])), floor) / area
        level[i] += (smooth[i] - level[i]) * noise / max(detail[i], noise)
        level[i] += gain / (np.float32(6) * area)  # by which a Poisson count's mean exceeds its median
        variance = max(base + gain * (under[i] + level[i]), floor)
        work[i] = np.float32(2) * min(mean[i] - level[i], np.float32(0)) ** 2 * area / variance
    # Spots only add light, so dips below the background measure what else disturbs it: texture and edges.
    # A near measure follows edges; a wide one fills the holes that chance leaves in that.
    local = blur(other, _NEAR_TILES)
    near, wide = local.reshape(-1), blur(local, _SMOOTH_TILES).reshape(-1)
    for i in range(len(level)):
        work[i] = max(
            near[i] - np.float32(_CLUTTER_NOISE), wide[i] - np.float32(_CLUTTER_NOISE / _WIDE_QUIETER), np.float32(1)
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
    smooth, result = blur(padded, sigma), np.empty_like(image)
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
    return max(min(a, b), min(max(a, b), c))


@inline
def _median_of_five(a: float, b: float, c: float, d: float, e: float) -> float:
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return _median_of_three(low, high, e)


@kernel
def _median_down(image: np.ndarray) -> np.ndarray:
    result, rows = np.empty_like(image), len(image)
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
    result, columns = np.empty_like(image), image.shape[1]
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
def _between(pixel: int, tile: int, tiles: int) -> tuple[int, int, float]:
    """The tiles whose centres lie on each side of a pixel, and the second one's share."""
    at = (pixel + 0.5) / tile - 0.5
    first = max(min(int(at), tiles - 2), 0)
    return first, min(first + 1, tiles - 1), at - first


@kernel
def enlarge(tiles: np.ndarray, tile: int, pixels: np.ndarray) -> None:
    """Bilinear interpolation."""
    rows, columns = pixels.shape
    before, after = np.empty(columns, np.uint32), np.empty(columns, np.uint32)
    shares, wide = np.empty(columns, np.float32), np.empty((len(tiles), columns), np.float32)
    for i in range(columns):
        before[i], after[i], shares[i] = _between(i, tile, tiles.shape[1])
    for row in range(len(tiles)):
        source, line = tiles[row], wide[row]
        for i in range(columns):
            line[i] = source[before[i]] + shares[i] * (source[after[i]] - source[before[i]])
    for j in range(rows):
        first, second, share = _between(j, tile, len(tiles))
        upper, lower, line, fraction = wide[first], wide[second], pixels[j], np.float32(share)
        for i in range(columns):
            line[i] = upper[i] + fraction * (lower[i] - upper[i])
