"""Plots of the selected track."""

import numpy as np

from napari_pctrack.analysis.kymograph import kymograph
from napari_pctrack.analysis.lineage import lineage_plot
from napari_pctrack.analysis.plots import kymograph_plot, track_msd_plot, track_plots
from napari_pctrack.events import has_events
from napari_pctrack.gui.panels.lazy import PlotPanel
from napari_pctrack.gui.workbench import Workbench
from napari_pctrack.table import track_of

MSD, KYMOGRAPH, LINEAGE = "MSD", "Kymograph", "Lineage"
TITLES = {
    "brightness": "Brightness",
    "intensity": "Intensity",
    "step": "Step length",
    "uncertainty": "Uncertainty",
    "ess": "Effective sample size",
    "angle": "Angle",
    "scale": "Scale",
}


class TrackPlotsPanel(PlotPanel):
    def __init__(self, bench: Workbench) -> None:
        tip = "What to plot of the selected track. A click in a plot over time goes to that frame."
        super().__init__(bench, tip, "project", "selected", "movie")
        self._lanes = np.empty(0, int)  # the tracks of the lineage on show
        self.view.clicked.connect(self._clicked)

    def _clicked(self, _: float, lane: float) -> None:
        if self.choice.currentText() == LINEAGE:
            self._state.selected = int(self._lanes[np.clip(round(lane), 0, len(self._lanes) - 1)])

    def _refresh(self) -> None:
        state = self._state
        selected, movie, calibration = state.selected, state.movie, state.calibration
        self.choice.setEnabled(selected is not None)
        if selected is None:
            self.choice.setPlaceholderText("Select a track to plot it")
            self._show(None)
            return
        track = track_of(state.tracks, selected)
        measured = state.study.without_drift(track)
        plots = {TITLES[key]: plot for key, plot in track_plots(measured, selected, calibration).items()}
        titles, wanted = [*plots, MSD, *[KYMOGRAPH] * (movie is not None)], self.choice.currentText()
        titles += [LINEAGE] * has_events(state.tracks)
        self.choice.offer(titles, titles.index(wanted) if wanted in titles else 0)
        if self.choice.currentText() == MSD:
            self._show(track_msd_plot(measured, selected, calibration))
        elif self.choice.currentText() == KYMOGRAPH:
            dark = bool((state.learned or state.settings).dark_spots)
            self._show_when_made(lambda: kymograph_plot(kymograph(track, selected, movie, dark), selected, calibration))
        elif self.choice.currentText() == LINEAGE:
            plot, self._lanes = lineage_plot(state.tracks, selected)
            self._show(plot)
        else:
            self._show(plots[self.choice.currentText()])
