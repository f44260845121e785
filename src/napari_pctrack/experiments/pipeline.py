"""The IMH paper's pipeline: its best design, and its gain from workers, simulated and then measured."""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from napari_pctrack import simulate
from napari_pctrack.experiments.designs import Costs, best_designs, simulated_time
from napari_pctrack.experiments.report import Finding, Report, Run, draw_lines, panels
from napari_pctrack.experiments.spots import KnownSpot
from napari_pctrack.kernels.threads import usable_cores
from napari_pctrack.settings import Settings
from napari_pctrack.tracking.filters.chunked import LARGE, ChunkedStep
from napari_pctrack.tracking.filters.single import run_single
from napari_pctrack.tracking.filters.step import step

_PARTICLES = 840
_SCALAR, _VISUAL = Costs(19.2, 1, 7), Costs(8, 1100, 1)  # as the paper measured them
_MEASURED = {
    "measured, large spot by SIR": ("large-spots", "sir", 12_800),
    "measured, small spot by pcSIR": ("small-spots", "pcsir", 1_024_000),
}
_SHOWN = 1, 2, 3, 8, 16  # numbers of workers
_PAPER = {
    ("simulated, scalar system", "IMH"): "levels off from 3 workers",
    ("simulated, scalar system", "systematic"): "scales less well",
    ("simulated, visual tracker", "IMH"): "linear, until the network limits it",
}


def _simulated() -> Iterator[dict[str, Any]]:
    """Workers are added to the slowest stage, as in the paper."""
    for workers, (name, waits) in product(range(1, 9), {"systematic": True, "IMH": False}.items()):
        times = {
            "simulated, scalar system": simulated_time(_SCALAR, _PARTICLES, workers, 1, waits),
            "simulated, visual tracker": simulated_time(_VISUAL, _PARTICLES, 1, workers, waits),
        }
        yield from ({"kind": kind, "method": name, "workers": workers, "time": each} for kind, each in times.items())


def _measured(kind: str, seed: int, frames: int) -> Iterator[dict[str, Any]]:
    """Seconds by the wall clock, for the tracker's own steps. With systematic resampling a filter has one thread."""
    preset, method, particles = _MEASURED[kind]
    spot = KnownSpot.of(replace(simulate.PRESETS[preset], frames=frames, size=(160, 160)), seed)
    for name, workers in [("systematic", 1), *(("IMH", core + 1) for core in range(min(usable_cores(), 16)))]:
        model = spot.model(Settings(method=method, resampler=name.lower(), proposal="motion", bin_size=0.25))
        take_step = ChunkedStep(workers) if name == "IMH" else step
        run_single(spot.start, spot.scenes[:1], model, LARGE, take_step)  # so that nothing is timed while kernels load
        seconds = run_single(spot.start, spot.scenes, model, particles, take_step, time.perf_counter).seconds
        yield {"kind": kind, "method": name, "workers": workers, "time": seconds}


def run(repeats: int, quick: bool) -> Run:
    rows = list(_simulated())
    for seed in range(repeats):
        for kind in _MEASURED:
            rows += _measured(kind, seed, frames=2 if quick else 5)
        yield (seed + 1) / repeats
    # The best of the repetitions: other programs can only add to a time.
    times = pd.DataFrame(rows).groupby(["kind", "method", "workers"], sort=False)["time"]
    table = times.agg(time="min", time_sd="std", repeats="size").reset_index()
    table["speed_up"] = table.groupby("kind")["time"].transform("first") / table["time"]
    figure, row = panels(4)
    findings = _designs()
    for axes, (kind, part) in zip(row, table.groupby("kind", sort=False), strict=True):
        labels = {"title": kind, "xticks": np.unique(part.workers), "ylabel": "Speed over systematic's with one worker"}
        draw_lines(axes, part, "workers", "speed_up", "method", **labels)
        for name, line in part.groupby("method", sort=False):
            ours = ", ".join(
                f"{each.speed_up:.2f} ({each.workers})" for each in line.itertuples() if each.workers in _SHOWN
            )
            findings.append(Finding(f"{kind}: {name}, speed (workers)", ours, _PAPER.get((kind, name), "")))
    return Report(table, figure, findings)


def _designs() -> list[Finding]:
    paper = f"Q·Td + Tp + Tw = {_PARTICLES * _SCALAR.accept + _SCALAR.propose + _SCALAR.weigh:.1f}"
    return [
        Finding(
            f"case {case}: least time",
            f"{best.time:.1f}, at Rp {best.proposers:.2f} and Rw {best.weighers:.2f}" if best else "not feasible",
            paper,
        )
        for case, best in best_designs(_SCALAR, _PARTICLES).items()
    ]
