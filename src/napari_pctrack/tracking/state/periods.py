"""A movie that changes has a model for each period."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_pctrack.tracking.state.model import Model


@dataclass(frozen=True, eq=False)
class Periods:
    """The models differ only in motion and in the stage's position."""

    models: np.ndarray
    changes: np.ndarray  # the first tick of each period but the first

    @classmethod
    def of(cls, model: Model) -> "Periods":
        return cls(np.array([model], Model.layout), np.empty(0, int))

    @cached_property
    def first(self) -> Model:
        return Model.at(self.models, 0)

    @property
    def has_jumps(self) -> bool:
        return bool(self.models["stage"].any())

    def number(self, ticks: np.ndarray | int) -> np.ndarray:
        return np.searchsorted(self.changes, ticks, "right")

    def at(self, tick: int) -> Model:
        return Model.at(self.models, int(self.number(tick)))

    def split(self, ticks: np.ndarray | list[int]) -> "Periods":
        """The same models, with periods that also begin at these ticks."""
        changes = np.union1d(self.changes, ticks).astype(int)
        return Periods(self.models.take(np.append(0, self.number(changes))), changes)

    def with_jump(self, tick: int, shift: np.ndarray) -> "Periods":
        """With the stage moved by (x, y, z) between this tick and the one before."""
        periods = self.split([tick])
        periods.models["stage"][periods.number(tick) :] += shift
        return periods
