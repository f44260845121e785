"""One track for each start."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from napari_pctrack.errors import PctrackError
from napari_pctrack.table import axis_names, no_tracks
from napari_pctrack.tracking.linking.tabulating import SAME_SPOT, doubling, inside_region, known_track_at
from napari_pctrack.tracking.runs.jobs import Job, Setup
from napari_pctrack.tracking.runs.one_spot import OneSpot

DIRECTIONS = {"both": (1, -1), "forward": (1,), "backward": (-1,)}


def check_starts(starts: Any, shape: tuple[int, ...], frames: range) -> np.ndarray:
    """Rows of (frame, [z,] y, x) within the movie."""
    names = ["frame", *axis_names(len(shape) - 1)]
    try:
        named = isinstance(starts, pd.DataFrame) and set(names) <= set(starts)
        rows = np.array(starts[names] if named else starts, float, ndmin=2)
    except (TypeError, ValueError):
        rows = np.empty((1, 1))
    if not rows.size:
        return np.empty((0, len(names)))
    if rows.ndim != 2 or rows.shape[1] != len(names):
        raise PctrackError(f"Each start needs {len(names)} numbers for this movie: {', '.join(names)}.")
    rows[:, 0] = rows[:, 0].round()
    for row in rows:
        for name, value, size in zip(names, row, shape, strict=True):
            if not -0.5 <= value <= size - 0.5:
                raise PctrackError(
                    f"The start at {describe(row)} is outside the movie, whose {name} runs from 0 to {size - 1}. "
                    "Start on a spot within the picture; positions are in pixels."
                )
        if int(row[0]) not in frames:
            raise PctrackError(
                f"The start at {describe(row)} is outside frames {frames[0]} to {frames[-1]}, to which tracking is "
                "limited. Widen that range, or start within it."
            )
    return rows


def describe(start: np.ndarray) -> str:
    names = ["frame", *axis_names(len(start) - 1)]
    return ", ".join(f"{name} {round(value, 1):g}" for name, value in zip(names, start, strict=True))


class Clicks(Job):
    def __init__(
        self, setup: Setup, starts: np.ndarray, direction: str, known: pd.DataFrame | None, region: np.ndarray | None
    ) -> None:
        super().__init__(setup)
        self._starts, self._directions, self._known, self._region = starts, DIRECTIONS[direction], known, region
        self._done: list[pd.DataFrame] = []
        self._current: tuple[OneSpot, np.ndarray] | None = None

    def run(self) -> Iterator[tuple[str, float]]:
        for index, start in enumerate(self._starts):
            if self._region is not None and not inside_region(self._as_row(start), self._region).item():
                self.notes.append(f"The start at {describe(start)} is outside the region, and was left out.")
                continue
            job = OneSpot(self.setup, int(start[0]), np.append(start[:0:-1], 0)[:3], self._directions)
            job.tally, self._current = self.tally, (job, start)
            for stage, fraction in job.run():
                yield stage, (index + fraction) / len(self._starts)
            track, note = self._track(job, start)
            self._done.append(track)
            self.notes += [note] * bool(note)
            self._current = None

    def tracks(self) -> pd.DataFrame:
        parts = [*self._done, self._track(*self._current)[0]] if self._current else self._done
        numbered = [part.assign(track_id=index) for index, part in enumerate(parts) if len(part)]
        return pd.concat(numbered, ignore_index=True) if numbered else no_tracks(self.model.axes)

    def _as_row(self, start: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame([start], columns=["frame", *axis_names(self.model.axes)])

    def _track(self, job: OneSpot, start: np.ndarray) -> tuple[pd.DataFrame, str]:
        """The stretch around the start that keeps within the region and off the known tracks, or why there is none."""
        track = job.tracks()
        if track.empty:
            return track, f"No spot near {describe(start)}. Start closer to one, or in a frame where it is clearer."
        here = int((track.frame - start[0]).abs().argmin())
        barred = np.zeros(len(track), bool) if self._region is None else ~inside_region(track, self._region).to_numpy()
        if self._known is not None:
            radius = SAME_SPOT * self.model.sigma[0]
            doubled = doubling(track, self._known, radius).to_numpy()
            if doubled[here]:
                other = known_track_at(track.iloc[[here]], self._known, radius)[0]
                return track[:0], f"The spot at {describe(start)} is tracked already, as track {other}."
            barred = barred | doubled
        barred[here] = False
        piece = np.cumsum(barred)
        return track[~barred & (piece == piece[here])], ""
