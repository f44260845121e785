"""Shapes, Labels and Points layers in the movie's pixels, whatever their own transforms."""

import numpy as np
import pandas as pd
from napari.layers import Labels, Layer, Points, Shapes
from scipy.ndimage import affine_transform
from skimage.draw import polygon2mask

from napari_pctrack.errors import PctrackError
from napari_pctrack.gui.canvas.placement import Placement, transformed, world_matrix
from napari_pctrack.settings import Settings
from napari_pctrack.table import axes_of

ELLIPSE_CORNERS = 90


def region_mask(layer: Shapes | Labels, place: Placement, shape: tuple[int, ...]) -> np.ndarray:
    """The pixels that a layer covers in a movie of this shape. A region drawn in one frame holds for all."""
    mask = _inside_shapes(layer, place, shape) if isinstance(layer, Shapes) else _labelled(layer, place, shape)
    if not mask.any():
        raise PctrackError(
            f"{layer.name} covers no part of the movie. Draw an area in it, or set Region to the whole picture."
        )
    return mask


def starts_from(layer: Points, place: Placement, frame: int) -> np.ndarray:
    """Rows (frame, [z,] y, x). Points that have no time axis count for the frame on screen."""
    if not len(layer.data):
        raise PctrackError(f"{layer.name} has no points. Add one on each spot that you want to follow.")
    return in_pixels(layer.data, layer, place, frame)


def tracks_within(tracks: pd.DataFrame, settings: Settings, region: np.ndarray | None) -> set[int]:
    """The ids of the tracks that lie wholly in the range of frames, and mostly in the region."""
    last = np.inf if settings.last_frame is None else settings.last_frame
    inside = tracks["frame"].between(settings.first_frame, last).groupby(tracks["track_id"]).all()
    if region is not None:
        pixels = np.rint(tracks[axes_of(tracks)[-region.ndim :]].fillna(0).to_numpy()).astype(int)
        covered = region[tuple(np.clip(pixels, 0, np.array(region.shape) - 1).T)]
        inside &= pd.Series(covered, tracks.index).groupby(tracks["track_id"]).mean() > 0.5
    return set(inside.index[inside].tolist())


def in_pixels(data: np.ndarray, layer: Layer, place: Placement, frame: int = 0) -> np.ndarray:
    world = place.world(np.tile([frame] + [0] * (len(place.columns) - 1), (len(data), 1)))
    shared = min(layer.ndim, len(place.axes))
    world[:, -shared:] = transformed(np.asarray(data, float), world_matrix(layer))[:, -shared:]
    return place.pixels(world)


def _inside_shapes(layer: Shapes, place: Placement, shape: tuple[int, ...]) -> np.ndarray:
    """Outlines reach through all slices."""
    mask = np.zeros(shape[-2:], bool)
    for corners, kind in zip(layer.data, layer.shape_type, strict=True):
        outline = in_pixels(corners, layer, place)[:, -2:]
        if kind == "ellipse":  # napari keeps the corners of its box
            angles = np.linspace(0, 2 * np.pi, ELLIPSE_CORNERS)
            sides = np.array([outline[1] - outline[0], outline[3] - outline[0]])
            outline = outline.mean(axis=0) + np.column_stack([np.cos(angles), np.sin(angles)]) @ sides / 2
        if kind not in ("line", "path"):
            mask |= polygon2mask(mask.shape, outline)
    return mask


def _labelled(layer: Labels, place: Placement, shape: tuple[int, ...]) -> np.ndarray:
    """Labels in several slices make a 3D region; those in one slice reach through all."""
    labels = layer.data[0] if layer.multiscale else layer.data
    letters = place.axes[-layer.ndim :].rjust(layer.ndim, "P")
    kept = [axis for axis, letter in enumerate(letters) if letter in "ZYX"]
    painted = np.asarray(np.any(labels, axis=tuple(set(range(layer.ndim)) - set(kept))))
    if painted.ndim == 3 and painted.any(axis=(1, 2)).sum() <= 1:
        painted, kept = painted.max(axis=0), kept[1:]

    # The affine map from the movie's pixels to those of the labels, found from where it takes the unit steps.
    dims, shared = painted.ndim, min(layer.ndim, len(place.axes))
    steps = np.zeros((dims + 1, len(place.columns)))
    steps[1:, -dims:] = np.eye(dims)
    world = np.zeros((dims + 1, layer.ndim))
    world[:, -shared:] = place.world(steps)[:, -shared:]
    origin, *tips = transformed(world, np.linalg.inv(world_matrix(layer)))[:, kept]
    return affine_transform(painted, (np.array(tips) - origin).T, origin, shape[-dims:], order=0, mode="grid-constant")
