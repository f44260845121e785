"""A file of starts: where to begin each track."""

import os

import numpy as np

from napari_pctrack.errors import PctrackError
from napari_pctrack.io.files import refusing_damage, small_enough
from napari_pctrack.io.tables.columns import is_physical
from napari_pctrack.io.tables.point_table import read_points

_UNNAMED = {3: ["frame", "y", "x"], 4: ["frame", "z", "y", "x"]}


def read_starts(path: str | os.PathLike[str]) -> np.ndarray:
    """Rows (frame, [z,] y, x) in frames and pixels. Columns go by name; without a header they are in that order."""
    path = small_enough(path)
    with refusing_damage(path, "a table"):
        table = read_points(path, unnamed=_UNNAMED)
        frame = table.find("frame") or table.find("time", physical=False) or table.need("frame")
        axes = [column for axis in "zyx" if (column := table.find(axis))]
        if any(is_physical(column.unit) for column in axes):
            raise PctrackError(f"{path.name} gives positions in {axes[-1].unit}. Starts must be in pixels.")
        values = [table.frames(frame), *map(table.numbers, axes)]
    if len(axes) == 3 and values[1].isna().all():
        del values[1]
    starts = np.column_stack(values)
    filled = ~np.isnan(starts).all(axis=1)
    if (faulty := filled & ~np.isfinite(starts).all(axis=1)).any():
        line = table.cells.index[faulty.argmax()]
        raise PctrackError(
            f"{path.name}, line {line}: a start needs a frame and a position. Fill in or delete the row."
        )
    if not filled.any():
        raise PctrackError(f"{path.name} holds no starts. Add a row for each spot, with its frame, y and x.")
    return starts[filled]
