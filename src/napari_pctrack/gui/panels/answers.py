"""Pick a question, and get one number with its interval and one plot."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QLabel

from napari_pctrack.analysis.answers import QUESTIONS, Answer
from napari_pctrack.errors import PctrackError
from napari_pctrack.gui.dialogs import FIGURES, ask_where
from napari_pctrack.gui.document import Document
from napari_pctrack.gui.panels.export import TABLE
from napari_pctrack.gui.panels.lazy import LazyPanel, save_plot
from napari_pctrack.gui.panels.parts import Choice, Number, Text, button, column, next_step, row
from napari_pctrack.gui.panels.plot_view import PlotView
from napari_pctrack.gui.panels.results import LOAD_FILTER
from napari_pctrack.gui.workbench import Workbench
from napari_pctrack.io.tables.text import write_table
from napari_pctrack.io.tracks.formats import load_tracks


class AnswerPanel(LazyPanel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "project", "movie")
        self.answer: Answer | None = None
        self.answered: set[str] = set()  # for the methods paragraph
        self._request = object()
        self._channels: list[tuple[str, pd.DataFrame]] = []
        self._loaded: dict[Document, tuple[str, pd.DataFrame]] = {}
        self.question, self.sentence = Choice("What you want to know of the tracks that are shown."), Text(" ")
        self.question.offer([question.text for question in QUESTIONS.values()], 0)
        self.question.setStyleSheet("QComboBox { font-weight: bold; padding: 5px }")
        self.sentence.setFixedHeight(104)
        self.sentence.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.view = PlotView(bench.viewer)  # it is shown on the board
        self.states, self.other = (
            Choice("How many states of diffusion there are."),
            Choice("The other channel's tracks."),
        )
        self.states.setMinimumWidth(84)
        self.states.offer(["auto", "1", "2", "3", "4"], 0)
        self.focus = Number("ignored", "The depth of focus, in the unit of length: fast molecules leave it sooner.")
        self.load = button("Load…", "Take the other channel's tracks from a file.", self._load)
        self.save_table = button("Save table…", "Save the numbers behind this answer.", self._save_table)
        self.save_plot = button("Save plot…", "Save its plot as PNG, SVG or PDF.", self._save_plot)
        self._options = {
            "populations": row(QLabel("States"), self.states, QLabel("Focal depth"), self.focus),
            "together": row(QLabel("With"), self.other, self.load),
        }
        options = row(*self._options.values())
        options.setFixedHeight(26)
        hint = next_step("Pick a question. Its plot is below the movie.")
        column(self, hint, self.question, options, self.sentence, row(self.save_table, self.save_plot))
        for change in self.question.activated, self.states.activated, self.other.activated, self.focus.typed:
            change.connect(self._outdate)

    @property
    def _name(self) -> str:
        return list(QUESTIONS)[self.question.currentIndex()]

    def _refresh(self) -> None:
        state, name = self._state, self._name
        for asks, options in self._options.items():
            options.setVisible(asks == name)
        self._show(request := object(), None)
        states, evidence = self.states.currentIndex() or None, state.study.evidence()
        evidence = replace(evidence, states=states, depth=self.focus.value(), others=self._others())

        def answer() -> Answer | None:
            return QUESTIONS[name].answer(evidence) if request is self._request else None

        self._bench.files.run(answer, partial(self._answered, request, name), state.complain)

    def _others(self) -> pd.DataFrame | None:
        """Of another channel of this movie that was tracked, or from a file."""
        state, own = self._state, self._state.study.project.movie
        self._channels = [self._loaded[state.document]] if state.document in self._loaded else []
        for study in (document.study for document in state.documents[1:]):
            movie = study.project.movie
            if own and movie and len(study.tracks) and (movie.shape, movie.position) == (own.shape, own.position):
                self._channels.append((f"{movie.name}, channel {movie.channel}", study.shown_tracks()))
        self.other.offer(
            [name for name, _ in self._channels], min(max(self.other.currentIndex(), 0), len(self._channels) - 1)
        )
        wanted = self._channels and self._name == "together"
        return state.study.without_drift(self._channels[self.other.currentIndex()][1]) if wanted else None

    def _answered(self, request: object, name: str, answer: Answer | None) -> None:
        if request is self._request:
            self.answered |= {name} if answer and answer.table is not None else set()
            self._show(request, answer)

    def _show(self, request: object, answer: Answer | None) -> None:
        self._request, self.answer = request, answer
        self.sentence.setText(answer.sentence if answer else "Working it out…")
        self.view.display(answer.plot if answer else None)
        self.save_table.setEnabled(answer is not None and answer.table is not None)
        self.save_plot.setEnabled(answer is not None and answer.plot is not None)

    def _load(self) -> None:
        state, document = self._state, self._state.document
        if not (
            path := QFileDialog.getOpenFileName(self, "The other channel", str(self._bench.folder), LOAD_FILTER)[0]
        ):
            return

        def read() -> tuple[str, pd.DataFrame]:
            file = load_tracks(path, document.study.project.calibration)
            if file.in_micrometres:
                raise PctrackError(f"{Path(path).name} is in µm. Type this movie's pixel size, and load it again.")
            return Path(path).name, file.tracks

        def keep(channel: tuple[str, pd.DataFrame]) -> None:
            self._loaded[document] = channel
            self.other.setCurrentIndex(0)
            self._outdate()

        self._bench.files.run(read, keep, state.complain)

    def _save_table(self) -> None:
        if self.answer and (path := ask_where(self, "Save table", self._bench.suggested(f".{self._name}.csv"), TABLE)):
            self._bench.export(path, "the table", partial(write_table, self.answer.table, path))

    def _save_plot(self) -> None:
        if self.answer and (path := ask_where(self, "Save plot", self._bench.suggested(f".{self._name}.png"), FIGURES)):
            self._bench.export(path, "the plot", partial(save_plot, path, self.answer.plot))
