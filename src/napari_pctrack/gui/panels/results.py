"""What was found, and saving it."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from qtpy.QtWidgets import QFileDialog, QInputDialog, QLabel, QSizePolicy, QWidget

from napari_pctrack.errors import PctrackError
from napari_pctrack.gui.dialogs import ask_where_and_how
from napari_pctrack.gui.panels.parts import Text, button, form, row
from napari_pctrack.gui.readouts import count, describe_score
from napari_pctrack.gui.state import track_count
from napari_pctrack.gui.workbench import Workbench
from napari_pctrack.io.projects.project_file import PROJECT_ENDING
from napari_pctrack.io.tables.columns import UnknownColumn
from napari_pctrack.io.tracks.formats import FORMATS, load_tracks
from napari_pctrack.io.tracks.track_file import TrackFile
from napari_pctrack.simulate import Score, compare

SAVE_FILTERS = {f"{format.label} (*{format.ending})": name for name, format in FORMATS.items()}
LOAD_FILTER = "Tracks (*.csv *.tsv *.txt *.xml);;All files (*)"


class ResultsPanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._state = bench, bench.state
        self.summary, self.score, self.selected = Text(), Text(), QLabel()
        self.previous = button("‹", "Select the previous track.", partial(self._step, -1))
        self.next = button(
            "›", "Select the next track. A click on a ring selects its track, too.", partial(self._step, 1)
        )
        self.zoom = button(
            "Zoom", "Look closely at this track in the movie.", partial(bench.view.reveal_selected, True)
        )
        self.delete = button("Delete", "Delete the selected track.", bench.corrections.delete)
        self.save = button("Save…", "Save the tracks as CSV, or for TrackMate, trackpy and other programs.", self._save)
        self.load = button("Load…", "Add tracks from a file of ours or of another tracker.", self._ask_for_tracks)
        self.refine = button(
            "Refine", "Fit the tracks to the movie again: for tracks from another tracker.", bench.runs.refine
        )
        self.clear = button("Clear", "Delete all tracks.", bench.corrections.clear)
        self.undo = button("Undo", "Take back the last change to the tracks. Key: U", bench.corrections.undo)
        self.save_project = button(
            "Save project…", "Save tracks, filters, settings and calibration, to go on later.", bench.projects.save_as
        )
        self.open_project = button("Open project…", "Open a saved project with its movie.", self._ask_for_project)
        self._selection = row(self.previous, self.next, self.selected, self.zoom, self.delete)
        self.selected.setMinimumWidth(60)
        self.selected.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)

        layout = form(self)
        for widget in self._selection, self.summary, self.score:
            layout.addRow(widget)
        layout.addRow(row(self.save, self.load, self.refine, self.clear))
        layout.addRow(row(self.save_project, self.open_project, self.undo))
        for name in "movie", "project", "live", "selected":
            self._state.events[name].connect(self._refresh)
        self._state.events.tracks.connect(self._compare)
        self._refresh()
        self._compare()

    def _refresh(self) -> None:
        state = self._state
        shown, some = state.shown, not state.tracks.empty
        tally = f"{count(track_count(shown), 'track')}, {count(len(shown), 'point')}"
        if state.live is None and len(shown) < len(state.tracks):
            tally += f"; filters hide {track_count(state.tracks) - track_count(shown):,} more"
        self.summary.display(tally if len(shown) or some else "No tracks yet.")
        frames = state.tracks["frame"][state.tracks["track_id"] == state.selected]
        self.selected.setText(
            f"Track {state.selected}: frames {frames.min()}–{frames.max()}" if len(frames) else "None selected"
        )
        self._selection.setVisible(some)
        for control in self.zoom, self.delete:
            control.setEnabled(state.selected is not None)
        self.save.setEnabled(len(shown) > 0)
        self.clear.setEnabled(some)
        self.save_project.setEnabled(some)
        self.undo.setEnabled(bool(state.study.history.done))
        self.refine.setEnabled(some and state.movie is not None)

    def _compare(self) -> None:
        state = self._state
        if state.truth is None or state.tracks.empty:
            self.score.display("")
        else:
            task = partial(compare, state.tracks.dropna(subset=["y", "x"]), state.truth)
            self._bench.files.run(task, partial(self._show_score, state.tracks), state.complain)

    def _show_score(self, tracks: pd.DataFrame, score: Score) -> None:
        if tracks is self._state.tracks:
            self.score.display(describe_score(score, bool(self._state.automatic)))

    def _step(self, by: int) -> None:
        ids, selected = self._state.passing["track_id"].unique(), self._state.selected
        if len(ids):
            index = min(by, 0) if selected not in ids else np.searchsorted(ids, selected or 0) + by
            self._state.selected = int(ids[index % len(ids)])
            self._bench.view.reveal_selected()

    def _ask_for_project(self) -> None:
        kinds = f"pcTrack projects (*{PROJECT_ENDING});;All files (*)"
        if path := QFileDialog.getOpenFileName(self, "Open project", str(self._bench.folder), kinds)[0]:
            self._bench.projects.open(Path(path))

    def _save(self) -> None:
        endings = {label: FORMATS[format].ending for label, format in SAVE_FILTERS.items()}
        path, chosen = ask_where_and_how(self, "Save tracks", self._bench.suggested(".tracks.csv"), endings)
        if path:  # where no format was picked, a typed ending decides
            self._bench.save_tracks(path, None if SAVE_FILTERS[chosen] == "pctrack" else SAVE_FILTERS[chosen])

    def _ask_for_tracks(self) -> None:
        if path := QFileDialog.getOpenFileName(self, "Load tracks", str(self._bench.folder), LOAD_FILTER)[0]:
            self._load(Path(path), {})

    def _load(self, path: Path, columns: dict[str, str]) -> None:
        def loaded(file: TrackFile) -> None:
            with self._state.showing_errors():
                self._bench.imports.add(file, path.name)

        def refused(error: PctrackError) -> None:
            self._state.complain(error)
            if isinstance(error, UnknownColumn) and error.choices:
                question = f"Which column holds the {error.role.replace('_', ' ')}?"
                column, answered = QInputDialog.getItem(self, "Load tracks", question, error.choices, editable=False)
                if answered:
                    self._load(path, columns | {error.role: column})

        self._bench.files.run(partial(load_tracks, path, self._state.calibration, columns), loaded, refused)
