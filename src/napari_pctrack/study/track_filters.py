"""Limits on measures, which hide tracks and delete none."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from napari_pctrack.analysis.measures import describe
from napari_pctrack.analysis.units import Units

Limits = tuple[float | None, float | None]  # lowest and highest allowed, both included; None is no limit
Filters = Mapping[str, Limits]  # by the measure's column, in the measure's unit


def passing(measures: pd.DataFrame, filters: Filters) -> np.ndarray:
    """Whether each row of the measures is within all limits. A blank value is not within any."""
    passes = np.ones(len(measures), bool)
    for name, (low, high) in _active(filters).items():
        if name in measures:
            passes &= measures[name].between(-math.inf if low is None else low, math.inf if high is None else high)
    return np.asarray(passes)


def in_words(filters: Filters, units: Units) -> str:
    """Such as 'points at least 10 and speed from 0.5 to 2 µm/s'."""
    clauses = []
    for name, (low, high) in _active(filters).items():
        measure = describe(name)
        if low is None or high is None:
            limits = f"at most {high:.6g}" if low is None else f"at least {low:.6g}"
        else:
            limits = f"from {low:.6g} to {high:.6g}"
        clauses.append(f"{measure.label.lower()} {limits} {units.name(measure.unit)}".rstrip())
    return " and ".join(clauses)


def converted(filters: Filters, old: Units, new: Units) -> Filters:
    """The limits that keep the same tracks once the calibration has changed."""

    def convert(name: str, limit: float | None) -> float | None:
        unit = describe(name).unit
        return None if limit is None else limit / old.factor(unit) * new.factor(unit)

    return {name: (convert(name, low), convert(name, high)) for name, (low, high) in filters.items()}


def _active(filters: Filters) -> Filters:
    return {name: (low, high) for name, (low, high) in filters.items() if (low, high) != (None, None)}
