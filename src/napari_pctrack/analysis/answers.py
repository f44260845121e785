"""A biologist's questions, each answered with one number, its interval and one plot, or with why there is none."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from napari_pctrack.analysis.intervals import FEWEST_TRACKS, Estimate, half_width, ratio_of_sums
from napari_pctrack.analysis.lifetimes import align_brightness, fit_lifetimes
from napari_pctrack.analysis.measures import measure_tracks, steps_seen
from napari_pctrack.analysis.msd import Curves
from napari_pctrack.analysis.plots import Plot, Series, histogram, msd_plot
from napari_pctrack.analysis.points import seen
from napari_pctrack.analysis.units import Units, units_of
from napari_pctrack.errors import PctrackError
from napari_pctrack.movie import Calibration
from napari_pctrack.table import partial_caution

_FEWEST_STEPS = 20  # for a mean diffusion coefficient: its error is then about a half
_FEWEST_ALIGNED = 0.1  # of the tracks: beyond the time that so many reach, a mean is that of a few long ones
_CHANCE_RUNS = 0.004  # of the time: above what any kind of random walk gave in simulation
_FREE = 0.1  # how far alpha may lie from 1 and still be called free, however narrow its interval


@dataclass(frozen=True, eq=False)
class Evidence:
    """Tracks, and what else a question may need."""

    tracks: pd.DataFrame
    calibration: Calibration | None = None
    frames: range | None = None  # that were tracked
    shape: tuple[int, ...] | None = None  # of a frame
    others: pd.DataFrame | None = None  # another channel's tracks
    states: int | None = None
    depth: float | None = None

    @cached_property
    def units(self) -> Units:
        return units_of(self.tracks, self.calibration)

    @cached_property
    def measures(self) -> pd.DataFrame:
        return measure_tracks(self.tracks, self.calibration)

    @cached_property
    def curves(self) -> Curves:
        return Curves.of(self.tracks, self.calibration)


@dataclass(frozen=True, eq=False)
class Answer:
    sentence: str
    estimate: Estimate | None = None
    plot: Plot | None = None
    table: pd.DataFrame | None = None


@dataclass(frozen=True)
class Question:
    text: str
    find: Callable[[Evidence], Answer]

    def answer(self, evidence: Evidence) -> Answer:
        try:
            answer = self.find(evidence)
        except PctrackError as error:
            answer = Answer(str(error))
        return replace(answer, sentence=f"{partial_caution(evidence.tracks)} {answer.sentence}".strip())


def _diffusion(evidence: Evidence) -> Answer:
    units, measures = evidence.units, evidence.measures.dropna(subset="diffusion")
    weights = steps_seen(measures)
    if weights.sum() < _FEWEST_STEPS:
        raise PctrackError(
            f"There are too few data for a diffusion coefficient: {weights.sum()} steps in tracks of three points or "
            f"more. At least {_FEWEST_STEPS} are needed."
        )
    mean = np.average(measures["diffusion"], weights=weights)
    half = half_width(np.linalg.norm(weights * measures["diffusion_se"]) / weights.sum(), weights.sum())
    if len(measures) >= FEWEST_TRACKS:  # tracks may differ by more than their own errors
        half = max(half, ratio_of_sums(weights * measures["diffusion"], weights).high - mean)
    estimate, basis = Estimate(mean, mean - half, mean + half), _counted(len(measures), "track")
    sentence = f"D = {estimate.in_words(units.name('L²/T'))}, from {weights.sum():,} steps in {basis}."
    if estimate.low <= 0:
        sentence += " That cannot be told from standing still."
    elif (alpha := _exponent(evidence)) and (alpha.low > 1 + 2 * _FREE or alpha.high < 1 - 2 * _FREE):
        sentence += f" But alpha is {alpha.value:.2f}: this is not free diffusion, so D depends on the frame interval."
    return Answer(sentence, estimate, _msd(evidence), evidence.measures)


def _msd(evidence: Evidence) -> Plot:
    """With no figures in its legend: long tracks dominate the pooled curve, so they would differ a little."""
    plot = msd_plot("All tracks", evidence.curves.pooled(), evidence.units)
    return replace(plot, series=[replace(series, label="") for series in plot.series])


def _exponent(evidence: Evidence) -> Estimate | None:
    """From the same three lags of all tracks that have them."""
    curves = evidence.curves
    if not curves.spans.any():
        return None
    typical = np.quantile(curves.spans, 0.25, weights=curves.spans, method="inverted_cdf")
    growth = curves.growth(np.full(len(curves.ids), typical))
    known, factor = np.isfinite(growth.early), growth.factor[0]
    early, late = growth.early[known] * growth.pairs[known], growth.late[known] * growth.pairs[known]
    if known.sum() < FEWEST_TRACKS or ratio_of_sums(early, growth.pairs[known]).low <= 0:
        return None
    return Estimate(*np.log(np.clip(ratio_of_sums(late, early), 1, factor**2)) / np.log(factor))


def _alpha(evidence: Evidence) -> Answer:
    if (alpha := _exponent(evidence)) is None:
        raise PctrackError(
            f"There are too few data for alpha: it needs {FEWEST_TRACKS} tracks of six points or more that move."
        )
    kind = "That fits free diffusion."
    if alpha.low > 1 and alpha.value > 1 + _FREE:
        kind = "The motion is partly directed, or the sample drifts."
    elif alpha.high < 1 and alpha.value < 1 - _FREE:
        kind = "The motion is hindered or confined."
    return Answer(f"Alpha = {alpha.in_words()}. {kind}", alpha, _msd(evidence), evidence.measures)


def _populations(evidence: Evidence) -> Answer:
    from napari_pctrack.analysis.populations import populations  # numba is slow to import

    found = populations(evidence.tracks, evidence.calibration, evidence.states, evidence.depth)
    table, units = found.table, units_of(evidence.tracks[["y", "x"]], evidence.calibration)
    units = replace(units, time=evidence.units.time)
    shares, speeds = (
        [Estimate(*row) for row in table.filter(regex=f"^{name}").to_numpy()] for name in ("fraction", "diffusion")
    )
    unit, estimate = units.name("L²/T"), shares[0] if len(table) > 1 else None
    if estimate:
        each = "; ".join(
            f"{speed.value:.2g} {unit} ({share.value:.0%})" for speed, share in zip(speeds, shares, strict=True)
        )
        sentence = f"The slowest state has {estimate.in_words('%')} of the steps. D of the {len(table)} states: {each}."
    else:
        sentence = f"There is one population, with D = {speeds[0].in_words(unit)}."
        if 2 * speeds[0].value * evidence.units.frame < found.error**2:
            sentence += " Its steps are smaller than the localisation error, so all may be bound."
    bars = histogram(found.jumps[found.jumps <= np.quantile(found.jumps, 0.998)] if len(found.jumps) else [])
    lengths, scale = np.linspace(0, bars.x[-1], 200), len(found.jumps) * np.diff(bars.x)[0]
    spreads = found.spreads[..., None]
    curves = scale * found.seen[:, None] * (lengths / spreads * np.exp(-0.5 * lengths**2 / spreads)).mean(axis=1)
    parts = [Series("line", lengths, curve, f"State {number}") for number, curve in enumerate(curves) if estimate]
    series = [bars, Series("line", lengths, curves.sum(axis=0), "Fit"), *parts]
    plot = Plot("Jumps between frames", units.label("Jump", "L"), "Jumps", series)
    return Answer(f"{sentence} {found.caution}".strip(), estimate, plot, table)


def _runs(evidence: Evidence) -> Answer:
    from napari_pctrack.analysis.runs import find_runs  # numba is slow to import

    runs, units = find_runs(evidence.tracks, evidence.calibration), evidence.units
    totals = runs.groupby("track_id")[["length", "duration"]].sum()
    if len(totals) < FEWEST_TRACKS:
        some = f"Only {_counted(len(totals), 'track')} had a directed run, too few for a speed."
        return Answer(some if len(totals) else "No track has a directed run.", table=runs)
    speed, share = ratio_of_sums(*totals.to_numpy().T), runs["duration"].sum() / evidence.measures["duration"].sum()
    if share < _CHANCE_RUNS:
        return Answer(f"The {len(runs):,} directed runs are no more than diffusion gives by chance.", table=runs)
    sentence = (
        f"Run speed = {speed.in_words(units.name('L/T'))}, from {len(runs):,} runs in {len(totals):,} tracks. "
        f"The median run is {runs['length'].median():.3g} {units.length} long, and runs take {share:.1%} of the time."
    )
    plot = Plot("Directed runs", units.label("Speed", "L/T"), "Runs", [histogram(runs["speed"])])
    return Answer(sentence, speed, plot, runs)


def _looked_at(evidence: Evidence) -> range:
    if evidence.frames is None:
        raise PctrackError("This needs the movie's length, to know which tracks it cuts short. Give the movie.")
    return evidence.frames


def _lifetimes(evidence: Evidence) -> Answer:
    curve = fit_lifetimes(evidence.tracks, _looked_at(evidence), evidence.calibration, evidence.shape)
    names, units = ("survival", "survival_low", "survival_high"), evidence.units
    median = Estimate(*(np.min(curve["time"][curve[name] <= 0.5].to_numpy(), initial=np.inf) for name in names))
    times = np.append(0, curve["time"].to_numpy().repeat(2))
    value, low, high = (np.append([1, 1], curve[name].to_numpy().repeat(2))[:-1] for name in names)
    series = [Series("band", times, np.array([low, high])), Series("line", times, value)]
    plot, unit = Plot("Survival", units.label("Time", "T"), "Share still there", series), units.name("T")
    if np.isinf(median.high):
        sentence = "The movie is too short for a median lifetime: too many spots are still there when it ends."
        return Answer(sentence, None, plot, curve)
    sentence = (
        f"The median lifetime is {median.in_words('frames' if unit == 'frame' else unit)}, from "
        f"{curve['tracks'].iloc[0]:,} tracks that began in view. Bleaching and lost tracks shorten it."
    )
    return Answer(sentence, median, plot, curve)


def _brightness(evidence: Evidence, on: Literal["start", "end"]) -> Answer:
    tracks, units = evidence.tracks, evidence.units
    column = next((name for name in ("brightness", "intensity_0") if name in tracks), "brightness")
    curve = align_brightness(tracks, _looked_at(evidence), evidence.calibration, evidence.shape, on, column)
    shown = curve[curve["tracks"] >= _FEWEST_ALIGNED * curve["tracks"].max()]
    top, times = shown.loc[shown["mean_low"].idxmax()], shown["time"].to_numpy()
    peak = Estimate(*top[["mean", "mean_low", "mean_high"]])
    when = f"{abs(top['time']):.3g} {units.time.replace('frame', 'frames')} {'after' if on == 'start' else 'before'}"
    series = [
        Series("band", times, shown[["mean_low", "mean_high"]].to_numpy().T),
        Series("line", times, shown["mean"].to_numpy()),
    ]
    plot = Plot(f"Aligned on the {on}", units.label("Time", "T"), "Brightness (counts)", series)
    sentence = f"They are brightest {when} their {on}, at {peak.in_words('counts')}, in {top['tracks']:,} tracks."
    return Answer(sentence, peak, plot, curve)


def _together(evidence: Evidence) -> Answer:
    from scipy.stats import binomtest  # slow to import

    from napari_pctrack.analysis.colocalization import colocalize

    if evidence.others is None:
        raise PctrackError("This needs the tracks of another channel. Track that too, or give its file of tracks.")
    pairs, units = colocalize(evidence.tracks, evidence.others, evidence.calibration), evidence.units
    count, paired = seen(evidence.tracks)["track_id"].nunique(), pairs["track_id"].nunique()
    if count < FEWEST_TRACKS:
        return Answer(f"Of {_counted(count, 'track')}, too few for a share, {paired} moved with another.", table=pairs)
    share = Estimate(paired / count, *binomtest(paired, count).proportion_ci(method="wilson"))
    sentence = f"{share.in_words('%')} of the {count:,} tracks move with one of the other channel, beyond chance."
    if (shift := np.linalg.norm(pairs.filter(like="_shift").head(1))) > 0.1 * units.pixel[-1]:
        sentence += f" The channels are {shift:.2g} {units.length} apart, which is allowed for."
    times = histogram((pairs["last_frame"] - pairs["first_frame"]) * units.frame)
    return Answer(sentence, share, Plot("Pairs", units.label("Time together", "T"), "Pairs", [times]), pairs)


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


QUESTIONS = {
    "diffusion": Question("How fast do they diffuse?", _diffusion),
    "alpha": Question("Is the motion free, confined or directed?", _alpha),
    "populations": Question("What share is bound?", _populations),
    "runs": Question("How fast are the directed runs?", _runs),
    "lifetimes": Question("How long do they last?", _lifetimes),
    "rise": Question("How does brightness go from their start?", lambda evidence: _brightness(evidence, "start")),
    "fall": Question("How does brightness go toward their end?", lambda evidence: _brightness(evidence, "end")),
    "together": Question("Do they move with another channel?", _together),
}
