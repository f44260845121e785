"""Choosing the movie, and how it is read."""

from pathlib import Path

from napari.layers import Image
from qtpy.QtWidgets import QComboBox, QFileDialog, QLabel, QWidget

from napari_pctrack.gui.panels.parts import Choice, LayerChoice, Text, button, form, heading, row
from napari_pctrack.gui.panels.synthesize import SynthesizeDialog
from napari_pctrack.gui.readouts import describe_movie
from napari_pctrack.gui.workbench import Workbench
from napari_pctrack.io.movies.formats import MOVIE_ENDINGS
from napari_pctrack.movie import AXES

MOVIE_FILTER = f"Movies ({' '.join(f'*{ending}' for ending in MOVIE_ENDINGS)});;All files (*)"


class MoviePanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._state, self._movies = bench, bench.state, bench.movies
        self.layer = LayerChoice(
            bench.viewer, lambda layer: isinstance(layer, Image), "No movie", "The image layer to track."
        )
        self.open = button(
            "Open…", "Open a movie: TIFF, ND2, CZI, LIF, Imaris, MetaMorph, AVI or MP4.", self._ask_for_file
        )
        self.open_folder = button("Folder…", "Open a folder of numbered frames, or an OME-Zarr.", self._ask_for_folder)
        self.synthesize = button("Synthesize…", "Make a movie whose true tracks are known.", self._ask_for_scene)
        self.summary, self.note = Text(), Text()
        self.dialog: SynthesizeDialog | None = None

        meanings = ", ".join(f"{letter} {meaning}" for letter, meaning in AXES.items())
        self.axes = Choice(f"What the movie's axes mean, in their stored order: {meanings}.")
        self.axes.setEditable(True)
        self.axes.setCompleter(None)
        self.axes.setInsertPolicy(QComboBox.InsertPolicy.InsertAtBottom)
        self.channel, self.position = Choice("The channel to track."), Choice("The stage position to track.")
        self._cells = {
            choice: row(QLabel(label), choice)
            for label, choice in (("Axes", self.axes), ("Channel", self.channel), ("Position", self.position))
        }
        self._part = row(self._cells[self.channel], self._cells[self.position])

        layout = form(self)
        layout.addRow(heading("Movie"), self.layer)
        layout.addRow(row(self.open, self.open_folder, self.synthesize))
        for widget in self.summary, self._cells[self.axes], self._part, self.note:
            layout.addRow(widget)

        self.layer.picked.connect(self._layer_picked)
        self.axes.textActivated.connect(self._movies.reread)
        self.channel.activated.connect(self._turn)
        self.position.activated.connect(self._turn)
        self._movies.chosen.connect(self._refresh)
        self._state.events.calibration.connect(self._summarise)
        self._refresh()

    def _refresh(self) -> None:
        movie, layer = self._state.movie, self._movies.layer
        self.layer.set_layer(layer)
        self._summarise()
        self.note.display(" ".join(movie.notes) if movie else "")
        shown = dict.fromkeys(self._cells, False)
        if movie:
            origin = movie.origin
            names = origin.channel_names or [""] * origin.channels
            self.axes.offer(list(origin.axes_choices), 0)
            self.channel.offer([f"{number} {name}".strip() for number, name in enumerate(names)], origin.channel)
            self.position.offer(list(map(str, range(origin.positions))), origin.position)
            shown = {choice: choice.count() > 1 for choice in self._cells}
            shown[self.axes] |= bool(movie.notes)
        if self._state.message.is_error and "Axes" in self._state.message.text:  # other axes are the remedy
            shown[self.axes] = True
            if self._movies.refused or not movie:
                self.axes.offer([], -1)
        for choice, cell in self._cells.items():
            cell.setVisible(shown[choice])
        self._part.setVisible(shown[self.channel] or shown[self.position])

    def _summarise(self) -> None:
        movie = self._state.movie
        self.summary.display(describe_movie(movie, self._state.calibration) if movie else "")

    def _layer_picked(self) -> None:
        layer = self.layer.layer
        if layer is None:
            self.layer.set_layer(self._movies.layer if self._movies.layer in self._bench.viewer.layers else None)
        elif layer is not self._movies.layer:
            self._movies.enter(layer)

    def _turn(self) -> None:
        self._movies.turn_to(self.channel.currentIndex(), self.position.currentIndex())

    def _ask_for_file(self) -> None:
        if path := QFileDialog.getOpenFileName(self, "Open a movie", str(self._bench.folder), MOVIE_FILTER)[0]:
            self._movies.open(Path(path))

    def _ask_for_folder(self) -> None:
        if path := QFileDialog.getExistingDirectory(self, "Open a folder of frames", str(self._bench.folder)):
            self._movies.open(Path(path))

    def _ask_for_scene(self) -> None:
        self.dialog = self.dialog or SynthesizeDialog(self._movies.synthesize, self)
        self.dialog.open()
