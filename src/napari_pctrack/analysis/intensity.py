"""Each point's light above its local background, in every channel."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from napari_pctrack.analysis.points import as_table
from napari_pctrack.errors import PctrackError
from napari_pctrack.movie import Movie, as_movie
from napari_pctrack.settings import SPECS, PerAxis
from napari_pctrack.table import axes_of

TYPICAL_SIGMA = 1.5  # px: a diffraction-limited spot on a well-sampled camera
APERTURE, RING = 3, (3.5, 5)  # in spot widths. The aperture holds 99% of a Gaussian spot's light, or 97% in 3D
CLIP, CLIP_ROUNDS = 2.5, 6  # ring pixels this many standard deviations out are neighbours or hot pixels
LEAST_SHARE = 0.1  # of a spot's light that must be in the picture
BLOCK = 2**21  # pixels gathered at a time


def measure_intensities(tracks: pd.DataFrame, movie: Any, spot_sigma: PerAxis | None = None) -> pd.DataFrame:
    """The tracks with a column `intensity_C` for each channel C: counts summed over the spot, less the background.

    Light beyond the picture's edge, or in missing pixels, is made up for as if the spot were Gaussian.
    Values that the table holds already are kept, so that after an edit only the new points are measured.
    """
    tracks, movie = as_table(tracks), as_movie(movie)
    names = intensity_columns(movie)
    values = tracks.reindex(columns=names).to_numpy(float, copy=True)
    blank = np.flatnonzero(np.isnan(values).any(axis=1))
    for rows, found in _by_frame(tracks.iloc[blank], movie, spot_sigma):
        values[blank[rows]] = found
    return tracks.assign(**dict(zip(names, values.T, strict=True)))


def intensity_columns(movie: Movie) -> list[str]:
    return [f"intensity_{channel}" for channel in range(movie.channels)]


def _by_frame(
    tracks: pd.DataFrame, movie: Movie, spot_sigma: PerAxis | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each frame, the numbers of its rows and their values (rows, channels)."""
    axes = axes_of(tracks)
    if len(movie.shape) - 1 != len(axes):
        raise PctrackError(f"The tracks are {len(axes)}D and {movie.name} is not. Choose the movie they came from.")
    sigma = np.atleast_1d(SPECS["spot_sigma"].check("spot_sigma", spot_sigma) or TYPICAL_SIGMA)
    if len(sigma) not in (1, len(axes)):
        raise PctrackError(f"spot_sigma has {len(sigma)} values. Give one, or one for each of {', '.join(axes)}.")
    sigma = np.maximum(np.broadcast_to(sigma, len(axes)), 0.6)  # narrower spots still spill into the next pixel
    # No window needs to be larger than the picture.
    reach = np.minimum(np.ceil(RING[1] * sigma).astype(int), movie.shape[1:])
    offsets = np.indices(2 * reach + 1).reshape(len(axes), -1).T - reach
    channels = [movie.with_channel(channel) for channel in range(movie.channels)]
    positions = tracks[axes].to_numpy(float)
    in_view = ((positions >= -0.5) & (positions < np.array(movie.shape[1:]) - 0.5)).all(axis=1)
    for frame, rows in tracks.groupby(tracks["frame"].to_numpy()).indices.items():
        rows = rows[in_view[rows]]
        if 0 <= frame < len(movie) and rows.size:
            blocks = np.array_split(positions[rows], min(len(rows), -(-len(rows) * len(offsets) // BLOCK)))
            images = [channel[int(frame)] for channel in channels]
            yield rows, np.vstack([_light(images, block, offsets, sigma) for block in blocks])


def _light(images: list[np.ndarray], positions: np.ndarray, offsets: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    shape = images[0].shape
    pixels = [np.rint(positions[:, [axis]]).astype(int) + offsets[:, axis] for axis in range(len(shape))]
    squared = sum(((pixels[axis] - positions[:, [axis]]) / sigma[axis]) ** 2 for axis in range(len(shape)))
    inside = np.logical_and.reduce([(along >= 0) & (along < size) for along, size in zip(pixels, shape, strict=True)])
    where = np.ravel_multi_index(pixels, shape, mode="clip")
    aperture, ring = squared <= APERTURE**2, (squared > RING[0] ** 2) & (squared <= RING[1] ** 2)
    profile = np.exp(-squared / 2) * aperture
    light = []
    for image in images:
        values = image.ravel()[where].astype(float)
        present = inside & np.isfinite(values)
        level = _clipped_mean(values, ring & present)
        if (bare := np.isnan(level[:, 0])).any():
            level[bare] = _fitted_level(values[bare], profile[bare], (aperture & present)[bare])
        total = np.where(aperture & present, values - level, 0).sum(axis=1)
        share = (profile * present).sum(axis=1) / profile.sum(axis=1)
        light.append(total / np.where(share >= LEAST_SHARE, share, np.nan))
    return np.column_stack(light)


def _fitted_level(values: np.ndarray, profile: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Where a mask has taken all the ring: the offset of the bell that fits the pixels that are left."""

    def mean(each: np.ndarray) -> np.ndarray:
        return np.where(counted, each, 0).sum(axis=1, keepdims=True) / counted.sum(axis=1, keepdims=True)

    with np.errstate(invalid="ignore", divide="ignore"):
        centred = profile - mean(profile)
        return mean(values) - mean(profile) * mean(centred * values) / mean(centred**2)


def _clipped_mean(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Not the median, which for whole counts is off by up to half a count in every pixel of the aperture."""
    values = np.where(counted, values, 0)
    with np.errstate(invalid="ignore"):  # a ring with no pixel gives NaN
        for _ in range(CLIP_ROUNDS):
            count = counted.sum(axis=1, keepdims=True)
            mean = (values * counted).sum(axis=1, keepdims=True) / count
            squares = (values - mean) ** 2
            counted = counted & (squares <= CLIP**2 * (squares * counted).sum(axis=1, keepdims=True) / count)
    return mean
