"""How brightness changes after the start of a track, and before its end."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import stdtr

from napari_pctrack.analysis.answers import Answer, Question
from napari_pctrack.analysis.checks import no_crowding, unsaturated
from napari_pctrack.analysis.evidence import Evidence
from napari_pctrack.analysis.intervals import FEWEST_TRACKS, Estimate, half_width
from napari_pctrack.analysis.lifetimes import by_age, mean_by_age
from napari_pctrack.analysis.measures import Measure
from napari_pctrack.analysis.options import CHANNEL, Option
from napari_pctrack.analysis.plots import Plot, Series
from napari_pctrack.analysis.points import some_tracks
from napari_pctrack.analysis.units import Units

MARGIN = 5  # frames that a plot shows before and after the tracks
_MOST_READ = 60_000  # points whose light is read from the movie, which takes about a second
_FEWEST_ALIGNED = 0.1  # of the tracks: beyond the time that so many reach, a mean is that of a few long ones
_LEAST_CHANGE, _BY_CHANCE = 0.05, 0.005  # of brightness, that is worth a word; and its probability at any age
_OPTIONS = (
    replace(CHANNEL, blank="as tracked"),
    Option(
        "cohorts", "Cohorts", "count", "Into how many groups the tracks are split by their lifetime.", blank="1", most=6
    ),
)


def cohort_series(curve: pd.DataFrame, units: Units, muted: bool = False) -> list[Series]:
    """A line for each cohort of `align_brightness`, as long as half of its tracks last."""
    series = []
    for lifetime, rows in curve.groupby("lifetime") if "lifetime" in curve else [(None, curve)]:
        rows = rows[rows["tracks"] >= (0.5 if lifetime else _FEWEST_ALIGNED) * rows["tracks"].max()]
        times, label = rows["time"].to_numpy(), units.amount(lifetime, "T") if lifetime and not muted else ""
        series += [] if muted else [Series("band", times, rows[["mean_low", "mean_high"]].to_numpy().T)]
        series.append(Series("line", times, rows["mean"].to_numpy(), label, muted))
    return series


def traces_of(evidence: Evidence, ids: np.ndarray, channel: int | None, margin: int, column: str) -> pd.DataFrame:
    """These tracks with the light of a channel, or of the tracked one, each read from its own movie."""
    from napari_pctrack.analysis.traces import with_trace

    def read(part: Evidence) -> pd.DataFrame:
        assert part.movie is not None and part.frames is not None
        movie = part.movie if channel is None else part.movie.with_channel(channel)
        tracks = part.on_movie[part.on_movie["track_id"].isin(ids)]
        return with_trace(tracks, movie, part.frames, margin, part.spot_sigma, column)

    return pd.concat(
        [read(part) for part in evidence.movies if part.tracks["track_id"].isin(ids).any()], ignore_index=True
    )


def _brightness(evidence: Evidence, on: Literal["start", "end"], channel: int | None, cohorts: int | None) -> Answer:
    tracks, units, lives = evidence.tracks, evidence.units, evidence.lives
    column = next((name for name in ("brightness", "intensity_0") if name in tracks), "brightness")
    column = column if channel is None else f"intensity_{channel}"
    if all(each.movie is not None for each in evidence.movies) and (channel is not None or column not in tracks):
        ids = some_tracks(tracks, _MOST_READ)["track_id"].unique()
        tracks, lives = traces_of(evidence, ids, channel, MARGIN, column), lives[lives.index.isin(ids)]
    curve = mean_by_age(tracks, lives, units, on, column)
    table = curve if (cohorts or 1) == 1 else mean_by_age(tracks, lives, units, on, column, cohorts or 1)
    plot = Plot(f"Aligned on the {on}", units.label("Time", "T"), "Brightness (counts)", cohort_series(table, units))
    cautions = (unsaturated(evidence, channel),)

    shown = curve[curve["tracks"] >= _FEWEST_ALIGNED * curve["tracks"].max()]
    top, points = shown.loc[shown["mean_low"].idxmax()], by_age(tracks, lives, on, column)
    age, inside = (
        round(top["time"] / units.frame),
        points[tracks["in_track"][points.index]] if "in_track" in tracks else points,
    )
    # A peak may be one frame wide, or a fifth of the curve.
    if max(_excess(points, inside, age, reach, len(shown)) for reach in (0, len(shown) // 10)) > _LEAST_CHANGE:
        peak, time = Estimate(*top[["mean", "mean_low", "mean_high"]]), top["time"]
        when = f"{units.amount(abs(time), 'T')} {'after' if time > 0 else 'before'}" if time else "at"
        sentence = f"They are brightest {when} their {on}, at {peak.in_words('counts')}, in {top['tracks']:,} tracks."
        return Answer(sentence, peak, plot, table, cautions)
    means = inside.groupby("track_id")["value"].mean()
    half = float(half_width(means.sem(), len(means)))
    level = Estimate(means.mean(), means.mean() - half, means.mean() + half)
    sentence = "Their brightness shows no peak at any one time. "
    sentence += f"Its mean is {level.in_words('counts')}, in {len(means):,} tracks."
    if (change := _excess(points, inside, 1 if on == "start" else -1, 0, 1)) < -_LEAST_CHANGE:
        sentence += f" One frame {'after' if on == 'start' else 'before'} their {on}, they are {-change:.0%} dimmer."
    return Answer(sentence, level, plot, table, cautions)


def _excess(points: pd.DataFrame, inside: pd.DataFrame, age: int, reach: int, tries: int) -> float:
    """By what share tracks are brighter around an age than in the rest of their lives; 0 if that may be chance.

    Each is compared with itself, since bright ones often last longer. Its first and last frame do not count as the
    rest: a spot that comes or goes within an exposure is dim in it.
    """
    ids = inside["track_id"]
    rest = inside[(ids == ids.shift(1)) & (ids == ids.shift(-1)) & ((inside["age"] - age).abs() > reach)]
    there, usual = (
        rows.groupby("track_id")["value"].mean() for rows in (points[(points["age"] - age).abs() <= reach], rest)
    )
    excess = (there - usual).dropna()
    if len(excess) < FEWEST_TRACKS:
        return 0.0
    chance = tries * stdtr(len(excess) - 1, -abs(excess.mean()) / np.fmax(excess.sem(), 1e-30))
    return float(excess.mean() / np.fmax(abs(usual[excess.index].mean()), 1e-30)) if chance < _BY_CHANCE else 0.0


RISE = Question(
    name="rise",
    place=90,
    text="How does brightness change after their start?",
    find=partial(_brightness, on="start"),
    options=_OPTIONS,
    checks=(no_crowding,),
    needs=("frames",),
    compared={
        "rise_peak": Measure(
            "Peak brightness, from the start",
            "Of the mean of tracks aligned on it; with no peak, their mean.",
            "counts",
        )
    },
    method="Brightness was averaged over the tracks whose start was seen, aligned on that start.",
)
FALL = Question(
    name="fall",
    place=91,
    text="How does brightness change before their end?",
    find=partial(_brightness, on="end"),
    options=_OPTIONS,
    checks=(no_crowding,),
    needs=("frames",),
    compared={
        "fall_peak": Measure(
            "Peak brightness, from the end", "Of the mean of tracks aligned on it; with no peak, their mean.", "counts"
        )
    },
    method="Brightness was averaged over the tracks whose end was seen, aligned on that end.",
)
