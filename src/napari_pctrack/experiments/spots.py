"""Figs. 3 and 4 of the pcSIR paper: time and error of SIR and pcSIR, on one spot at nearly constant velocity."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from napari_pctrack import simulate
from napari_pctrack.experiments.report import Finding, Report, Run, draw_lines, panels, summarise
from napari_pctrack.kernels.lanes import LANES
from napari_pctrack.models.spot import MISSING, Scene
from napari_pctrack.settings import Settings
from napari_pctrack.tracking.filters.single import Start, Trial, run_single
from napari_pctrack.tracking.state.assumptions import first_model
from napari_pctrack.tracking.state.model import Model

SIR, ADAPTIVE = "SIR", "pcSIR, adaptive"
_PERSISTENCE = 0.9999  # of the velocity. At 1 the model's turns would vanish


def method_name(bin_size: float) -> str:
    return f"pcSIR, {bin_size:g} px"


def methods(*bin_sizes: float) -> dict[str, Settings]:
    """SIR, and pcSIR with each bin size, as in the paper: particles follow the motion model alone."""
    binned = {method_name(size): Settings(bin_size=size, proposal="motion") for size in bin_sizes}
    return {SIR: Settings(method="sir", proposal="motion"), **binned}


@dataclass(frozen=True, eq=False)
class KnownSpot:
    """A simulated movie of one spot. As in the paper, filters know its width, brightness, motion and start."""

    setting: simulate.Scene
    start: Start
    scenes: list[Scene]  # from the second frame on
    truth: np.ndarray  # (scenes, 2), as (x, y)

    @classmethod
    def of(cls, setting: simulate.Scene, seed: int) -> "KnownSpot":
        movie, paths = simulate.simulate(replace(setting, seed=seed))
        path, noise = paths[["x", "y"]].to_numpy(), np.sqrt(setting.background)
        light = (movie.data[1 : len(path)].astype(np.float32) - setting.offset - setting.background) / noise
        velocity = path[1] - path[0] if setting.motion == "directed" else None
        start = Start(path[0], setting.peak / noise, velocity=velocity)
        return cls(replace(setting, seed=seed), start, [flat_scene(frame, 1 / noise) for frame in light], path[1:])

    def model(self, settings: Settings) -> Model:
        setting = self.setting
        settings = replace(settings, random_seed=setting.seed)
        model = first_model(setting.size, float(np.max(setting.spot_sigma)), settings)
        model.flicker, model.blink = 0, 1e-12
        motion = model.motion
        motion.switching, motion.persistence = 0, _PERSISTENCE
        motion.shares[:] = (0, 0, 1) if setting.motion == "directed" else (0, 1, 0)
        motion.steps[:] = setting.turning / np.sqrt(1 - _PERSISTENCE**2) if motion.shares[2] else setting.step
        return model

    def track(self, settings: Settings, particles: int) -> Trial:
        return run_single(self.start, self.scenes, self.model(settings), particles)


def flat_scene(light: np.ndarray, gain: float) -> Scene:
    """A picture (Y, X) from which a known, even background is gone, in units of that background's noise."""
    residual = np.pad(light.astype(np.float32), ((0, 0), (0, LANES)))[None]
    variance = np.ones_like(residual)
    variance[..., -LANES:] = MISSING
    return Scene(residual, variance, np.zeros_like(residual), 0, 0, float(gain))


def race(
    setting: simulate.Scene, rivals: dict[str, Settings], counts: Sequence[int], repeats: int
) -> Iterator[dict[str, Any]]:
    """A row for each movie, particle count and method. The first method is the one that the others are set against."""
    for seed in range(repeats):
        spot = KnownSpot.of(setting, seed)
        spot.track(Settings(), 16)  # so that no method is timed while kernels load
        for particles in counts:
            first = None
            for name, settings in rivals.items():
                trial = spot.track(settings, particles)
                first = first or trial
                yield {
                    "method": name,
                    "particles": particles,
                    "seconds": trial.seconds,
                    "speed_up": first.seconds / trial.seconds,
                    "error_px": trial.error(spot.truth),
                    "likelihoods_per_frame": trial.likelihoods / len(spot.scenes),
                }


def large_spots(repeats: int, quick: bool) -> Run:
    counts = [100, 800, 12_800] if quick else [100 * 2**k for k in range(8)]
    paper = {method_name(1): "130 times; +2.4%", method_name(0.5): "57 times; -5.8%"}
    return _experiment("large-spots", methods(1, 0.5), counts, repeats, paper)


def small_spots(repeats: int, quick: bool) -> Run:
    counts = [8000, 32_000, 256_000] if quick else [8000 * 2**k for k in range(8)]
    paper = {method_name(1): "5 times; 0.27 px, +150%", method_name(0.5): "5 times; -1%"}
    return _experiment("small-spots", methods(1, 0.5, 0.25), counts, repeats, paper)


def _experiment(
    preset: str, rivals: dict[str, Settings], counts: list[int], repeats: int, paper: dict[str, str]
) -> Run:
    rows, done = [], 0
    for row in race(simulate.PRESETS[preset], rivals, counts, repeats):
        rows.append(row)
        done += row["particles"]
        yield done / (repeats * len(rivals) * sum(counts))
    table = summarise(rows, ["method", "particles"])
    figure, (time, gain, error) = panels(3)
    lines = table, "particles"
    draw_lines(time, *lines, "seconds", "method", xscale="log", yscale="log", ylabel="Time for the movie (s)")
    draw_lines(gain, *lines, "speed_up", "method", xscale="log", ylabel="Times the speed of SIR")
    draw_lines(error, *lines, "error_px", "method", xscale="log", ylabel="Error (px)")
    return Report(table, figure, _findings(table[table.particles == counts[-1]], paper))


def _findings(table: pd.DataFrame, paper: dict[str, str]) -> list[Finding]:
    sir, *others = table.itertuples()
    findings = [Finding(f"SIR, {sir.particles:,} particles", f"{sir.seconds:.2f} s; {sir.error_px:.3f} px")]
    for row in others:
        ours = f"{sir.seconds / row.seconds:.3g} times; {row.error_px:.3f} px, {row.error_px / sir.error_px - 1:+.1%}"
        findings.append(Finding(row.method, ours, paper.get(row.method, "")))
    return findings
