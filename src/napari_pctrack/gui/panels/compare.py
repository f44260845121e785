"""Compare: SIR and pcSIR on the selected spot, to find a bin size that is safe for this movie."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd
from qtpy.QtWidgets import QDialog, QLabel, QLineEdit, QWidget

from napari_pctrack.analysis.plots import Plot, Series
from napari_pctrack.errors import PctrackError
from napari_pctrack.gui.actions.engine import Job
from napari_pctrack.gui.panels.parts import Choice, Text, button, column, row
from napari_pctrack.gui.panels.plot_view import PlotView
from napari_pctrack.gui.workbench import Workbench
from napari_pctrack.result import Progress

if TYPE_CHECKING:
    from napari_pctrack.tracking.tracker import Tracker


class CompareDialog(QDialog):
    def __init__(self, bench: Workbench, parent: QWidget) -> None:
        super().__init__(parent)
        self._bench, self._state = bench, bench.state
        self.comparison: Any = None
        self.setWindowTitle("Compare SIR and pcSIR")
        self.particles, self.bin_sizes, self.verdict = QLineEdit("100 400 1600 6400"), QLineEdit(), Text()
        self.bin_sizes.setPlaceholderText("auto: to suit the spot")
        self.run = button("Run", "Track the selected spot with each method, bin size and number.", self.start)
        self.use = button("Use the safe bin size", "Make it the bin size for tracking.", self._use)
        self.shown_size = Choice("The bin size of the right-hand picture.")
        self.errors, self.exact, self.binned = (PlotView(bench.viewer, 290) for _ in range(3))
        self.errors.setMinimumWidth(380)
        for picture in self.exact, self.binned:
            picture.setFixedSize(290, 290)
        column(
            self,
            row(QLabel("Particles"), self.particles, QLabel("Bin sizes (px)"), self.bin_sizes, self.run),
            row(self.errors, self.exact, self.binned),
            self.verdict,
            row(self.use, QLabel("Picture of"), self.shown_size),
        ).setContentsMargins(8, 8, 8, 8)
        self.use.setEnabled(False)
        self.shown_size.activated.connect(self._show_pictures)
        self._state.events.message.connect(self._show_error)

    def start(self) -> None:
        state = self._state
        tracks, selected, frame, truth = state.tracks, state.selected, state.frame, state.truth
        with state.showing_errors():
            if selected is None:
                raise PctrackError("Compare runs on one spot. Select its track first.")
            counts, sizes = _numbers(self.particles.text()), _numbers(self.bin_sizes.text()) or None

            def steps(tracker: "Tracker", _: pd.DataFrame) -> Iterator[Progress]:
                from napari_pctrack.tracking.compare import compare_methods

                return compare_methods(tracker, tracks, selected, frame, counts, sizes, truth)

            self.verdict.display(f"Comparing on track {selected}…")
            self._bench.runs.submit(Job(steps, quiet=True, learns=False, then=self._show))

    def _show_error(self) -> None:
        if self._state.message.is_error:
            self.verdict.display(self._state.message.text)

    def _show(self, comparison: Any) -> None:
        self.comparison = comparison
        self.verdict.display(comparison.verdict or "The comparison was stopped.")
        self.use.setEnabled(comparison.safe_bin_size is not None)
        table = comparison.table.fillna({"bin_size": 0}).assign(ms=1000 * comparison.table["seconds"])
        lines = [
            Series("line", runs["ms"].to_numpy(), runs["error"].to_numpy(), f"{size:.3g} px" if size else "SIR")
            for size, runs in table.groupby("bin_size")
        ]
        plot = Plot("Each line: more particles to the right", "Time (ms)", comparison.error_label, lines)
        self.errors.display(replace(plot, logarithmic=True) if lines else None)
        sizes, safe = list(comparison.binned), comparison.safe_bin_size
        self.shown_size.offer([f"{size:.3g} px bins" for size in sizes], sizes.index(safe) if safe in sizes else 0)
        self._show_pictures()

    def _show_pictures(self) -> None:
        found = self.comparison
        if found.exact is None or not found.binned:
            return
        picture = Plot("", "x (px)", "y (px)", extent=found.extent, downward=True)
        self.exact.display(replace(picture, title=f"Exact likelihood, frame {found.frame}", image=found.exact))
        binned = list(found.binned.values())[self.shown_size.currentIndex()]
        self.binned.display(replace(picture, title=f"With {self.shown_size.currentText()}", image=binned))

    def _use(self) -> None:
        size = self.comparison.safe_bin_size
        self._state.settings = replace(self._state.settings, method="pcsir", bin_size=size)
        self._state.say(f"The bin size is now {size:.3g} px.")
        self.accept()


def _numbers(text: str) -> list[Any]:
    try:
        numbers = [float(part) for part in re.split(r"[\s,;]+", text.strip()) if part]
    except ValueError:
        raise PctrackError(f"{text!r} is not a list of numbers. Put spaces between them, as in 0.5 1 2.") from None
    return [int(number) if number.is_integer() else number for number in numbers]
