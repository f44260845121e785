"""Many coupled filters, taken through the frames in one direction."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from napari_pctrack.filtering.exchange import NO_EXCHANGE
from napari_pctrack.kernels.lanes import aligned
from napari_pctrack.kernels.neighbours import pairs_within, positions_of
from napari_pctrack.kernels.records import pick
from napari_pctrack.kernels.threads import in_parallel
from napari_pctrack.models.motion import cloud_rows
from napari_pctrack.models.spot import Scene
from napari_pctrack.tracking.filters.chunked import ChunkedStep, runs_in_chunks
from napari_pctrack.tracking.filters.coupling import coupled_step, draw_neighbours
from napari_pctrack.tracking.filters.light import CROWDED, subtract_light
from napari_pctrack.tracking.filters.live import FREE, SETTLED, Filter, to_points
from napari_pctrack.tracking.filters.scratch import LAST_BINS, Scratch, make_scratch
from napari_pctrack.tracking.filters.stages import announce, claim, conclude, place_clouds, take_turns
from napari_pctrack.tracking.filters.step import step
from napari_pctrack.tracking.filters.turns import share_out, spacing_of, turns
from napari_pctrack.tracking.state.model import Model

_VERY_CROWDED = 0.6 * CROWDED  # crowded filters take a second turn, and these a third, after the newborn
_SAME_PEAK = 2.5  # spot widths within which, with no exchange, a peak is taken for a known spot
_ROOM = 1.5  # widths from a flat object: its rim is at 1.2, and the centre of one that touches it at 2.4
_WORTH_A_THREAD = 4000  # particles. Fewer are done before a thread has started
_FILTERS_PER_THREAD = 4  # at least, or the shares are too uneven
_SPARE_CLOUDS = 64  # so that the buffer need not grow with each birth
_NONE = np.empty(0, np.int64)


class FilterBank:
    """In each frame: `begin`, then any number of `add`, then `end`."""

    def __init__(
        self, model: Model, particles: int, threads: int = 1, first_source: int = 0, tally: np.ndarray | None = None,
        watcher: "Watcher | None" = None,
    ) -> None:  # fmt: skip
        self._watcher = watcher
        self.model, self.particles, self.threads, self.next_source = model, particles, threads, first_source
        self.spots = Filter.zeros(0)
        self.scratches: list[Scratch] = []
        self.tally = np.zeros(2, int) if tally is None else tally  # particles moved, likelihoods evaluated
        self._rows = int(cloud_rows(model.axes))
        self._clouds, self._parents = np.empty(0, np.float32), np.empty(0, np.float32)
        self._used, self._largest, self._tick = 0, 1, 0  # particles in all clouds, and in one
        self._spacing, self._chunked_step = spacing_of(model), ChunkedStep(threads)
        self._children = int(model.options.children)
        self._coupled = bool(model.options.draws or self._children > 1)

    def begin(self, scene: Scene, tick: int, guides: np.ndarray | None = None) -> None:
        """Update the filters that carry on, together with any that are brought in."""
        self._direction = 1.0 if tick >= self._tick else -1.0
        self._scene, self._tick, self._used, self._largest = scene, tick, 0, 1
        self._clouds, self._parents = self._parents, self._clouds
        self._untouched = Scene(scene.residual.copy(), *scene[1:])
        if guides is not None:
            self.spots = Filter.join([self.spots, guides])
        self._allot(self.spots)
        announce(self.spots, scene, self.model)
        self._update(0, CROWDED)

    def add(self, newborn: np.ndarray) -> None:
        """Start more filters, on light that is still unexplained."""
        if not len(newborn):
            return
        if self.model.options.exchange == NO_EXCHANGE:  # no light is explained, so each spot would be born again
            pairs = pairs_within(positions_of(newborn), positions_of(self.spots), _SAME_PEAK * self._spacing.longest)
            newborn = np.delete(newborn, pairs[:, 0])
        if self.model.flatness:
            newborn = pick(newborn, ~_on_solids(newborn, pick(self.spots, self.spots["presence"] > 0.5), self.model))
        newborn["source"] = np.arange(self.next_source, self.next_source + len(newborn))
        self.next_source += len(newborn)
        self._allot(newborn)
        self.spots = Filter.join([self.spots, newborn])
        self._update(len(self.spots) - len(newborn))

    def end(self) -> np.ndarray:
        """The points seen in this frame. The filters that go on get their forecasts."""
        self._update(len(self.spots), _VERY_CROWDED)
        seen, self.spots = conclude(
            self.spots, self._spacing, self._clouds, self._untouched, self.model, self.scratches[0], self._direction
        )
        self._count()
        if self._watcher:
            self._watcher(self, pick(seen, seen["role"] != SETTLED))
        return to_points(seen)

    def cloud(self, index: int) -> np.ndarray:
        start, size = self.spots["cloud"][index], self.spots["particles"][index]
        return self._clouds[start * self._rows : (start + size) * self._rows].reshape(self._rows, size)

    def clouds(self, spots: np.ndarray, rows: list[int], every: int) -> np.ndarray:
        """A copy of these rows, and of every so many particles, for filters whose clouds have one size."""
        size = int(spots["particles"][0])
        within = np.arange(self._rows)[rows, None] * size + np.arange(0, size, every)
        return self._clouds[spots["cloud"][:, None, None] * self._rows + within]

    def _allot(self, spots: np.ndarray) -> None:
        """Make room for their clouds, and for the work on them."""
        self._used, largest = place_clouds(spots, self._used, int(self.particles), int(self._tick))
        self._largest = max(self._largest, largest)
        self._equip(1)
        if self._used * self._rows > len(self._clouds):
            kept, self._clouds = self._clouds, aligned((self._used + _SPARE_CLOUDS * self.particles) * self._rows)
            self._clouds[: len(kept)] = kept

    def _update(self, first: int, crowding: float = 0.0) -> None:
        """The filters from `first` on. Then, given a `crowding`, those with a neighbour within so many widths."""
        due = turns(self.spots, first, 0.0, self._spacing) if first < len(self.spots) else (_NONE, _NONE)
        slowly = self._coupled or runs_in_chunks(self._largest, self.model)
        if slowly or (self.threads > 1 and self._used >= 2 * _WORTH_A_THREAD):
            self._share_out(*due)
            if crowding:
                self._share_out(*turns(self.spots, 0, crowding, self._spacing))
        else:
            self._take_turns(due[0], self.scratches[0], crowding)

    def _take_turns(self, due: np.ndarray, scratch: Scratch, crowding: float = 0.0) -> None:
        take_turns(
            self.spots, due, crowding, self._spacing, self._parents, self._clouds, self._scene, self.model, scratch
        )

    def _share_out(self, due: np.ndarray, ranks: np.ndarray) -> None:
        particles = self.spots["particles"][due]
        threads = min(self.threads, particles.sum() // _WORTH_A_THREAD, len(due) // _FILTERS_PER_THREAD)
        if self._coupled or runs_in_chunks(particles.max(initial=0), self.model):
            for index in due.tolist():
                self._update_slowly(index)
        elif threads < 2:
            self._take_turns(due, self.scratches[0])
        else:
            self._equip(threads)
            for shares in share_out(due, ranks, threads):
                in_parallel(lambda share: self._take_turns(*share), zip(shares, self.scratches, strict=False))

    def _update_slowly(self, index: int) -> None:
        """What `take_turns` does for one filter, with the papers' other steps. Only they pay for those."""
        spot, scene, model, scratch = Filter.at(self.spots, index), self._scene, self.model, self.scratches[0]
        start, size = spot.parent_cloud * self._rows, spot.parent_particles * (spot.role == FREE)
        parents, cloud = self._parents[start : start + size * self._rows].reshape(self._rows, size), self.cloud(index)
        subtract_light(spot, scene, model, -1.0)
        if self._coupled:
            coupled_step(
                spot, parents, cloud, draw_neighbours(self.spots, index, self.cloud, model), scene, model, scratch
            )
        else:
            take_step = self._chunked_step if runs_in_chunks(spot.particles, model) else step
            take_step(spot, parents, cloud, scene, model, scratch)
        claim(spot, scene, model, scratch)

    def _equip(self, threads: int) -> None:
        room, particles = len(self.scratches[0].ancestors) if self.scratches else 0, self._largest * self._children
        if len(self.scratches) < threads or room < particles:
            self._count()
            self.scratches = [make_scratch(int(self.model.axes), max(particles, room)) for _ in range(threads)]

    def _count(self) -> None:
        for scratch in self.scratches:
            self.tally += scratch.tally[:LAST_BINS]
            scratch.tally[:LAST_BINS] = 0


Watcher = Callable[[FilterBank, np.ndarray], None]  # is shown the filters that saw their spots in each frame


def _on_solids(newborn: np.ndarray, known: np.ndarray, model: Model) -> np.ndarray:
    """Flat objects are solid. Light beside one that has no room for another is that one, grown."""
    distances = cdist(*(each["position"] / model.sigma for each in (newborn, known)))
    return (distances < _ROOM * np.exp(known["width"] - 0.5 * np.abs(known["elongation"]))).any(axis=1)
