"""The ways to track, and the few settings that go with them."""

from dataclasses import replace
from pathlib import Path

from napari.layers import Labels, Layer, Points, Shapes
from qtpy.QtWidgets import QCheckBox, QFileDialog, QLabel, QWidget
from superqt import QCollapsible

from napari_pctrack.errors import PctrackError
from napari_pctrack.gui.canvas.drawn import region_mask, starts_from
from napari_pctrack.gui.panels.fields import CalibrationField, DiameterField, field
from napari_pctrack.gui.panels.parts import (
    MAIN_STYLE,
    TOGGLE_STYLE,
    LayerChoice,
    Text,
    button,
    form,
    next_step,
    row,
    tooltip,
)
from napari_pctrack.gui.readouts import describe_learned
from napari_pctrack.gui.timers import one_shot
from napari_pctrack.gui.workbench import Workbench
from napari_pctrack.settings import SPECS

FRAME_RANGE = ("first_frame", "last_frame")
PAUSE = 400  # ms without drawing after which the region is read again


class TrackPanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._state = bench, bench.state
        state, viewer = bench.state, bench.viewer
        self.click_mode = button(
            "Click spots", "While this is on, a click on a spot gives its track. Dragging still pans."
        )
        self.click_mode.setCheckable(True)
        self.follow = button(
            "Follow a region", "Draw a box around a cell, nucleus or organelle, and it is followed.", bench.boxes.toggle
        )
        self.follow.setCheckable(True)
        self.setStyleSheet(TOGGLE_STYLE)
        self.track_all = button(
            "Track all",
            "Find and follow every spot. Replaces the last Track all; clicked tracks stay.",
            self._track_all,
        )
        self.track_like = button(
            "Track all like these",
            "Click a few of the spots that you want. This then tracks all of their size and brightness.",
            self._track_like,
        )
        self.preview = QCheckBox("Preview what Track all would find")
        self.preview.setToolTip(tooltip("Mark the spots that Track all would find around the frame on screen."))
        self.fields = {name: field(state, name) for name in ("sensitivity", *FRAME_RANGE)}
        self.diameter, self.pixel_size = DiameterField(state), CalibrationField(state, "pixel_size")
        self.next_step, self.learned = next_step(" "), Text()
        self.learned.setToolTip(tooltip("The Settings tab shows all that was learned, and lets you overrule it."))
        self.region = LayerChoice(
            viewer,
            lambda layer: isinstance(layer, Shapes | Labels),
            "Whole picture",
            "Track only inside the shapes of a Shapes layer, or the painted part of a Labels layer.",
        )
        self.starts = LayerChoice(
            viewer, self._holds_starts, "No Points layer", "A Points layer with a point on each spot."
        )
        self.track_points = button(
            "Track points", "Follow the spot under each point of that layer.", self._track_points
        )
        self.spots = LayerChoice(
            viewer,
            lambda layer: self._holds_starts(layer) or isinstance(layer, Labels),
            "A table…",
            "Spots that another program found: a Points layer, a Labels layer, or a table in a file.",
        )
        self.link = button("Link spots", "Link them into tracks. Refine then fits those to the movie.", self._link)
        self.branching = QCheckBox("Find splits and merges")
        self.branching.setToolTip(tooltip(SPECS["branching"].help))
        self.limits = QCollapsible("Sensitivity, region, splits, other tools' spots")
        self._lay_out()

        self._watched: Layer | None = None
        self._pause = one_shot(self, self._read_region)
        self.region.picked.connect(self._region_picked)
        self.starts.picked.connect(self._refresh)
        self.click_mode.toggled.connect(self._switch_clicking)
        self.preview.toggled.connect(self._switch_preview)
        self.branching.clicked.connect(self._switch_branching)
        state.events.movie.connect(self._movie_changed)
        for name in "movie", "clicking", "previewing", "learned", "calibration", "boxing", "tracks", "settings":
            state.events[name].connect(self._refresh)
        state.region = None  # an earlier dock may have left one
        self._refresh()

    def _lay_out(self) -> None:
        layout = form(self)
        main = row(self.click_mode, self.track_all)
        main.setStyleSheet(MAIN_STYLE)
        self.pixel_size.setFixedWidth(76)
        layout.addRow(self.next_step)
        layout.addRow(main)
        layout.addRow(row(self.diameter.label, self.diameter, QLabel("µm/px"), self.pixel_size))
        layout.addRow(row(self.track_like, self.follow))
        inside = QWidget()
        limits = form(inside)
        limits.addRow(self.learned)
        limits.addRow(self.preview)
        limits.addRow(self.branching)
        limits.addRow(self.fields["sensitivity"].label, self.fields["sensitivity"])
        limits.addRow("Frames", row(self.fields["first_frame"], QLabel("to"), self.fields["last_frame"]))
        limits.addRow("Region", self.region)
        limits.addRow("Starts", row(self.starts, self.track_points))
        limits.addRow("Spots", row(self.spots, self.link))
        self.limits.addWidget(inside)
        self.limits.setDuration(0)
        self.limits.setCollapsedIcon("▶")
        if frame := self.limits.layout():
            frame.setContentsMargins(0, 0, 0, 0)
        layout.addRow(self.limits)

    def _refresh(self) -> None:
        state = self._state
        for control in self.click_mode, self.track_all, self.track_like, self.preview, self.follow:
            control.setEnabled(state.movie is not None)
        self.track_points.setEnabled(state.movie is not None and self.starts.layer is not None)
        self.follow.setChecked(state.boxing)
        self.click_mode.setChecked(state.clicking)
        self.preview.setChecked(state.previewing)
        self.branching.setChecked(state.settings.branching)
        self.learned.display(
            describe_learned(state.settings, state.learned, state.calibration) if state.learned else ""
        )
        self.next_step.display(self._advice())

    def _advice(self) -> str:
        state = self._state
        if state.movie is None:
            return "Open a movie, or synthesize one to practise on."
        if state.automatic:
            return "Look the tracks over, then go to Check."
        if len(state.tracks):
            return "Play the movie to watch it. Then Track all."
        return "Click a spot in the movie." if state.clicking else "Press Click spots, or Track all."

    def _holds_starts(self, layer: Layer) -> bool:
        return isinstance(layer, Points) and layer not in self._bench.overlays.layers.values()

    def _switch_clicking(self, on: bool) -> None:
        self._state.clicking = on

    def _switch_preview(self, on: bool) -> None:
        self._state.previewing = on

    def _switch_branching(self, on: bool) -> None:
        self._state.settings = replace(self._state.settings, branching=on)

    def _link(self) -> None:
        bench, kinds = self._bench, "Tables (*.csv *.tsv *.txt);;All files (*)"
        with self._state.showing_errors():
            if self.spots.layer is not None:
                bench.linking.link_layer(self.spots.layer, bench.movies.place)
            elif path := QFileDialog.getOpenFileName(self, "Link a table of spots", str(bench.folder), kinds)[0]:
                bench.linking.link_table(Path(path))

    def _movie_changed(self) -> None:
        self.region.set_layer(None)
        self._region_picked()

    def _region_picked(self) -> None:
        for layer, wanted in (self._watched, False), (self.region.layer, True):
            if layer is not None:
                change = layer.events.paint if isinstance(layer, Labels) else layer.events.data
                (change.connect if wanted else change.disconnect)(self._region_drawn)
        self._watched = self.region.layer
        self._read_region()

    def _region_drawn(self) -> None:
        self._pause.start(PAUSE)

    def _read_region(self) -> bool:
        state, layer, place = self._state, self.region.layer, self._bench.movies.place
        try:
            state.region = region_mask(layer, place, state.movie.shape) if layer and place and state.movie else None
        except PctrackError as error:
            state.region = None
            state.complain(error)
            return False
        return True

    def _track_like(self) -> None:
        if self._read_region():
            self._bench.runs.track_all_like()

    def _track_all(self) -> None:
        if self._read_region():
            self._bench.runs.track_all()

    def _track_points(self) -> None:
        with self._state.showing_errors():
            if self._read_region() and (place := self._bench.movies.place):
                self._bench.runs.track_starts(starts_from(self.starts.layer, place, self._state.frame))
