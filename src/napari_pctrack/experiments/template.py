"""The IMH paper's visual tracker, on a textured cell that moves, turns, grows, shears, changes and bleaches."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import expm

from napari_pctrack.experiments.report import Finding, Report, Run, draw_lines, panels, summarise
from napari_pctrack.regions.follow import region_run
from napari_pctrack.regions.outlines import SIDES, outlines
from napari_pctrack.result import finish
from napari_pctrack.settings import Settings

_SIZE = 160
_HALF_SIDES = np.array([[0.0, 24], [16, 0]])  # rows (y, x)
_METHODS: dict[str, dict[str, Any]] = {
    "paper's: SIR, IMH": {"method": "sir", "proposal": "motion", "resampler": "imh"},
    "SIR, systematic": {"method": "sir", "proposal": "motion"},
    "SIR, auxiliary": {"method": "sir"},
    "default: pcSIR, auxiliary": {},
}


def deforming_cell(seed: int, frames: int = 20, photons: float = 30) -> tuple[np.ndarray, pd.DataFrame]:
    """A movie, and its truth as a region's track. The cell's centre is `photons` above a background of 20."""
    random = np.random.default_rng(seed)
    granules, (early, late) = random.uniform(-0.7, 0.7, (12, 2)), random.uniform(0.2, 1.5, (2, 12))
    # Each parameter drifts and jitters: y, x (px), turn (radians), and the logs of growth, stretch and shear.
    steps = (1.2, 1.2, 0.03, 0.008, 0.005, 0.005) * (random.uniform(-1, 1, 6) + random.normal(size=(frames, 6)))
    pixels, movie, rows = np.moveaxis(np.indices((_SIZE, _SIZE)), 0, -1), [], []
    for frame, (y, x, turn, growth, stretch, shear) in enumerate(steps.cumsum(axis=0) - steps[0]):
        rotation = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        sides = _HALF_SIDES @ (rotation @ expm(np.array([[growth + stretch, shear], [shear, growth - stretch]]))).T
        centre, age = _SIZE / 2 + np.array([y, x]), frame / frames
        within = (pixels - centre) @ np.linalg.inv(sides)
        body = 0.5 - 0.5 * np.tanh(8 * (np.linalg.norm(within, axis=-1) - 0.9))
        texture = np.exp(-((within[..., None, :] - granules) ** 2).sum(axis=-1) / 0.03) @ (early + age * (late - early))
        movie.append(random.poisson(20 + photons * (1 - 0.4 * age) * body * (1 + texture)))
        rows.append([frame, *centre, np.degrees(turn), np.exp(growth), *sides.flat])
    return np.array(movie, np.uint16), pd.DataFrame(rows, columns=["frame", "y", "x", "angle", "scale", *SIDES])


def errors(track: pd.DataFrame, truth: pd.DataFrame) -> dict[str, float]:
    """Root mean squares, over the frames that the track has."""
    true = truth.iloc[track.frame].reset_index(drop=True)
    squares = {
        "corners_px": ((outlines(track)[1] - outlines(true)[1]) ** 2).sum(axis=-1),
        "centre_px": (track.y - true.y) ** 2 + (track.x - true.x) ** 2,
        "angle_degrees": (track.angle - true.angle) ** 2,
        "scale_percent": (100 * (track.scale / true.scale - 1)) ** 2,
    }
    return {name: float(np.sqrt(np.mean(values))) for name, values in squares.items()}


def run(repeats: int, quick: bool) -> Run:
    rows, cases = [], list(product([840, 1680], _METHODS))
    for seed in range(repeats):
        movie, truth = deforming_cell(seed)
        box = outlines(truth)[1][0]
        finish(region_run(movie[:2], box))  # so that no method is timed while kernels load
        for particles, name in cases:
            settings = Settings(particles=particles, random_seed=seed, threads=1, **_METHODS[name])
            result = finish(region_run(movie, box, 0, settings))
            cost = {"seconds": result.effort.seconds, "likelihoods": result.effort.likelihoods}
            followed = (~result.tracks.dark).sum() / len(truth)
            rows.append({"method": name, "particles": particles, "followed": followed, **cost})
            rows[-1] |= errors(result.tracks, truth)
            yield len(rows) / (repeats * len(cases))
    table = summarise(rows, ["method", "particles"])
    figure, (picture, error, time) = panels(3)
    picture.imshow(movie[-1], cmap="gray")
    for corners, style in ((box, ":w"), (outlines(truth)[1][-1], "-c"), (outlines(result.tracks)[1][-1], "--y")):
        picture.plot(*corners[[0, 1, 2, 3, 0]].T[::-1], style, lw=1)
    picture.set_title("Last frame: box (white), truth (blue), track", fontsize="medium")
    draw_lines(error, table, "particles", "corners_px", "method", ylabel="Error of the corners (px)", ylim=(0, None))
    draw_lines(time, table, "particles", "likelihoods", "method", ylabel="Likelihoods for the movie", ylim=(0, None))
    findings = [
        Finding(
            f"{row.method}, {row.particles:,}",
            f"{row.followed:.0%} of frames; centre {row.centre_px:.2f} px, angle {row.angle_degrees:.2f}°, "
            f"scale {row.scale_percent:.1f}%; {row.likelihoods:,.0f} likelihoods",
            "follows a car; no error given" if row.method.startswith("paper") else "",
        )
        for row in table.itertuples()
    ]
    return Report(table, figure, findings)
