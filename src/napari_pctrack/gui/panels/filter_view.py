"""The selected spot's filter, magnified, with the three settings that shape it."""

import numpy as np
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPolygonF, QWheelEvent
from qtpy.QtWidgets import QCheckBox, QLabel, QSizePolicy, QWidget

from napari_pctrack.gui.actions.trials import FILTER
from napari_pctrack.gui.canvas.styles import WEIGHT_COLOURS
from napari_pctrack.gui.panels.compare import CompareDialog
from napari_pctrack.gui.panels.fields import field
from napari_pctrack.gui.panels.parts import Text, button, column, form, row, tooltip
from napari_pctrack.gui.panels.pictures import at, draw_pixels, look_at, pen
from napari_pctrack.gui.readouts import count, describe_change, describe_effort
from napari_pctrack.gui.state import State
from napari_pctrack.gui.workbench import Workbench
from napari_pctrack.result import Belief

SIDE = 140  # screen pixels
BIN_COLOUR, DUMMY_COLOUR, REGION_COLOUR = "#2aa9ff", "#ffffff", "#2fe06b"
LABELS = {"method": "Method", "particles": "Guesses", "bin_size": "Bin (px)"}
_IN_95 = 2.448  # standard deviations, in two dimensions
_REACH, _ZOOMS = 0.75, (0.2, 8)  # spot widths to each side; and how far the wheel changes that
_SHADES = 4


class Magnifier(QWidget):
    def __init__(self, state: State) -> None:
        super().__init__()
        self._state, self._zoom = state, 1.0
        self.setFixedSize(SIDE, SIDE)
        tip = "The pixels around the selected spot, and its filter in this frame. The wheel zooms."
        self.setToolTip(tooltip(tip))
        state.events.belief.connect(self._changed)

    def _changed(self) -> None:
        self.update()

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event:
            self._zoom = float(np.clip(self._zoom * 0.998 ** event.angleDelta().y(), *_ZOOMS))
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        state, square = self._state, QRectF(self.rect())
        with QPainter(self) as painter:
            if state.belief is None:
                painter.fillRect(square, QColor("black"))
                painter.setPen(QColor("#b0b6c0"))
                text = "Select a spot\nto see its filter." if state.selected is None else "No filter in this frame."
                painter.drawText(square, Qt.AlignmentFlag.AlignCenter, text)
            else:
                look_at(painter, square, state.belief.position, self._zoom * _reach(state.belief, state.spot_sigma[-1]))
                _draw(painter, state.belief)


def _reach(belief: Belief, sigma: float) -> float:
    """It doubles for a vague position or large bins, and so mostly stays the same during playback."""
    usual, needed = _REACH * max(sigma, 1.3), max(1.2 * _IN_95 * belief.deviation[-2:].max(), belief.bin_size[-1])
    return usual * 2 ** np.ceil(np.log2(max(needed / usual, 1)))


def _draw(painter: QPainter, belief: Belief) -> None:
    draw_pixels(painter, belief.pixels, belief.corner, white=150)
    height, width = belief.bin_size[-2:]
    painter.setPen(pen(BIN_COLOUR))
    for top, left in np.unique(belief.bins[:, -2:], axis=0) * (height, width) - 0.5:
        painter.drawRect(QRectF(left, top, width, height))
    shades = np.minimum(belief.weights * _SHADES, _SHADES - 1).astype(int)
    for shade, colour in enumerate(WEIGHT_COLOURS.map(np.linspace(0, 1, _SHADES))):
        painter.setPen(pen(QColor.fromRgbF(*colour).name(), 3 if belief.count < 500 else 1.5))
        painter.drawPoints(QPolygonF([at(place) for place in belief.particles[shades == shade]]))
    painter.setPen(pen(DUMMY_COLOUR))
    arm = 2.5 / painter.transform().m11()
    for place in belief.dummies[:500]:
        for offset in (0, arm), (arm, 0):
            painter.drawLine(at(place[-2:] - offset), at(place[-2:] + offset))
    painter.setPen(pen(REGION_COLOUR, 2))
    painter.drawEllipse(at(belief.position), *(_IN_95 * belief.deviation[:-3:-1]))


class FilterView(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._state = bench, bench.state
        self.magnifier, self.legend, self.outcome = Magnifier(bench.state), QLabel(), Text()
        self.fields = {name: field(bench.state, name) for name in FILTER}
        self.all_clouds = QCheckBox("All clouds")
        self.all_clouds.setToolTip(tooltip("Draw the guesses of every spot in this frame on the movie."))
        self.compare = button(
            "Compare…", "Run SIR and pcSIR on the selected spot, to see which bin size is safe.", self._compare
        )
        self.take = button(
            "Replace the track with the new one", "It was edited or loaded, and so was kept.", bench.trials.take
        )
        self.dialog: CompareDialog | None = None
        self.legend.setStyleSheet("font-size: 11px")
        self.legend.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.legend.setToolTip(tooltip(
            "A particle is one guess at where the spot is, not a particle in your sample. Likelier ones are yellow. "
            "pcSIR groups them in bins, and looks at the image once for each, at its dummy."
        ))  # fmt: skip
        beside = QWidget()
        layout = form(beside)
        layout.setRowWrapPolicy(layout.RowWrapPolicy.DontWrapRows)
        for name, one in self.fields.items():
            one.label.setText(LABELS[name])
            one.make_compact()
            layout.addRow(one.label, one)
        layout.addRow(self.legend)
        column(self, row(self.magnifier, beside), row(self.all_clouds, self.compare), self.outcome, self.take)
        self.all_clouds.toggled.connect(self._switch_clouds)
        self._state.events.belief.connect(self._explain)
        for name in "selected", "movie", "effort", "all_clouds":
            self._state.events[name].connect(self._refresh)
        bench.trials.changed.connect(self._refresh)
        self._explain()
        self._refresh()

    def _explain(self) -> None:
        belief = self._state.belief
        guesses = f"{belief.count:,} particles: guesses" if belief else "particles: guesses"
        bins = f"{count(len(belief.bins), 'bin')} of {belief.bin_size[-1]:.2g} px" if belief else "bins"
        lines = [("#ff9538", "●", guesses), (REGION_COLOUR, "◯", "95% region")]
        if self._state.settings.method == "pcsir":
            lines[1:1] = (BIN_COLOUR, "▢", bins), ("#999999", "✚", "a bin's look (dummy)")
        else:
            lines.append(("#999999", "", "SIR looks once for each"))
        self.legend.setText(
            "<br>".join(f'<b style="color: {colour}">{mark}</b> {text}' for colour, mark, text in lines)
        )

    def _refresh(self) -> None:
        state, trial = self._state, self._bench.trials.last
        self.compare.setEnabled(state.movie is not None and state.selected is not None)
        self.all_clouds.setChecked(state.all_clouds)
        self.take.setVisible(trial is not None and not trial.taken)
        if trial:
            self.outcome.display(describe_change(*trial.efforts, trial.moved, trial.errors))
        else:
            self.outcome.display(
                f"Last run: {describe_effort(state.effort)}" if state.effort and len(state.tracks) else ""
            )

    def _switch_clouds(self, on: bool) -> None:
        self._state.all_clouds = on

    def _compare(self) -> None:
        self.dialog = self.dialog or CompareDialog(self._bench, self)
        self.dialog.show()
        self.dialog.start()
