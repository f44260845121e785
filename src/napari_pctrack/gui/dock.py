"""The dock: tabs of small panels, over one status line."""

from contextlib import suppress

from napari import Viewer
from qtpy.QtCore import Qt
from qtpy.QtGui import QHideEvent, QKeyEvent, QShowEvent
from qtpy.QtWidgets import QFrame, QScrollArea, QTabWidget, QVBoxLayout, QWidget

from napari_pctrack.gui.panels.answers import AnswerPanel
from napari_pctrack.gui.panels.batch import BatchPanel
from napari_pctrack.gui.panels.board import Board
from napari_pctrack.gui.panels.cautions import CautionsPanel
from napari_pctrack.gui.panels.correct import CorrectPanel
from napari_pctrack.gui.panels.doubts import DoubtsPanel
from napari_pctrack.gui.panels.export import ExportPanel
from napari_pctrack.gui.panels.filter_view import FilterView
from napari_pctrack.gui.panels.filters import FilterPanel
from napari_pctrack.gui.panels.measure import CalibrationPanel, EnsemblePanel
from napari_pctrack.gui.panels.movie import MoviePanel
from napari_pctrack.gui.panels.parts import left_to_napari
from napari_pctrack.gui.panels.recovery import RecoveryPanel
from napari_pctrack.gui.panels.results import ResultsPanel
from napari_pctrack.gui.panels.scatter import ScatterPanel
from napari_pctrack.gui.panels.settings import SettingsPanel
from napari_pctrack.gui.panels.status import StatusPanel
from napari_pctrack.gui.panels.table import TablePanel
from napari_pctrack.gui.panels.track import TrackPanel
from napari_pctrack.gui.panels.track_plots import TrackPlotsPanel
from napari_pctrack.gui.workbench import Workbench

WIDTH = 380  # leaves napari's canvas half of a 1366 px screen


class Page(QScrollArea):
    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if not left_to_napari(event):
            super().keyPressEvent(event)


class Dock(QWidget):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.bench = bench = Workbench.of(napari_viewer)
        self.movie, self.track, self.cautions = MoviePanel(bench), TrackPanel(bench), CautionsPanel(bench)
        self.spot, self.results = FilterView(bench), ResultsPanel(bench)
        self.doubts, self.correct = DoubtsPanel(bench, self), CorrectPanel(bench, self)
        self.table, self.plots = TablePanel(bench), TrackPlotsPanel(bench)
        self.filter, self.scatter = FilterPanel(bench), ScatterPanel(bench)
        self.answer, self.calibration, self.ensemble = AnswerPanel(bench), CalibrationPanel(bench), EnsemblePanel(bench)
        self.export, self.recovery = ExportPanel(bench, self.answer.answered), RecoveryPanel(bench)
        self.settings, self.batch, self.status = SettingsPanel(bench), BatchPanel(bench), StatusPanel(bench)

        self.board = Board(bench.window)
        self.board.add_page("Check", self.table, self.plots)
        self.board.add_page("Filter", self.filter.view, self.scatter)
        self.board.add_page("Measure", self.answer.view, self.ensemble)
        self.destroyed.connect(self.board.deleteLater)
        self.tabs = QTabWidget()
        self.add_tab("Track", self.movie, self.track, self.cautions, self.spot, self.results)
        self._result_tabs = (
            self.add_tab("Check", self.doubts, self.correct),
            self.add_tab("Filter", self.filter),
            self.add_tab("Measure", self.answer, self.calibration, self.export),
        )
        self.add_tab("Settings", self.settings)
        self.add_tab("Batch", self.batch)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.addWidget(self.recovery)
        layout.addWidget(self.tabs, stretch=1)
        layout.addWidget(self.status)
        self.setMinimumWidth(WIDTH)
        bench.state.events.tracks.connect(self._offer_tabs)
        self.tabs.currentChanged.connect(self._turn_board)
        self._offer_tabs()

    def add_tab(self, title: str, *panels: QWidget) -> int:
        page = QWidget()
        layout = QVBoxLayout(page)
        layout.setContentsMargins(6, 2, 6, 0)
        layout.setSpacing(2)
        for panel in panels:
            layout.addWidget(panel)
        layout.addStretch(1)  # all stays at the top, so that no message moves a button
        scroll = Page()
        scroll.setWidget(page)
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        return self.tabs.addTab(scroll, title)

    def turn_to(self, title: str) -> None:
        self.tabs.setCurrentIndex([self.tabs.tabText(tab) for tab in range(self.tabs.count())].index(title))

    def _offer_tabs(self) -> None:
        """Those about tracks come with the first track."""
        some = not self.bench.state.tracks.empty
        if not some and self.tabs.currentIndex() in self._result_tabs:
            self.turn_to("Track")
        for tab in self._result_tabs:
            if self.tabs.isTabVisible(tab) != some:
                self.tabs.setTabVisible(tab, some)

    def _turn_board(self) -> None:
        self.board.turn_to(self.tabs.tabText(self.tabs.currentIndex()) if self.isVisible() else None)

    def showEvent(self, event: QShowEvent | None) -> None:
        self._turn_board()

    def hideEvent(self, event: QHideEvent | None) -> None:
        if event and not event.spontaneous():  # closed, not just minimised with the window
            state = self.bench.state
            state.clicking, state.boxing, state.tool = False, False, None
            with suppress(RuntimeError):  # the window has taken it along
                self.board.turn_to(None)
