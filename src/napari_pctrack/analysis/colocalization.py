"""Which tracks of two channels move together, for longer than chance brings any two together."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import pdtrc

from napari_pctrack.analysis.points import seen
from napari_pctrack.analysis.units import units_of
from napari_pctrack.errors import PctrackError
from napari_pctrack.movie import Calibration
from napari_pctrack.table import axes_of

MOST_SHIFT = 5.0  # px between the channels
_NEAR, _TIGHTEST = 2.0, 0.75  # px within which two spots are together: at most, and if the channels agree very well
_SCATTERS = 2.5  # times the median distance within pairs: 99% of a Gaussian's
_FEWEST_FRAMES, _LONGEST_BREAK = 3, 3
_STEADY = 1.0  # px: the scatter of a pair's offset, and of the pairs' offsets around the shift, in the vote on it
_BY_CHANCE = 1e-3  # the probability of as many votes for any shift, below which it is real
_FALSE_SHARE = 0.1  # that is accepted among the briefest pairs; of all pairs, far fewer are then false
_DECOY_SHIFT, _DECOY_POINTS, _MOST_DECOYS = 12.0, 1_000_000, 16  # px; and points in all, and shifts, that are tried
_VOTING_POINTS = 100_000


def colocalize(tracks: pd.DataFrame, others: pd.DataFrame, calibration: Calibration | None = None) -> pd.DataFrame:
    """A row for each pair that moves together, with its mean distance once the channels' shift is taken away."""
    ours, theirs, axes = seen(tracks), seen(others), axes_of(tracks)
    if axes != axes_of(others):
        raise PctrackError("One set of tracks is 2D and the other 3D. Give the tracks of two channels of one movie.")
    channels = _Channels(ours, theirs)
    shift, near = channels.find_shift()
    pairs = channels.meetings(shift, near)
    # Chance is measured: the same search, with one channel pushed well aside.
    count = int(np.clip(_DECOY_POINTS // max(len(ours), 1), 2, _MOST_DECOYS))
    aside = _DECOY_SHIFT * np.exp(2j * np.pi * (np.arange(count) + 0.25) / count)
    pushes = np.column_stack([np.zeros(count), aside.real, aside.imag])[:, -len(axes) :]
    decoys = np.sort(np.concatenate([channels.meetings(shift + push, near)["frames"] for push in pushes]))
    lengths = np.sort(pairs["frames"].to_numpy())
    chance, found = (np.searchsorted(each, 2 * lengths) - np.searchsorted(each, lengths) for each in (decoys, lengths))
    fair = (chance + 1) / count <= _FALSE_SHARE * found
    fair |= lengths >= 2 * decoys.max(initial=_FEWEST_FRAMES)
    pairs = pairs[pairs["frames"] >= lengths[fair].min(initial=np.iinfo(int).max)]
    units = units_of(ours, calibration)
    shifts = {f"{axis}_shift": value for axis, value in zip(axes, shift * units.pixel, strict=True)}
    pairs = pairs.assign(
        distance=pairs["distance"] * units.pixel[-1], **shifts, length_unit=units.columns["length_unit"]
    )
    return pairs.reset_index(drop=True)


class _Channels:
    def __init__(self, ours: pd.DataFrame, theirs: pd.DataFrame) -> None:
        self._ours, self._other_ids = ours, theirs["track_id"].to_numpy()
        columns = ["frame", *axes_of(ours)]
        apart = (10 * (_DECOY_SHIFT + MOST_SHIFT), *[1] * (len(columns) - 1))  # so that other frames are out of reach
        self._here, self._there = (table[columns].to_numpy(float) * apart for table in (ours, theirs))
        self._tree = KDTree(self._there, balanced_tree=False, compact_nodes=False)

    def _near(self, shift: np.ndarray, reach: float, each: int = 1, most: int | None = None) -> pd.DataFrame:
        """A row for each of our points and `each` of its nearest partners, with the offset less the shift."""
        here = self._here[:most] + np.append(0, shift)
        found = self._tree.query(here, range(1, each + 1), distance_upper_bound=reach, workers=-1)[1]
        rows, places = np.nonzero(found < len(self._there))
        partners, offsets = found[rows, places], (self._there[found[rows, places]] - here[rows])[:, 1:]
        ids = {"track_id": self._ours["track_id"].to_numpy()[rows], "other_id": self._other_ids[partners]}
        return pd.DataFrame(offsets).assign(
            **ids, frame=self._ours["frame"].to_numpy()[rows], distance=np.linalg.norm(offsets, axis=1)
        )

    def find_shift(self) -> tuple[np.ndarray, float]:
        """Pairs that keep a steady offset vote, each once. Gives the shift, and the distance that means together."""
        none = np.zeros(self._here.shape[1] - 1)
        near, axes = self._near(none, MOST_SHIFT + _STEADY, 4, _VOTING_POINTS), list(range(len(none)))
        pairs = near.groupby(["track_id", "other_id"])[axes]
        steady = (pairs.size() >= _FEWEST_FRAMES) & (pairs.var().sum(axis=1) < _STEADY**2)
        votes = pairs.mean()[steady]
        if votes.empty:
            return none, _NEAR
        tree = KDTree(votes)
        agreeing = tree.query_ball_point(
            votes.iloc[tree.query_ball_point(votes, _STEADY, return_length=True).argmax()], _STEADY
        )
        places = (1 + MOST_SHIFT / _STEADY) ** 2
        if len(agreeing) < 2 or pdtrc(len(agreeing) - 2, len(votes) / places) * min(len(votes), places) > _BY_CHANCE:
            return none, _NEAR
        # Long pairs count most: the short ones may only be passing.
        offsets = near.set_index(["track_id", "other_id"]).loc[votes.index[agreeing], axes].to_numpy()
        shift = np.median(offsets, axis=0)
        return shift, float(np.clip(_SCATTERS * np.median(np.linalg.norm(offsets - shift, axis=1)), _TIGHTEST, _NEAR))

    def meetings(self, shift: np.ndarray, reach: float) -> pd.DataFrame:
        """Each pair's longest stretch together."""
        near = self._near(shift, reach).sort_values(["track_id", "other_id"], kind="stable")
        changes = near[["track_id", "other_id", "frame"]].diff()
        breaks = (changes["track_id"] != 0) | (changes["other_id"] != 0) | (changes["frame"] > 1 + _LONGEST_BREAK)
        stretches = near.groupby(breaks.cumsum()).agg(
            track_id=("track_id", "first"),
            other_id=("other_id", "first"),
            first_frame=("frame", "first"),
            last_frame=("frame", "last"),
            distance=("distance", "mean"),
            frames=("frame", "size"),
        )
        stretches = stretches[stretches["frames"] >= _FEWEST_FRAMES].sort_values("frames", kind="stable")
        return stretches.drop_duplicates(["track_id", "other_id"], keep="last").sort_index()
