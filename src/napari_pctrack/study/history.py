"""Undo and redo. Only the tracks that an edit changed are kept, so that a long history of a large table is small."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_pctrack.study.edits import rows_of, runs_without, substitute
from napari_pctrack.table import editable

MOST_STEPS = 100
MOST_ROWS = 1_000_000  # over all steps but the last: about 100 MB


@dataclass(frozen=True, eq=False)
class Change:
    """What it takes to go back."""

    label: str
    track_ids: np.ndarray
    rows: pd.DataFrame  # those tracks as they were, with the table's columns as they were


class History:
    """A tracks table, and the way back and forth through its edits."""

    def __init__(self, tracks: pd.DataFrame) -> None:
        self.tracks = editable(tracks)
        self.done: list[Change] = []
        self.undone: list[Change] = []

    def record(self, tracks: pd.DataFrame, label: str) -> Change | None:
        """Make this the present table. If it equals the one before, nothing is recorded."""
        tracks = editable(tracks)
        track_ids = changed_tracks(self.tracks, tracks)
        if not track_ids.size:
            return None
        self.undone.clear()
        change = self._move(tracks, label, track_ids, self.done)
        while len(self.done) > MOST_STEPS or sum(len(step.rows) for step in self.done[:-1]) > MOST_ROWS:
            del self.done[0]
        return change

    def undo(self) -> Change | None:
        return self._restore(self.done.pop(), self.undone) if self.done else None

    def redo(self) -> Change | None:
        return self._restore(self.undone.pop(), self.done) if self.undone else None

    def _restore(self, change: Change, stack: list[Change]) -> Change:
        tracks = substitute(self.tracks, change.track_ids, [change.rows])
        tracks = tracks.reindex(columns=change.rows.columns).astype(change.rows.dtypes)
        return self._move(tracks, change.label, change.track_ids, stack)

    def _move(self, tracks: pd.DataFrame, label: str, track_ids: np.ndarray, stack: list[Change]) -> Change:
        stack.append(Change(label, track_ids, rows_of(self.tracks, track_ids)))
        self.tracks = tracks
        return stack[-1]


def changed_tracks(before: pd.DataFrame, after: pd.DataFrame) -> np.ndarray:
    """The ids of the tracks that were added, removed or altered between two tables in order."""
    growth = _lengths(after).sub(_lengths(before), fill_value=0)
    if set(before) != set(after):
        return growth.index.to_numpy(np.int64)
    resized = growth.index[growth != 0].to_numpy(np.int64)
    # Without those, the two tables have the same tracks in the same rows.
    old_runs, new_runs = (runs_without(table["track_id"].to_numpy(), resized) for table in (before, after))
    runs = [(old, new) for old, new in zip(old_runs, new_runs, strict=True) if old.stop > old.start]
    altered = np.zeros(len(before), bool)
    for name in before:
        old_values, new_values = _comparable(before[name]), _comparable(after[name])
        for old_run, new_run in runs:
            old, new = old_values[old_run], new_values[new_run]
            if (differs := old != new).any():
                altered[old_run] |= differs & ((old == old) | (new == new))  # two blanks are equal
    return np.union1d(resized, before["track_id"].to_numpy()[altered])


def _lengths(tracks: pd.DataFrame) -> pd.Series:
    ids = tracks["track_id"].to_numpy()
    starts = np.flatnonzero(np.append(len(ids) > 0, ids[1:] != ids[:-1]))
    return pd.Series(np.diff(starts, append=len(ids)), ids[starts])


def _comparable(column: pd.Series) -> np.ndarray:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.to_numpy(object, na_value=np.nan)
