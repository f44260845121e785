"""What each movie format hands over: an array that is read a plane at a time, and what the file says about it."""

import itertools
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_pctrack.errors import PctrackError
from napari_pctrack.io.files import refusing_damage
from napari_pctrack.movie import UNCALIBRATED, Calibration


class Planes:
    """A lazy array over a file. Its last axes make one plane, which `read` fetches given the indices before them.

    Axes of length one are hidden, but for Y and X, so that users never have to name them.
    """

    def __init__(
        self, path: Path, axes: str, shape: tuple[int, ...], dtype: Any, plane_ndim: int, read: Callable[..., Any]
    ) -> None:
        self._path, self._shape, self._read = path, tuple(map(int, shape)), read
        self._outer = len(shape) - plane_ndim
        self._kept = [place for place, size in enumerate(shape) if size != 1 or axes[place] in "YX"]
        self._bytes = path.stat().st_size if path.is_file() else None
        self._lock = threading.Lock()  # readers seek in one open file
        self.axes = "".join(axes[place] for place in self._kept)
        self.shape = tuple(self._shape[place] for place in self._kept)
        self.dtype = np.dtype(dtype).newbyteorder("=")

    def __deepcopy__(self, _: object) -> "Planes":
        return self  # it never changes, and napari copies the data of a layer that is duplicated

    def __getitem__(self, key: tuple[int | slice, ...]) -> np.ndarray:
        """Takes a number or a slice for every axis."""
        with refusing_damage(self._path, "a movie"):
            if self._bytes not in (None, self._path.stat().st_size):
                raise PctrackError(f"{self._path.name} has changed on disk since it was opened. Open it again.")
        given = dict(zip(self._kept, key, strict=True))
        parts = [given.get(place, 0) for place in range(len(self._shape))]
        picked = [range(size)[part] for size, part in zip(self._shape, parts, strict=True)]
        block = np.empty([len(pick) for pick in picked if isinstance(pick, range)], self.dtype)
        outer = picked[: self._outer]
        places = np.ndindex(*(len(pick) for pick in outer if isinstance(pick, range)))
        indices = itertools.product(*(pick if isinstance(pick, range) else [pick] for pick in outer))
        for place, index in zip(places, indices, strict=True):
            with self._lock, refusing_damage(self._path, "a movie"):
                plane = np.reshape(self._read(index), self._shape[self._outer :])
            block[place] = plane[tuple(parts[self._outer :])]
        return block


@dataclass(frozen=True, eq=False)
class Stack:
    """One series of a file. Besides the letters of movie.AXES, an axis may be S (colour) or Q (unnamed)."""

    planes: Planes
    calibration: Calibration = UNCALIBRATED
    pixel_height: float | None = None  # µm, to notice pixels that are not square
    files: frozenset[Path] = frozenset()  # that hold its pixels, for formats that may have several
    channel_names: tuple[str, ...] = ()
    axes_are_sure: bool = False  # written by the microscope, so that Z is never time
    notes: tuple[str, ...] = ()
