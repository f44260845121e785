"""Fit the model to tracks. Each estimate leans on the old one where tracks are few."""

from collections.abc import Callable
from operator import itemgetter

import numpy as np

from napari_pctrack.kernels.jit import Record
from napari_pctrack.kernels.neighbours import nearest
from napari_pctrack.settings import Settings
from napari_pctrack.tracking.linking.smoothing import motion_log_likelihoods, track_bounds
from napari_pctrack.tracking.state.assumptions import RARE, overrule_motion
from napari_pctrack.tracking.state.records import by_track, pick

_MAD = 1.4826  # standard deviations in a median absolute deviation
_NUDGE = 0.01  # for slopes; well above the rounding of float32
_NO_ACCIDENT = 5  # points. Shorter tracks may be flashes linked by chance, and would teach long jumps.
_ALONE = 4.0  # spot widths to the next spot, from which a spot's own looks can be measured


def fit_model(
    model: Record, points: np.ndarray, volume: float, ticks: tuple[int, int], settings: Settings, most: int
) -> None:
    """`points` are those of the good tracks in `volume` pixels. Motion is fitted on at most `most` of them."""
    if len(points) < 4:
        return
    alone = _alone(points, model)
    _fit_looks(model, by_track(pick(points, alone) if alone.mean() > 0.1 and alone.sum() > 3 else points))
    points = by_track(points)
    _fit_comings_and_goings(model, points, volume, ticks)
    lengths = np.diff(track_bounds(points))
    if (long := np.repeat(lengths >= _NO_ACCIDENT, lengths)).mean() > 0.5:
        points = pick(points, long)
    tracks = np.cumsum(np.diff(points["track"], prepend=-1) != 0)
    _fit_motion(
        model,
        pick(points, tracks % -(-len(points) // most) == 0 if tracks[-1] > 20 else tracks > 0)[: 2 * most],
        settings,
    )


def _alone(points: np.ndarray, model: Record) -> np.ndarray:
    apart = np.ascontiguousarray(points["position"])
    apart[:, 1] += (points["tick"] - points["tick"].min()) % 4096 * (model.extent[1] + 10 * model.sigma[1])
    return nearest(apart, model.sigma, _ALONE) >= _ALONE


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return float(np.interp(below[-1] / 2, below - weights[order] / 2, values[order]))


def _between_tracks(values: np.ndarray, noises: np.ndarray, weights: np.ndarray, before: float) -> tuple[float, float]:
    """The middle of the tracks' values, and their spread beyond the noise."""
    middle = _median(values, weights)
    squares = (values - middle) ** 2
    # Winsorised: a few odd tracks do not count in full, but a second kind of spot does.
    most = (3.5 * _MAD) ** 2 * _median(squares, weights)
    variance = np.average(np.minimum(squares, most) - np.minimum(noises, most), weights=weights)
    return middle, float(np.sqrt((max(variance, 0) * (len(values) - 1) + 0.5 * before**2) / (len(values) - 0.5)))


def _fit_looks(model: Record, points: np.ndarray) -> None:
    starts = track_bounds(points)[:-1]
    lengths = np.diff(starts, append=len(points))

    def by_tracks(values: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        trust = 1 / (variances + np.median(variances))
        total = np.add.reduceat(trust, starts)
        return np.add.reduceat(trust * values, starts) / total, np.add.reduceat(trust**2 * variances, starts) / total**2

    brightness, noise = points["brightness"].astype(float), points["brightness_variance"].astype(float)
    heights, height_noises = by_tracks(brightness, noise)
    heights = np.maximum(heights, 0.1)
    same = np.diff(points["track"]) == 0
    if same.sum() >= 8:
        usual = np.repeat(heights, lengths)[1:][same]
        changes, noises = np.diff(brightness)[same] / usual, (noise[1:] + noise[:-1])[same] / usual**2
        changes, noises = changes[:: len(changes) // 2000 + 1], noises[:: len(noises) // 2000 + 1]
        flickers = np.geomspace(0.04, 0.5, 30)
        spreads = noises + 2 * flickers[:, None] ** 2
        model.flicker = flickers[
            (np.log(spreads) + 9 * np.log1p(changes**2 / spreads / 8)).sum(axis=1).argmin()
        ]  # Student's t
    weights = np.minimum(lengths, 20.0)
    middle, spread = _between_tracks(np.log(heights), height_noises / heights**2, weights, model.brightness_spread)
    model.brightness, model.brightness_spread = np.exp(middle), np.clip(spread, 0.06, 1.5)
    # Tracks count by how well they show their width, up to a point: bright ones are not all of one width either.
    for kind in range(model.axes - 1):
        widths, noises = by_tracks(
            points["widths"][:, kind].astype(float), points["widths_variance"][:, kind].astype(float)
        )
        middle, spread = _between_tracks(widths, 1.5 * noises, weights / (noises + 0.05**2), model.width_spread)
        axes = slice(2, 3) if kind else slice(0, 2)
        model.sigma[axes] = np.clip(model.sigma[axes] * np.exp(middle), 0.5, 50)
        if kind == 0:
            model.width_spread = np.clip(spread, 0.005, 0.3)


def _fit_comings_and_goings(model: Record, points: np.ndarray, volume: float, ticks: tuple[int, int]) -> None:
    bounds, tick = track_bounds(points), points["tick"]
    gaps = (np.diff(tick) > 1) & (np.diff(points["track"]) == 0)
    ends = np.concatenate([bounds[:-1][tick[bounds[:-1]] > ticks[0]], bounds[1:][tick[bounds[1:] - 1] < ticks[1]] - 1])
    model.blink = np.clip((gaps.sum() + 1) / (len(points) + 30), 0.005, 0.5)
    model.lifetime = np.clip((len(points) + 30) / (len(ends) / 2 + 1), 4, 1000)
    model.density = len(points) / (ticks[1] - ticks[0] + 1) / volume


def _fit_motion(model: Record, points: np.ndarray, settings: Settings) -> None:
    """Maximum likelihood, with a weak prior that decides what the tracks leave open."""
    steps = np.diff(points["peak"][:, :2], axis=0)[(np.diff(points["track"]) == 0) & (np.diff(points["tick"]) == 1)]
    if len(steps) < 3:
        return
    typical, motion = np.log(max(np.sqrt(np.mean(steps**2)), 0.02)), model.motion

    def adopt(values: np.ndarray) -> None:
        rest, wander, directed, turn, resting, moving, switching, stretch = np.exp(values)
        motion.steps[:] = directed * wander * rest, directed * wander, directed
        motion.shares[:] = RARE + (1 - 3 * RARE) * np.array([resting, 1, moving]) / (resting + 1 + moving)
        motion.persistence, motion.switching, motion.stretch[2] = np.sqrt(1 - turn**2), switching, stretch
        overrule_motion(motion, settings, model.axes)

    usual = np.array([np.log(0.4), -0.5, typical + 0.4, np.log(0.15), -1, -0.5, np.log(0.06), np.log(0.6)])
    leeway = np.array([0.7, 0.7, 1, 0.7, 2.5, 2.5, 0.8, 1])
    bounds = np.array(
        [
            np.log([0.03, 0.9]),
            np.log([0.03, 1.0]),
            np.log([0.35, 60]),  # even among still spots, allow for a misfit beside a neighbour
            np.log([0.03, 0.95]),
            (-7, 7),
            (-7, 7),
            np.log([0.01, 0.6]),
            (-3, 1.5),
        ]
    )

    def logs_at(values: np.ndarray) -> np.ndarray:
        adopt(values)
        return motion_log_likelihoods(points, model)

    steps, shares = motion.steps, motion.shares
    known = np.log([steps[0] / steps[1], steps[1] / steps[2], steps[2], np.sqrt(1 - motion.persistence**2)])
    known = np.append(
        known, np.log([shares[0] / shares[1], shares[2] / shares[1], motion.switching, motion.stretch[2]])
    )
    free = len(usual) - (model.axes == 2)  # the last is the stretch in z
    adopt(_climb(logs_at, [usual, known], usual, leeway, bounds, free))


def _climb(
    logs_at: Callable[[np.ndarray], np.ndarray],
    starts: list[np.ndarray],
    usual: np.ndarray,
    leeway: np.ndarray,
    bounds: np.ndarray,
    free: int,
) -> np.ndarray:
    """Maximise the sum of the logs under a Gaussian prior, over the first `free` values.

    The points' own slopes give the curvature (Berndt, Hall, Hall and Hausman 1974). That takes a quarter of the
    evaluations that SciPy's minimisers need here, and a click waits for them.
    """

    def trial(values: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        values = np.clip(values, *bounds.T)
        logs = logs_at(values)
        return logs.sum() - 0.5 * (((values - usual) / leeway) ** 2).sum(), values, logs

    height, values, logs = max(map(trial, starts), key=itemgetter(0))
    for _ in range(12):
        slopes = np.array([(logs_at(values + _NUDGE * unit) - logs) / _NUDGE for unit in np.eye(len(values))[:free]])
        gradient = slopes.sum(axis=1) - ((values - usual) / leeway**2)[:free]
        loose = np.flatnonzero(
            np.where(gradient > 0, values[:free] < bounds[:free, 1], values[:free] > bounds[:free, 0])
        )
        curvature = np.einsum("ip,jp->ij", slopes[loose], slopes[loose]) + np.diag(leeway[loose] ** -2)
        step = np.zeros(len(values))
        step[loose] = np.linalg.solve(curvature, gradient[loose])
        step /= max(np.abs(step).max(), 1)
        best = max((trial(values + length * step) for length in (0.3, 1, 2)), key=itemgetter(0))
        gain = best[0] - height
        if gain > 0:
            height, values, logs = best
        if gain < 0.5:
            break
    return values
