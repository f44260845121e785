"""A sample that shakes moves all its spots together in every frame. Without that, their own steps are easy to link."""

import numpy as np
import pandas as pd

from napari_pctrack.tracking.state.periods import Periods

_FEWEST = 8  # links into each tick, whose median is the sample's step to half of a spot's own
_MOSTLY = 0.9  # of the ticks, that must have so many
_SHAKES = 2.0  # times the spots' own steps, by which the sample's must change. A steady drift needs no help
_LEAST = 0.5  # px likewise: less confuses no two spots


def with_shaking(periods: Periods, points: np.ndarray, last: int) -> Periods:
    """With a jump of the stage into each tick, if it shakes. Points are good tracks', without the known jumps."""
    linked = (np.diff(points["track"]) == 0) & (np.diff(points["tick"]) == 1)
    steps, ticks = np.diff(points["peak"], axis=0)[linked], points["tick"][1:][linked]
    enough = np.bincount(ticks, minlength=last + 1) >= _FEWEST
    if enough.sum() < max(_MOSTLY * last, _FEWEST):
        return periods
    common = pd.DataFrame(steps).groupby(ticks).median().reindex(range(last + 1), fill_value=0).to_numpy()
    own, change = (np.median(np.hypot(*each.T[:2])) for each in (steps - common[ticks], np.diff(common, axis=0)))
    if change < max(_SHAKES * own, _LEAST):
        return periods
    periods = periods.split(np.arange(1, last + 1))
    periods.models["stage"] += common.cumsum(axis=0)[np.append(0, periods.changes).clip(0, last)]
    return periods
