"""Splits and merges of tracked spots, with their light taken from the pixels."""

import numpy as np
import pandas as pd

from napari_pctrack.movie import Movie
from napari_pctrack.table import axes_of
from napari_pctrack.tracking.linking.branching import with_branches
from napari_pctrack.tracking.state.model import Model

_FULL_SCALES = 2 ** np.arange(8, 17, 2) - 1  # of cameras
_REACH = 2.7  # usual widths around a spot: all but a few per cent of its light, and some background


def branched(tracks: pd.DataFrame, movie: Movie, model: Model, dark_spots: bool, notes: list[str]) -> pd.DataFrame:
    size = np.sqrt(tracks["spot_width"] * tracks["spot_length"]).to_numpy()
    widths = size[:, None] * (model.sigma / model.sigma[0])[: model.axes][::-1]
    heights, places = tracks["brightness"].to_numpy(copy=True), tracks[axes_of(tracks)].to_numpy()
    radii = np.ceil(_REACH * model.sigma[: model.axes][::-1]).astype(int)
    saturated = np.zeros(len(tracks), bool)  # and so their light is not known
    for frame, rows in tracks.groupby("frame").indices.items():
        counts = movie[frame]
        peaks = counts[tuple(places[rows].round().astype(int).clip(0, np.array(counts.shape) - 1).T)]
        saturated[rows] = np.isin(peaks, _FULL_SCALES) & (peaks == counts.max())
        pixels = counts.astype(np.float32) * (-1 if dark_spots else 1)
        heights[rows] += _unexplained(pixels, places[rows], widths[rows], heights[rows], radii)
    return with_branches(tracks, widths, np.where(saturated, np.nan, heights * size**2), notes, heights)


def _unexplained(
    pixels: np.ndarray, places: np.ndarray, widths: np.ndarray, heights: np.ndarray, radii: np.ndarray
) -> np.ndarray:
    """The height that is left at each spot when all are taken away.

    On a fused spot a second filter may hold a part of the light, though its points are in no track.
    """
    count = len(places)
    index, bell, inside = np.zeros((count, 1), int), np.ones((count, 1), np.float32), np.ones((count, 1), bool)
    for axis, (size, radius) in enumerate(zip(pixels.shape, radii, strict=True)):
        at = places[:, axis, None].round().astype(int) + np.arange(-radius, radius + 1)
        profile = np.exp(-0.5 * ((at - places[:, axis, None]) / widths[:, axis, None]) ** 2).astype(np.float32)
        index = (index[:, :, None] * size + at.clip(0, size - 1)[:, None]).reshape(count, -1)
        bell = (bell[:, :, None] * profile[:, None]).reshape(count, -1)
        inside = (inside[:, :, None] & ((at >= 0) & (at < size))[:, None]).reshape(count, -1)
    rest = pixels.ravel()
    np.subtract.at(rest, index.ravel(), (bell * inside * heights[:, None].astype(np.float32)).ravel())
    inside &= np.isfinite(patches := rest[index])
    shape = (bell - ((bell * inside).sum(axis=1) / inside.sum(axis=1).clip(1))[:, None]) * inside
    return (shape * np.where(inside, patches, 0)).sum(axis=1) / (shape**2).sum(axis=1).clip(1e-9)
