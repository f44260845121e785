"""Follow one clicked spot. To keep its identity, its neighbours are tracked too, in a window that moves with it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from napari_pctrack.kernels.records import pick
from napari_pctrack.models.background import BACKGROUND_REACH
from napari_pctrack.models.spot import Scene
from napari_pctrack.tracking.filters.bank import CROWDED, FilterBank
from napari_pctrack.tracking.filters.births import find_births, fit_newborn
from napari_pctrack.tracking.filters.live import SETTLED, Filter, to_points
from napari_pctrack.tracking.learning.changes import jump_between, with_stalls
from napari_pctrack.tracking.linking.bridging import LONG_GAP
from napari_pctrack.tracking.linking.quality import confirmed, link
from napari_pctrack.tracking.linking.smoothing import smooth
from napari_pctrack.tracking.linking.tabulating import tabulate
from napari_pctrack.tracking.passes import MARGIN, birth_threshold, make_guides, retrace
from napari_pctrack.tracking.runs.jobs import SECOND_IDS, Job, Setup
from napari_pctrack.tracking.state.appearance import range_of, size_of
from napari_pctrack.tracking.state.assumptions import default_particles
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.observations import Timeline
from napari_pctrack.tracking.state.periods import Periods
from napari_pctrack.tracking.state.points import Point, track_bounds

_VOUCHED = -1.0  # the quality that a clicked track needs: less than an unprompted one, since a user saw it
_BENEFIT_OF_DOUBT = 0.7  # likewise, the share of the penalty for texture that it pays
_RELINK_EVERY = 3  # ticks: sooner costs time; later lets the window follow the wrong spot
_HINDSIGHT = 9  # ticks after which a link counts as settled, for steering the window
_STEERS = -6  # the quality from which a young track may steer it
_LEAST_SENSITIVITY = 0.7  # for births in the window, where a missed neighbour could take the track
_VOTES = 4.5  # standard deviations of the peaks that show a jump of the stage
_PATIENCE = 2  # ticks past the longest gap, in which relinking may still find the spot
_FORWARD_SHARE = 0.7  # of the time, for the progress bar
_RANGES, _WIDTHS = 1.3, 5  # the window holds whatever can reach the spot in a step, and the light of that
_CLICK_PIXELS, _CLICK_WIDTHS = 5.0, 2  # how far a hand misses a small spot, and a large one
_CLICK_DEVIATIONS = 3.5  # in that radius
_CLICK_IN_Z = 0.7  # the weight of a miss in z, where it is hard to click
_CLICK_TICKS, _PER_TICK = 2, 3  # how far beyond its ends a track can be meant, and the log odds that each tick costs
_SURE_ENOUGH = 8  # the quality beyond which a better track is no likelier to be the one meant
_ON_A_PEAK = 0.7  # of the radius: a start farther from every peak gets a filter of its own
_MEASURABLE = 2  # standard deviations of height, below which a start is taken to have the usual brightness


@dataclass(frozen=True)
class Mark:
    """Where a spot is said to be."""

    tick: int
    position: np.ndarray  # (x, y, z)


def click_radius(model: Model) -> float:
    """How far from a spot a start may be, px."""
    return max(_CLICK_PIXELS, _CLICK_WIDTHS * size_of(model))


def track_at(points: np.ndarray, mark: Mark, model: Model) -> np.ndarray:
    """The points of the track that the mark most likely means, if any. Points are in order of track."""
    if not len(points):
        return points
    bounds, ticks, peaks, radius = track_bounds(points), points["tick"], points["peak"], click_radius(model)
    firsts, lasts = bounds[:-1], bounds[1:] - 1
    outside = np.maximum(np.maximum(ticks[firsts] - mark.tick, mark.tick - ticks[lasts]), 0)
    before = np.maximum(firsts + np.add.reduceat(ticks <= mark.tick, firsts) - 1, firsts)
    after = np.minimum(before + (outside == 0), lasts)
    share = (mark.tick - ticks[before]) / np.maximum(ticks[after] - ticks[before], 1)
    there = peaks[before] + share[:, None] * (peaks[after] - peaks[before])
    scale = np.minimum(model.sigma[0] / model.sigma, 1) * (1, 1, _CLICK_IN_Z)
    misses = np.sqrt((((there - mark.position) * scale) ** 2).sum(axis=1)) / radius
    scores = np.minimum(points["quality"][firsts], _SURE_ENOUGH) / 2 - _PER_TICK * outside
    scores -= 0.5 * (_CLICK_DEVIATIONS * misses) ** 2
    scores[(outside > min(model.max_gap, _CLICK_TICKS)) | (misses > 1)] = -np.inf
    best = scores.argmax()
    return points[firsts[best] : lasts[best] + 1] if scores[best] > -np.inf else points[:0]


class OneSpot(Job):
    def __init__(self, setup: Setup, frame: int, position: np.ndarray, directions: tuple[int, ...]) -> None:
        super().__init__(setup)
        penalty = _BENEFIT_OF_DOUBT * setup.null.clutter.penalty
        self._clutter = replace(setup.null.clutter, penalty=penalty, handicap=0, searched=0)
        self._jumps = Periods.of(self.model)
        self._timeline, self._start, self._directions = (
            Timeline(setup.observations, frame),
            Mark(0, position),
            directions,
        )
        self._found: list[np.ndarray] = []
        self._reach = _RANGES * range_of(self.model) + _WIDTHS * size_of(self.model)
        self._close = 0.5 * range_of(self.model) + CROWDED * size_of(self.model)
        self._others = min(setup.particles, default_particles(self.model))

    @property
    def _periods(self) -> Periods:
        return with_stalls(self._jumps, self._timeline, self.setup.times)

    def run(self) -> Iterator[tuple[str, float]]:
        frames, done = len(self.setup.observations.frames), 0
        for direction in self._directions:
            for _ in self._follow(direction):
                done += 1
                yield "Following the spot", _FORWARD_SHARE * min(done / frames, 1)
        points = self._linked(self._found, self._timeline.ticks, _VOUCHED)
        path = smooth(track_at(points, self._start, self.model), self._periods, MARGIN)
        path = pick(path, np.isin(path["tick"], list(self._timeline.spans)))
        if not (self.setup.asked.smooth and len(path)):
            return
        first, last, again = int(path["tick"][0]), int(path["tick"][-1]), []
        guides = make_guides(points, self._periods, revise=True)
        ticks = range(last, first - 1, -1)
        for tick in guides.keys() & ticks:  # a second look at a far neighbour would change nothing for this spot
            distances = np.abs(guides[tick]["position"] - path["position"][tick - first])[:, :2].max(axis=1)
            guides[tick]["role"][distances > self._close] = SETTLED
            guides[tick]["particles"][guides[tick]["source"] == path["track"][0]] = self.setup.particles
        for points in retrace(
            self.new_bank(self._others), guides, ticks, lambda tick: self._scene(tick, path["position"][tick - first])
        ):
            again.append(points)
            yield "Going back over it", _FORWARD_SHARE + (1 - _FORWARD_SHARE) * len(again) / len(ticks)
        self._found = again

    def tracks(self) -> pd.DataFrame:
        points = track_at(self._linked(self._found, self._timeline.ticks, _VOUCHED), self._start, self.model)
        return tabulate(points, self._periods, self._timeline, self.setup.asked.smooth)

    def _linked(self, found: list[np.ndarray], ticks: tuple[int, int], quality: float, rounds: int = 2) -> np.ndarray:
        points = link(Point.join(found), self._periods, self._clutter, ticks, rounds)
        return pick(points, confirmed(points, quality))

    def _jump(self, tick: int, direction: int) -> np.ndarray | float:
        """How far the stage has moved on the way to this tick, by the spots in the whole picture."""
        earlier, later = sorted((tick - direction, tick))
        frames = [to_points(find_births(self._timeline.scene(each), self.model, _VOTES)) for each in (earlier, later)]
        for points in frames:
            points["height"] = points["level"]
        if (shift := jump_between(frames[0], frames[1], self.model)) is None:
            return 0.0
        self._jumps = self._jumps.with_jump(later, shift)
        return direction * shift

    def _scene(self, tick: int, centre: np.ndarray) -> Scene:
        margin = BACKGROUND_REACH * size_of(self.model)
        return self._timeline.scene(
            tick, self.setup.observations.box.around(centre[0], centre[1], self._reach + margin)
        )

    def _near(self, spots: np.ndarray, centre: np.ndarray) -> np.ndarray:
        return pick(spots, np.abs(spots["position"][:, :2] - centre[:2]).max(axis=1) < self._reach)

    def _follow(self, direction: int) -> Iterator[None]:
        """One way from the start. `lead` is the filter that seems to be on the spot, as linking keeps checking."""
        model = self.model
        recent: list[np.ndarray] = []
        bank = self.new_bank(self._others, self.setup.threads, first_source=0 if direction > 0 else SECOND_IDS)
        threshold = birth_threshold(model, max(self.setup.asked.sensitivity, _LEAST_SENSITIVITY), self._clutter.penalty)
        mark, centre, lead, last_seen = self._start, self._start.position, -1, 0
        for tick in self._timeline.walk(direction):
            scene = self._scene(tick, centre)
            bank.spots = self._near(bank.spots, centre)
            bank.spots["particles"] = np.where(bank.spots["source"] == lead, self.setup.particles, self._others)
            bank.begin(scene, tick)
            newborn = self._near(find_births(scene, model, threshold), centre)
            if tick == 0:
                newborn, lead = self._with_start(newborn, scene, bank)
            bank.add(newborn)
            points = bank.end()
            if tick or direction == self._directions[0]:
                self._found.append(points)
            recent = [*recent[-_HINDSIGHT - model.max_gap :], points]
            if (mine := pick(points, points["source"] == lead)).size:
                centre, last_seen = mine["position"][0], tick
            if tick and (tick % _RELINK_EVERY == 0 or not mine.size):
                ticks = sorted((tick, tick - direction * (len(recent) - 1)))
                rounds = 2 if model.max_gap >= LONG_GAP else 1  # a single round leaves long gaps open
                linked = self._linked(recent, (ticks[0], ticks[1]), _STEERS, rounds)
                if (track := track_at(linked, mark, model)[::direction]).size:
                    lead, centre, last_seen = track["source"][-1], track["position"][-1], track["tick"][-1]
                    settled = track[max(len(track) - _HINDSIGHT + _RELINK_EVERY, 0)]
                    if (settled["tick"] - mark.tick) * direction > 0:
                        mark = Mark(int(settled["tick"]), settled["peak"])
                elif mine.size:
                    mark = Mark(tick, centre)
            if last_seen == tick - direction and tick:
                centre = centre + self._jump(tick, direction)
            if abs(tick - last_seen) > model.max_gap + _PATIENCE:
                return
            yield

    def _with_start(self, newborn: np.ndarray, scene: Scene, bank: FilterBank) -> tuple[np.ndarray, int]:
        """The first filters, with one at the start even if no peak shows there, and the number that it will get."""
        distances = np.linalg.norm(newborn["position"] - self._start.position, axis=1)
        if not (distances < _ON_A_PEAK * click_radius(self.model)).any():
            extra = Filter.zeros(1)
            extra["prior"] = self._start.position
            fit_newborn(extra, scene, self.model)
            extra["prior_variance"] += 1
            if extra["level"][0] < _MEASURABLE * np.sqrt(extra["level_variance"][0]):
                extra["level"] = self.model.brightness
            newborn, distances = Filter.join([newborn, extra]), np.append(distances, 0)
        index = int(distances.argmin())
        newborn["existence"][index], newborn["particles"][index] = 0.5, self.setup.particles
        return newborn, bank.next_source + index
