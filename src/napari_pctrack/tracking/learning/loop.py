"""Learn a movie: give each plausible reading a trial, weigh them by one score, and take the best to its end."""

from collections.abc import Generator
from dataclasses import dataclass

from napari_pctrack.kernels.threads import in_parallel
from napari_pctrack.movie import Movie
from napari_pctrack.result import Reading
from napari_pctrack.settings import SPECS, Settings
from napari_pctrack.tracking.learning.candidates import candidates, widest_part
from napari_pctrack.tracking.learning.glance import Glance, glance_at
from napari_pctrack.tracking.learning.priors import WIDTH_SPREADS
from napari_pctrack.tracking.learning.readings import Verdict, weigh
from napari_pctrack.tracking.learning.realness import Null, Stretch, calibrate
from napari_pctrack.tracking.learning.trial import ROUNDS, Trial
from napari_pctrack.tracking.linking.scores import Clutter
from napari_pctrack.tracking.state.appearance import WIDEST
from napari_pctrack.tracking.state.box import Box
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.observations import Observations

_ROUNDS_EACH = 2  # before the readings are weighed
_MOST_CHANGE = 0.7  # in the logs of the estimates in the last round: a factor of two
_CLOSE = 0.4  # of the best score: another part of the same movie may turn such a ratio around
_UNSETTLED = (
    "The estimates of the spots and the noise did not settle, so a part of this movie may give different tracks than "
    "the whole. Look at the tracks over the movie before you trust them."
)
_CLOSE_CALL = (
    "The movie holds two kinds of object, and they scored almost equally. Check that the right kind was tracked. "
    "To get the same kind in every movie, choose one of the kinds that are offered, or set Spot width."
)
# What a user chooses of the filter itself has no bearing on what the movie is like.
_BESIDE_THE_POINT = {"branching", "min_length", "only_alike", "random_seed", "smooth", "threads"} | {
    name for name, spec in SPECS.items() if spec.group in ("main", "filter")
}


def what_matters(settings: Settings) -> Settings:
    """Only those settings on which learning depends."""
    return Settings(**{name: value for name, value in settings.items() if name not in _BESIDE_THE_POINT})


@dataclass(frozen=True, eq=False)
class Learned:
    glance: Glance
    observations: Observations
    model: Model
    stretches: list[Stretch]  # of the pilot, for the null
    clutter: Clutter  # but for the penalty, which depends on the sensitivity
    area: float  # of the pilot's part, in pixels
    readings: tuple[Reading, ...]  # the others that are plausible
    doubts: tuple[str, ...]  # for the user

    def null(self, sensitivity: float) -> Null:
        return calibrate(self.stretches, self.clutter, self.area, sensitivity)


def learn(
    movie: Movie, frames: range, box: Box, settings: Settings, threads: int = 1
) -> Generator[float, None, Learned]:
    """Yields the share that is done."""
    settings, glance = what_matters(settings), glance_at(movie, frames, box, threads)
    kinds = candidates(glance, settings)
    steps = len(kinds) * _ROUNDS_EACH + ROUNDS
    # Each may use all the threads, since one trial is often most of the work.
    trials = in_parallel(lambda kind: Trial(glance, kind, settings, threads, len(kinds) > 1), kinds, threads)
    for done in range(_ROUNDS_EACH):
        yield (done + 1) * len(kinds) / steps
        in_parallel(Trial.go_round, [t for t in trials if not (t.done or (t.outgrown and len(kinds) > 1))], threads)
    verdicts = sorted(map(weigh, trials), key=lambda verdict: -verdict.score) if kinds[1:] else [Verdict(trials[0])]
    best, offered = verdicts[0].trial, verdicts[:1]
    while not best.done:
        yield 1 - (ROUNDS - best.rounds) / steps
        best.go_round()
    for verdict in verdicts[1:] if settings.spot_sigma is None else ():
        close = verdict.score > _CLOSE * offered[0].score
        offered += [verdict] * ((verdict.plausible or close) and all(map(verdict.differs_from, offered)))
    readings = tuple(filter(None, (verdict.reading for verdict in offered[1:])))
    close = bool(readings) and offered[1].score > _CLOSE * offered[0].score
    doubts = (_UNSETTLED,) * bool(best.change > _MOST_CHANGE) + (_CLOSE_CALL,) * close
    wider = widest_part(glance, best.kind, best.model.sigma[0])
    best.model.width_spread = max(best.model.width_spread, min(wider / WIDEST, WIDTH_SPREADS[1]))
    return Learned(glance, best.whole(), best.model, best.stretches, best.clutter, best.area, readings, doubts)
