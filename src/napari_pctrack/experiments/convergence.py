"""Fig. 6 of the pcSIR paper, in which one prior meets one likelihood, and the error bound of its appendix."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

from napari_pctrack import simulate
from napari_pctrack.experiments.report import Finding, Report, Run, draw_lines, panels
from napari_pctrack.experiments.spots import SIR, flat_scene
from napari_pctrack.filtering.bins import each_alone, group, make_bins
from napari_pctrack.filtering.bound import error_bound
from napari_pctrack.filtering.weights import moments, normalise, weigh
from napari_pctrack.kernels.jit import kernel
from napari_pctrack.models.shape import make_shape
from napari_pctrack.models.spot import Scene, sum_of_squares

_SETTING = simulate.Scene(frames=2, size=(25, 25), snr=2, spot_sigma=1.16)
_MIDDLE, _SIGMA_XI = 12, 20
_PRIORS = {"Gaussian, 0.5 px": 0.5, "uniform, 3 x 3 px": 3, "Gaussian, 0.8 px": 0.8, "uniform, 5 x 5 px": 5}
_METHODS = SIR, "pcSIR, centre of mass", "pcSIR, centre of cell"
_GRID = 200  # points along each axis, for the exact posterior


@kernel
def _log_likelihoods(scene: Scene, points: np.ndarray, width: float, height: float) -> np.ndarray:
    """Eq. 4."""
    logs, shape = np.empty(points.shape[1], np.float32), make_shape((width, width, 1.0), 0.0, 0.0, False, 0.0)
    for i in range(len(logs)):
        at = np.float64(points[0, i]), np.float64(points[1, i]), 0.0
        logs[i] = -0.5 * sum_of_squares(scene, at, shape, height) / _SIGMA_XI**2
    return logs


def _logs(scene: Scene, points: np.ndarray) -> np.ndarray:
    return _log_likelihoods(scene, np.ascontiguousarray(points, np.float32), 1.16, _SETTING.peak)


def _exact(scene: Scene, size: float, gaussian: bool) -> np.ndarray:
    steps = ((np.arange(_GRID) + 0.5) / _GRID - 0.5) * size * (9 if gaussian else 1)
    offsets = np.reshape(np.meshgrid(steps, steps), (2, -1))
    log_prior = -0.5 * (offsets**2).sum(axis=0) / size**2 * gaussian
    return _MIDDLE + offsets @ softmax(log_prior + _logs(scene, _MIDDLE + offsets))


def _estimate(scene: Scene, points: np.ndarray, method: str) -> np.ndarray:
    size = points.shape[1]
    bins, weights = make_bins(2, size), np.full(size, 1 / size, np.float32)
    at_centre = method == _METHODS[2]
    count = each_alone(points, weights, bins) if method == SIR else group(points, weights, np.ones(2), at_centre, bins)
    factors = np.empty(count, np.float32)
    normalise(bins.mass, _logs(scene, bins.dummies[:, :count]), factors)
    weigh(weights, bins.member, factors)
    return np.array([moments(axis, weights)[0] for axis in points])


def _trials(seed: int, counts: list[int]) -> Iterator[dict[str, Any]]:
    random = np.random.default_rng(seed)
    y, x = _MIDDLE + random.uniform(-0.5, 0.5, 2)
    movie = simulate.render(pd.DataFrame({"frame": [0], "y": [y], "x": [x]}), replace(_SETTING, seed=seed))
    scene = flat_scene(movie[0] - _SETTING.offset - _SETTING.background, 0)
    for prior, size in _PRIORS.items():
        gaussian = prior.startswith("Gaussian")
        exact = _exact(scene, size, gaussian)
        for count in counts:
            draws = random.normal(size=(2, count)) if gaussian else random.uniform(-0.5, 0.5, (2, count))
            points = (_MIDDLE + size * draws).astype(np.float32)
            for method in _METHODS:
                square = ((_estimate(scene, points, method) - exact) ** 2).sum()
                yield {"prior": prior, "method": method, "particles": count, "square": square}


def bound_table(width: float = 1.16, side: float = 8) -> pd.DataFrame:
    """For a Gaussian likelihood of height 1 on a square: the cells' summed absolute errors, and the bounds."""
    rows = []
    for size in 2.0 ** np.arange(-3, 2):
        edges = np.arange(-side / 2, side / 2 + size / 2, size)
        exact = np.diff(ndtr(edges / width)) * width * np.sqrt(2 * np.pi)
        binned = size * np.exp(-0.5 * ((edges[1:] - size / 2) / width) ** 2)
        values = {
            "measured": np.abs(np.outer(exact, exact) - np.outer(binned, binned)).sum(),
            "bound for all cells": error_bound([width**-2] * 2, size, len(exact) ** 2),
            "bound as printed": error_bound([width**-2] * 2, size),
        }
        rows += [{"method": name, "bin_size": size, "integral_error": value} for name, value in values.items()]
    return pd.DataFrame(rows)


def run(repeats: int, quick: bool) -> Run:
    counts = [100 * 2**k for k in range(8 if quick else 11)]
    rows: list[dict[str, Any]] = []
    for seed in range(repeats):
        rows += _trials(seed, counts)
        yield (seed + 1) / repeats
    squares = pd.DataFrame(rows).groupby(["prior", "method", "particles"], sort=False)["square"]
    error = np.sqrt(squares.mean())
    table = pd.DataFrame({"error_px": error, "error_px_sd": squares.sem() / (2 * error), "repeats": repeats})
    table, bound = table.reset_index(), bound_table()
    figure, row = panels(5)
    findings = []
    for axes, (prior, part) in zip(row, table.groupby("prior", sort=False), strict=False):
        labels = {"xscale": "log", "yscale": "log", "title": f"Prior: {prior}", "ylabel": "Error of the mean (px)"}
        draw_lines(axes, part, "particles", "error_px", "method", **labels)
        for method, line in part.groupby("method", sort=False):
            slope = np.polyfit(np.log2(counts[:4]), np.log2(line.error_px[:4]), 1)[0]
            ours = (
                f"{1 - 2**slope:.0%} less for each doubling to 800; {line.error_px.iloc[-1]:.4f} px at {counts[-1]:,}"
            )
            findings.append(Finding(f"{prior}: {method}", ours, "about 30%, throughout"))
    labels = {"xscale": "log", "yscale": "log", "xlabel": "Bin size (px)", "ylabel": "Error of the integral"}
    draw_lines(row[4], bound, "bin_size", "integral_error", "method", title="The bound", xticks=[0.1, 1], **labels)
    at_one = bound[bound.bin_size == 1]
    findings += [Finding(f"1 px bins: {line.method}", f"{line.integral_error:.3g}") for line in at_one.itertuples()]
    return Report(pd.concat([table, bound], ignore_index=True), figure, findings)
