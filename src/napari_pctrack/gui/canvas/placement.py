"""Between a movie's pixels, (frame, [z,] y, x), and napari's world, whatever the layer's axes and transform."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_pctrack.movie import Movie

NEAR_SLICES = 2.0  # about as far as a spot shows from its own slice


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a movie lies. Overlays take the axes and the transform of its layer."""

    axes: str  # a letter for each of the layer's axes
    to_world: np.ndarray  # the affine matrix from the layer's data coordinates
    units: tuple[Any, ...] | None = None
    channel: int = 0
    position: int = 0
    depth: float = np.inf  # slices
    shown_slice: float | None = None  # points near this slice are drawn in it, or napari would hide them

    @classmethod
    def of(cls, layer: Layer, movie: Movie) -> "Placement":
        axes = movie.origin.axes[: layer.ndim]  # the colours of an RGB layer are not an axis to napari
        if layer.data is movie.data:
            axes = "TZYX" if layer.ndim == 4 else "TYX"
        depth = movie.shape[1] if "Z" in axes else 1
        return cls(axes, world_matrix(layer), layer.units, movie.origin.channel, movie.origin.position, depth)

    @classmethod
    def in_pixels(cls, dims: int) -> "Placement":
        return cls("TZYX" if dims == 3 else "TYX", np.eye(dims + 2))

    @property
    def columns(self) -> list[int]:
        """Which of the layer's axes are frame, [z,] y, x."""
        return [self.axes.index(letter) for letter in "TZYX" if letter in self.axes]

    @property
    def suits_tracks_layer(self) -> bool:
        """napari's Tracks layer has three or four axes, time first."""
        return (
            len(self.axes) - self.axes.index("T") in (3, 4)
            and self.axes.endswith("YX")
            and "Z" not in self.axes.split("T")[0]
        )

    def embed(self, points: np.ndarray) -> np.ndarray:
        """Rows (frame, [z,] y, x) in the layer's data coordinates."""
        data = np.tile(
            [float(self.channel if letter == "C" else self.position) for letter in self.axes], (len(points), 1)
        )
        data[:, self.columns] = points
        if "Z" in self.axes:
            z = data[:, self.axes.index("Z")]
            if self.shown_slice is not None:
                z[np.abs(z - self.shown_slice) <= NEAR_SLICES] = self.shown_slice
            z[:] = np.clip(z, 0, self.depth - 1)  # a point beyond the stack would shift the slider's steps
        return data

    def world(self, points: np.ndarray) -> np.ndarray:
        return transformed(self.embed(points), self.to_world)

    def data(self, world: Any) -> np.ndarray:
        """World positions in the layer's data coordinates. napari aligns layers by their last axes."""
        return transformed(np.atleast_2d(world)[:, -len(self.axes) :], np.linalg.inv(self.to_world))

    def pixels(self, world: Any) -> np.ndarray:
        """World positions as rows (frame, [z,] y, x)."""
        points = self.data(world)[:, self.columns]
        points[:, 0] = np.rint(points[:, 0])
        return points

    def transform(self, first_axis: int = 0) -> dict[str, Any]:
        """The arguments that lay a layer on the movie."""
        matrix = self.to_world[first_axis:, first_axis:]
        plain = np.diag([*np.linalg.norm(matrix[:-1, :-1], axis=0), 1])
        plain[:, -1] = matrix[:, -1]
        return {
            "scale": np.diag(plain)[:-1],
            "translate": plain[:-1, -1],
            "affine": np.round(matrix @ np.linalg.inv(plain), 12),  # what is left: rotation, shear, mirroring
            "units": self.units and self.units[first_axis:],
        }


def world_matrix(layer: Layer) -> np.ndarray:
    """A layer's scale, translation, rotation, shear and affine in one matrix."""
    origin, *tips = (np.array(layer.data_to_world(point)) for point in np.eye(layer.ndim + 1, layer.ndim, -1))
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1] = np.column_stack([*(tip - origin for tip in tips), origin])
    return matrix


def transformed(points: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return points @ matrix[:-1, :-1].T + matrix[:-1, -1]
