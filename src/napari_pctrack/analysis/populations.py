"""How many states of diffusion there are, each one's coefficient and share, and the rates between them."""

import warnings
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import erf

from napari_pctrack.analysis.intervals import FEWEST_TRACKS, half_width
from napari_pctrack.analysis.points import as_measured, smoothing_caution
from napari_pctrack.analysis.switching import Steps, Switching
from napari_pctrack.analysis.units import Units, units_of
from napari_pctrack.errors import PctrackError, PctrackWarning
from napari_pctrack.movie import Calibration

MOST_STATES = 4
_FEWEST_STEPS = 50  # for each state
_SAMPLE = 20_000  # steps on which the number of states is chosen. With far more, any flaw of the model becomes a state
_RAREST, _LEAST_APART = 0.03, 2.0  # a state's share; and the factor between two states' apparent step variances
_NUDGE, _POLISHES = 1e-4, 2
_PRIOR = 0.05  # precision on each value, for those that the data leave open
_KNOWN_RATE = 0.5  # the standard error of a log rate, above which it is not given


@dataclass(frozen=True, eq=False)
class Populations:
    table: pd.DataFrame
    jumps: np.ndarray  # the lengths of the steps from one frame to the next
    spreads: np.ndarray  # for each state and some quantiles of the stated error: such a step's variance on one axis
    seen: np.ndarray  # each state's share of the steps, before any allowance for depth
    error: float  # of a usual position, along one axis
    caution: str


def fit_populations(
    tracks: pd.DataFrame, calibration: Calibration | None = None, states: int | None = None, depth: float | None = None
) -> pd.DataFrame:
    """A row for each state of diffusion in x and y, slowest first, with 95% intervals.

    states: how many, or None to let the data choose.
    depth: of the slab in which spots are seen, in the unit of length. The shares then allow for those that leave it.
    """
    found = populations(tracks, calibration, states, depth)
    if found.caution:
        warnings.warn(found.caution, PctrackWarning, stacklevel=2)
    return found.table


def check_choices(states: int | None, depth: float | None) -> None:
    if states is not None and not (isinstance(states, Integral) and 1 <= states <= MOST_STATES):
        raise PctrackError(f"There cannot be {states!r} states. Give 1 to {MOST_STATES}, or let the data choose.")
    if depth is not None and not (isinstance(depth, Real) and 0 < depth < np.inf):
        raise PctrackError(f"The depth cannot be {depth!r}. Give the thickness in which spots are seen, above zero.")


def populations(
    tracks: pd.DataFrame, calibration: Calibration | None, states: int | None, depth: float | None
) -> Populations:
    check_choices(states, depth)
    points = as_measured(tracks)
    units = units_of(points.drop(columns="z", errors="ignore"), calibration)
    steps = Steps.of(points.drop(columns="z", errors="ignore"), units)
    count, needed = steps.track.max(initial=-1) + 1, _FEWEST_STEPS * (states or 1)
    if len(steps) < needed or count < FEWEST_TRACKS:
        raise PctrackError(
            f"There are too few data to tell populations: {len(steps):,} steps in {count:,} tracks. "
            f"At least {needed} steps in {FEWEST_TRACKS} tracks are needed."
        )
    sample = steps.sample(_SAMPLE)
    model = _fit(sample, states) if states else _choose(sample)
    for _ in range(_POLISHES * (len(sample) < len(steps))):
        model = _polish(model, steps)
    table, seen = _tabulate(model, steps, sample, units, depth)
    single = np.abs(steps.elapsed - 1) < 0.5
    noise = np.quantile(steps.errors.sum(axis=1), np.linspace(0.05, 0.95, 10)) * model.error**2
    spreads = (np.sort(model.variances)[:, None] * (1 - 2 * model.blur) + noise) * steps.scale**2
    return Populations(
        table,
        np.hypot(*steps.moves[single].T) * steps.scale,
        spreads,
        seen,
        model.error * steps.scale,
        smoothing_caution(points),
    )


def _choose(steps: Steps) -> Switching:
    """Add a state while the Bayesian information criterion falls, and the states stay distinct."""
    best = _fit(steps, 1)
    while best.count < min(MOST_STATES, len(steps) // _FEWEST_STEPS):
        richer = _fit(steps, best.count + 1)
        gain = richer.logs(steps).sum() - best.logs(steps).sum()
        apparent = np.sort(richer.variances) + richer.error**2
        if (
            gain < 0.5 * np.log(len(steps)) * (len(richer.values) - len(best.values))
            or (apparent[1:] < _LEAST_APART * apparent[:-1]).any()
            or richer.occupancy(steps).sum(axis=0).min() < _RAREST * len(steps)
        ):
            break
        best = richer
    return best


def _fit(steps: Steps, count: int) -> Switching:
    squares = pd.Series((steps.moves**2).mean(axis=1) / steps.elapsed).rolling(4, min_periods=1).mean()
    guesses = np.quantile(squares, np.linspace(0.1, 0.9, count) if count > 1 else [0.5]) + 1e-4
    model = Switching.first_guess(guesses * np.geomspace(0.5, 1, count))
    # In units of each value's standard error, the search takes a fraction of the steps.
    scale = np.sqrt((_slopes(model, steps) ** 2).sum(axis=0) + 1)

    def cost(scaled: np.ndarray) -> float:
        return -Switching(scaled / scale, count).logs(steps).sum()

    bounds = model.bounds * scale[:, None]
    start = (model.values * scale).clip(*bounds.T)
    found = minimize(cost, start, method="L-BFGS-B", bounds=bounds, options={"eps": 1e-5, "gtol": 0.01, "ftol": 1e-8})
    return Switching(found.x / scale, count)


def _nudged(model: Switching) -> list[Switching]:
    return [replace(model, values=model.values + _NUDGE * unit) for unit in np.eye(len(model.values))]


def _slopes(model: Switching, steps: Steps) -> np.ndarray:
    """Of each step's log likelihood, with each value."""
    plain = model.logs(steps)
    return np.column_stack([(other.logs(steps) - plain) / _NUDGE for other in _nudged(model)])


def _covariance(model: Switching, slopes: np.ndarray) -> np.ndarray:
    """The inverse of the information. The bounds count as a vague prior."""
    return np.linalg.inv(slopes.T @ slopes + np.diag(np.maximum(4 / np.ptp(model.bounds, axis=1) ** 2, _PRIOR)))


def _polish(model: Switching, steps: Steps) -> Switching:
    """A step of Fisher scoring, from the fit on a sample toward that on all steps."""
    slopes, (low, high) = _slopes(model, steps), model.bounds.T
    gradient = slopes.sum(axis=0)
    loose = np.where(gradient > 0, model.values < high - _NUDGE, model.values > low + _NUDGE)
    stride, height = _covariance(model, slopes * loose) @ (gradient * loose), model.logs(steps).sum()
    for length in 1, 0.3:
        moved = replace(model, values=(model.values + length * stride.clip(-1, 1)).clip(low, high))
        if moved.logs(steps).sum() > height:
            return moved
    return model


def _in_focus(variances: np.ndarray, depth: float | None) -> np.ndarray:
    """The chance that a spot from anywhere in the slab is still in it a frame later."""
    if depth is None:
        return np.ones(len(variances))
    ratio = depth / np.sqrt(2 * variances)
    return erf(ratio) - (1 - np.exp(-(ratio**2))) / (ratio * np.sqrt(np.pi))


def _tabulate(
    model: Switching, steps: Steps, sample: Steps, units: Units, depth: float | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """Intervals come from how much each track pulls on a figure, so they hold also where the model does not quite."""
    slopes, occupancy, depth = _slopes(model, steps), model.occupancy(steps), depth and depth / steps.scale
    covariance, count, order = _covariance(model, slopes), len(occupancy), np.argsort(model.variances)
    pulls = np.column_stack([np.bincount(steps.track, slope) for slope in slopes.T]) @ covariance

    def shares(model: Switching, seen: np.ndarray) -> np.ndarray:
        present = seen / _in_focus(model.variances, depth)
        return present / present.sum()

    def error(changes: np.ndarray, direct: np.ndarray | float = 0.0) -> np.ndarray:
        """Of figures that change so with each value, and `direct`ly with each track."""
        between = ((pulls @ changes + direct) ** 2).sum(axis=0) * count / (count - 1)
        return np.sqrt(np.maximum(between, np.einsum("ij,ik,kj->j", changes, covariance, changes)))

    others, seen = _nudged(model), occupancy.sum(axis=0)
    fraction, sampled = shares(model, seen), shares(model, model.occupancy(sample).sum(axis=0))
    changes = np.array([shares(other, other.occupancy(sample).sum(axis=0)) - sampled for other in others]) / _NUDGE
    present = occupancy / _in_focus(model.variances, depth)
    share = half_width(error(changes, (present - fraction * present.sum(axis=1)[:, None]) / present.sum()), count)
    to_units, variances = steps.scale**2 / (2 * units.frame), model.variances
    spread = half_width(error(np.array([other.variances - variances for other in others]) / _NUDGE), count)
    columns = {
        "diffusion": variances * to_units,
        "diffusion_low": (variances - spread).clip(min=0) * to_units,
        "diffusion_high": (variances + spread) * to_units,
        "fraction": fraction,
        "fraction_low": (fraction - share).clip(0, 1),
        "fraction_high": (fraction + share).clip(0, 1),
    }
    rates = model.rates + np.eye(model.count)
    for number, state in enumerate(order if model.count > 1 else []):
        logs = np.array([np.log(other.rates[:, state] + 1e-300) - np.log(rates[:, state]) for other in others])
        logs[:, state] = 0
        doubt = error(logs / _NUDGE)
        rate = (
            np.where((doubt < _KNOWN_RATE) & (np.arange(model.count) != state), rates[:, state], np.nan) / units.frame
        )
        factor = np.exp(half_width(doubt.clip(max=_KNOWN_RATE), count))
        name = f"rate_to_{number}"
        columns |= {name: rate, f"{name}_low": rate / factor, f"{name}_high": rate * factor}
    table = pd.DataFrame({"state": np.arange(model.count), **{name: each[order] for name, each in columns.items()}})
    return table.assign(steps=seen[order].round().astype(int), **units.columns), seen[order] / seen.sum()
