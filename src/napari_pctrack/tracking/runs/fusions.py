"""Splits and merges of tracked spots, with their light taken from the pixels."""

import numpy as np
import pandas as pd

from napari_pctrack.kernels.elementary import exp
from napari_pctrack.kernels.jit import inline, inner, kernel
from napari_pctrack.kernels.threads import in_parallel
from napari_pctrack.movie import Movie
from napari_pctrack.table import numbers_in
from napari_pctrack.tracking.linking.branching import with_branches
from napari_pctrack.tracking.runs.jobs import Setup

_FULL_SCALES = 2 ** np.arange(8, 17, 2) - 1  # of cameras
_REACH = 2.7  # usual widths around a spot: all but a few per cent of its light, and some background


def branched(tracks: pd.DataFrame, setup: Setup, movie: Movie, notes: list[str]) -> pd.DataFrame:
    model, sign = setup.model, np.sign(setup.observations.units.scale)
    size, flat = np.sqrt(tracks["spot_width"] * tracks["spot_length"]).to_numpy(), 3 - model.axes
    widths, places = size[:, None] * (model.sigma / model.sigma[0])[::-1], np.nan_to_num(numbers_in(tracks, "zyx"))
    heights, radii = tracks["brightness"].to_numpy(copy=True), np.ceil(_REACH * model.sigma[::-1]).astype(np.int64)
    saturated = np.zeros(len(tracks), bool)  # and so their light is not known
    by_frame = tracks.groupby("frame").indices

    def measure(frame: int) -> None:
        rows = by_frame[frame]
        counts = movie[frame][(None,) * flat]
        peaks = counts[tuple(places[rows].round().astype(int).clip(0, np.array(counts.shape) - 1).T)]
        if (full := (peaks[:, None] == _FULL_SCALES).any(axis=1)).any():
            saturated[rows] = full & (peaks == counts.max())
        pixels = np.multiply(counts, sign, dtype=np.float32, order="C")
        heights[rows] += _unexplained(pixels, places[rows], widths[rows], heights[rows], radii)

    in_parallel(measure, by_frame, setup.threads)
    return with_branches(tracks, widths[:, flat:], np.where(saturated, np.nan, heights * size**2), notes, heights)


@kernel
def _unexplained(
    pixels: np.ndarray, places: np.ndarray, widths: np.ndarray, heights: np.ndarray, radii: np.ndarray
) -> np.ndarray:
    """The height that is left at each spot when all are taken from `pixels`. Vectors run (z, y, x).

    On a fused spot a second filter may hold a part of the light, though its points are in no track.
    """
    left, bells = np.empty(len(places)), np.empty((3, max(pixels.shape)))
    for spot in range(len(places)):
        slices, rows, columns = _bells(places[spot], widths[spot], radii, pixels.shape, bells)
        for k in range(*slices):
            for j in range(*rows):
                for i in range(*columns):
                    pixels[k, j, i] -= heights[spot] * bells[0, k] * bells[1, j] * bells[2, i]
    for spot in range(len(places)):
        slices, rows, columns = _bells(places[spot], widths[spot], radii, pixels.shape, bells)
        count, shares, squares, light, products = 1e-9, 0.0, 0.0, 0.0, 0.0
        for k in range(*slices):
            for j in range(*rows):
                for i in range(*columns):
                    if np.isfinite(pixels[k, j, i]):
                        share = bells[0, k] * bells[1, j] * bells[2, i]
                        count, shares, squares = count + 1, shares + share, squares + share * share
                        light, products = light + pixels[k, j, i], products + share * pixels[k, j, i]
        left[spot] = (products - shares * light / count) / max(squares - shares**2 / count, 1e-9)  # over any level
    return left


@inner
def _bells(
    place: np.ndarray, width: np.ndarray, radii: np.ndarray, shape: tuple[int, ...], bells: np.ndarray
) -> tuple[tuple[int, int], ...]:
    """The spot's range along each axis. Fills in `bells` there."""
    for axis in range(3):
        for index in range(*_span(place[axis], radii[axis], shape[axis])):
            bells[axis, index] = exp(np.float32(-0.5 * ((index - place[axis]) / width[axis]) ** 2))
    return _span(place[0], radii[0], shape[0]), _span(place[1], radii[1], shape[1]), _span(place[2], radii[2], shape[2])


@inline
def _span(at: float, radius: int, size: int) -> tuple[int, int]:
    return max(round(at) - radius, 0), min(round(at) + radius + 1, size)
