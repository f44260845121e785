"""Any two measures against each other. A click on a dot selects its track."""

import numpy as np
from qtpy.QtWidgets import QLabel

from napari_pctrack.analysis.measures import describe, measured
from napari_pctrack.analysis.plots import scatter
from napari_pctrack.gui.panels.lazy import PlotPanel
from napari_pctrack.gui.panels.parts import Choice
from napari_pctrack.gui.workbench import Workbench
from napari_pctrack.study.track_filters import passing


class ScatterPanel(PlotPanel):
    of_many_tracks = True

    def __init__(self, bench: Workbench) -> None:
        self.across = Choice("The measure along the bottom.")
        super().__init__(
            bench, "The measure up the side.", "project", "selected", more=(QLabel("against"), self.across)
        )
        self._names: list[str] = []
        self._pair = ["speed", "duration"]
        self.across.activated.connect(self._outdate)
        self.view.clicked.connect(self._clicked)

    def _refresh(self) -> None:
        study, choices = self._state.study, (self.choice, self.across)
        if self._names:
            self._pair = [self._names[choice.currentIndex()] for choice in choices]
        self._names = names = measured(study.measures)
        if not names:
            self._show(None)
            return
        self._pair = up, across = [name if name in names else "points" for name in self._pair]
        for choice, name in zip(choices, self._pair, strict=True):
            choice.offer([describe(each).label for each in names], names.index(name))
        kept = passing(study.measures, study.project.filters)
        self._show(scatter(study.measures, kept, across, up, self._state.selected, study.units))

    def _clicked(self, x: float, y: float) -> None:
        shown = self._state.study.shown_measures()
        places = shown[self._pair[::-1]].to_numpy(float)
        distances = np.hypot(*((places - (x, y)) / self.view.canvas.getPlotItem().getViewBox().viewPixelSize()).T)
        if np.isfinite(distances).any():
            self._state.selected = int(shown["track_id"].iloc[np.nanargmin(distances)])
            self._bench.view.reveal_selected()
