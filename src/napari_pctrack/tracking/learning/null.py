"""What the movie gives by chance, measured on the movie itself.

Spots only add light. So whatever the filters find in the inverted residual is false: those tracks are the decoys.
"""

from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np
from scipy.special import expit

from napari_pctrack.kernels.records import pick
from napari_pctrack.tracking.linking.quality import confirmed, link
from napari_pctrack.tracking.linking.scores import BRIGHTNESS_CLASSES, Clutter, brightness_class, round_signals
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.periods import Periods
from napari_pctrack.tracking.state.points import track_bounds

_SHARES = 1e-4, 0.02, 0.3  # of false tracks that are accepted at sensitivities of 0, 0.5 and 1
_PENALTIES = 0, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 11, 15, 20, 30, 45  # tried in turn
_LEANING = 1.5  # log odds for each point, over the range of sensitivity: linking must offer weak tracks, or hold back
SHORTEST = 3  # points in a track that counts here, the fewest that show a turn
TRUSTED = 3  # the quality (20 to 1) from which a track is learned from
_FALSE_COST = 2  # of a decoy's point: it stands for one that was counted and is false, which also does harm
_EM_ROUNDS = 12  # the share of flashes among faint points falls slowly, and too few rounds leave noise counted
_NEIGHBOURS = 0.5, 1, 0.5  # weights of the classes of brightness that a flash could be taken for


def accepted_share(sensitivity: float) -> float:
    return float(np.exp(np.interp(sensitivity, (0, 0.5, 1), np.log(_SHARES))))


def count_flashes(points: np.ndarray, model: Model, volume: float) -> np.ndarray:
    """These points' density in `volume` pixels and ticks, by class of brightness, less those that are noise."""
    classes, signal, real = brightness_class(points, model), np.empty(len(points)), np.ones(len(points))
    round_signals(points, signal)
    for _ in range(_EM_ROUNDS):
        flashes = np.convolve(np.bincount(classes, real, len(BRIGHTNESS_CLASSES)), _NEIGHBOURS, "same") / volume
        real = expit(signal + np.log(flashes[classes] + 1e-30))
    return flashes


def unexplained(linked: np.ndarray) -> np.ndarray:
    return pick(linked, ~confirmed(linked, TRUSTED, 2))


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some ticks of a pilot run, counted from 0."""

    points: np.ndarray
    decoys: np.ndarray
    periods: Periods
    ticks: int


@dataclass(frozen=True, eq=False)
class Null:
    clutter: Clutter
    decoys: np.ndarray  # their tracks' qualities
    volume: float  # pixels times ticks, in which they were found
    share: float  # of false tracks that is accepted

    def cut(self, qualities: np.ndarray, volume: float) -> tuple[float, float]:
        """The least quality at which the accepted share of these tracks is false, and how many then are.

        A track's own log odds allow for noise and flashes, and the decoys for all that the model does not know.
        At the usual share, no track is kept that is likelier false than true, however good the others are.
        """
        qualities = np.sort(qualities[qualities > np.log(_SHARES[1] / self.share)])[::-1]
        decoys = len(self.decoys) - np.searchsorted(np.sort(self.decoys), qualities)
        false = np.maximum(np.cumsum(expit(-qualities)), decoys * volume / self.volume)
        kept = np.flatnonzero(false <= self.share * np.arange(1, len(false) + 1))
        return (float(qualities[kept[-1]]), float(false[kept[-1]])) if len(kept) else (np.inf, 0.0)


def calibrate(stretches: list[Stretch], seen: Clutter, area: float, sensitivity: float) -> Null:
    """Decoys can be kept out by a penalty on each point, or by a cut on each track. Take the mix that keeps most."""
    share, volume = accepted_share(sensitivity), area * sum(stretch.ticks for stretch in stretches)

    def tracks(name: str, clutter: Clutter) -> tuple[np.ndarray, np.ndarray]:
        """Their qualities and lengths."""
        linked = [link(getattr(each, name), each.periods, clutter, (0, each.ticks - 1), 1) for each in stretches]
        qualities = np.concatenate([points["quality"][track_bounds(points)[:-1]] for points in linked])
        lengths = np.concatenate([np.diff(track_bounds(points)) for points in linked])
        return qualities[lengths >= SHORTEST], lengths[lengths >= SHORTEST]

    tried: list[tuple[int, Null]] = []
    for penalty in _PENALTIES:
        clutter = replace(seen, penalty=penalty, leaning=_LEANING * (0.5 - sensitivity))
        decoys, decoy_lengths = tracks("decoys", clutter)
        null = Null(clutter, decoys, volume, share)
        if not tried and not (decoys > TRUSTED).any():
            return null
        qualities, lengths = tracks("points", clutter)
        least = null.cut(qualities, volume)[0]
        tried.append((lengths[qualities >= least].sum() - _FALSE_COST * decoy_lengths[decoys > TRUSTED].sum(), null))
        if not (decoys > TRUSTED).any():
            break
    return max(tried, key=itemgetter(0))[1]
