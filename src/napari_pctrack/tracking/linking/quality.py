"""Which tracks to believe."""

import numpy as np
import pandas as pd

from napari_pctrack.kernels.jit import inner
from napari_pctrack.kernels.lanes import at_most
from napari_pctrack.kernels.records import copy_of
from napari_pctrack.kernels.threads import in_parallel
from napari_pctrack.tracking.linking.places import busyness
from napari_pctrack.tracking.linking.relinking import blocks_of, by_time, relink
from napari_pctrack.tracking.linking.scores import (
    Clutter,
    brightness_class,
    round_signal,
    score_points,
    signal_if,
    track_form,
)
from napari_pctrack.tracking.state.appearance import ODD_ONE_OUT, brightness_noise, weigh_brightness
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.periods import Periods
from napari_pctrack.tracking.state.points import by_track, track_bounds

# The signal (6 standard deviations) that a track far dimmer than the rest needs in its average frame.
# Evidence adds up over frames for spots of the kind that was learned; for anything else it may be a flaw that stays.
_STANDS_ALONE = 18.0
_FAR_DIMMER = 0.1  # of the brighter spots, however wide the spread: flaws that were taken for spots widen it
_A_TRACE = 0.1  # of a track's usual height
_FAR_WIDER = 0.15  # log width beyond that of any usual spot: a dim track is then on the top of something larger


def link(
    points: np.ndarray, periods: Periods, clutter: Clutter, ticks: tuple[int, int], rounds: int = 2, threads: int = 1
) -> np.ndarray:
    """All the points in order of track, each with its track's quality. `ticks` are the first and last looked at."""
    points, model = by_time(points, periods), periods.first
    busy, blocks = busyness(points, model, clutter.searched), [slice(*block) for block in blocks_of(points)]
    in_parallel(lambda block: score_points(points[block], model, clutter, busy[block]), blocks, threads)
    relink(points, periods, ticks, rounds, threads, busy)
    points = by_track(points)
    _judge(
        points, track_bounds(points), bool(clutter.structured), model, float(clutter.penalty), float(clutter.handicap)
    )
    return points


def confirmed(points: np.ndarray, quality: float, length: int = 1) -> np.ndarray:
    """Whether each linked point's track reaches a quality and a number of points."""
    lengths = np.diff(track_bounds(points))
    return (points["quality"] >= quality) & np.repeat(lengths >= length, lengths)


def gone(points: np.ndarray) -> np.ndarray:
    """Whether each linked point is at an end of its track, on a mere trace of the light: its spot has left."""
    bounds, tracks = track_bounds(points), pd.Series(points["track"])
    lit = points["height"] >= _A_TRACE * pd.Series(points["height"]).groupby(tracks).transform("median").to_numpy()
    count, lengths = np.append(0, np.cumsum(lit)), np.diff(bounds)
    return (count[1:] == count[bounds[:-1]].repeat(lengths)) | (count[:-1] == count[bounds[1:]].repeat(lengths))


def as_flashes(points: np.ndarray, first: int, model: Model, clutter: Clutter) -> np.ndarray:
    """Each point as a track, numbered from `first`, whose quality is the log odds of a flash against noise."""
    points, prior = copy_of(points), np.log(clutter.flashes[brightness_class(points, model)] + 1e-30)
    points["track"], points["doubt"] = first + np.arange(len(points)), 0
    points["quality"] = points["support"] - clutter.penalty + prior
    return points


@inner
def _judge(
    points: np.ndarray, bounds: np.ndarray, structured: bool, model: Model, penalty: float, handicap: float
) -> None:
    """Take from each track's quality what linking, which sees one point at a time, cannot know.

    In a `structured` picture, whose knots can last, a point's signal is what its whole track's roundness allows.
    """
    for index in range(len(bounds) - 1):
        track = points[bounds[index] : bounds[index + 1]]
        roundness, slope = track_form(track) if structured else (0.0, 0.0)
        height = trust = support = unfounded = width = width_trust = 0.0
        for point in track:
            own = signal_if(point, roundness, slope) if structured else round_signal(point)
            weight = 1 / brightness_noise(point.brightness_variance, point.level, model)
            height, trust = height + weight * point.brightness, trust + weight
            width, width_trust = (
                width + point.widths[0] / point.widths_variance[0],
                width_trust + 1 / point.widths_variance[0],
            )
            support += min(np.float64(point.support), own)
            unfounded += max(at_most(point.score, point.support) - max(own, 0.0), 0.0)
        height /= trust
        _, _, usualness = weigh_brightness(height, 1 / trust, model)
        too_dim = usualness <= -0.5 * ODD_ONE_OUT**2 and height < model.brightness
        too_dim |= height < _FAR_DIMMER * model.brightness * np.exp(model.brightness_spread)
        excess = width / width_trust - ODD_ONE_OUT * (model.width_spread + width_trust**-0.5)
        if excess > _FAR_WIDER and height < 0.5 * model.brightness:
            support = 0.0
        beyond_texture = support - len(track) * (max(penalty, _STANDS_ALONE) if too_dim or not support else penalty)
        for point in track:
            point.quality = min(point.quality + usualness - unfounded, beyond_texture - handicap)
