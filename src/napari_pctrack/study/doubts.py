"""Where to look first: the places where a track is most likely to be wrong."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import expit

from napari_pctrack.analysis.points import seen
from napari_pctrack.events import MERGE, PROBABILITY, SPLIT, events_of
from napari_pctrack.table import axes_of, flagged

WORTH_A_LOOK = 0.2  # the chance of being wrong
_NEGLIGIBLE = 0.005
SAME_PLACE = 2  # frames: doubts of one track this close together are one
TYPICAL_STEP_FLOOR = 0.1  # px: keeps the jitter of a fixed spot from counting as jumps
_RIVAL_STEPS, _RIVAL_PIXELS = 4, 4  # of its usual steps, and px more, within which a neighbour could have been meant

REASONS = {
    "crossing": "It may have been taken for a neighbour.",
    "gap": "It was found again after dark frames, perhaps as another spot.",
    "jump": "This step is much longer than its others.",
}
EVENT_REASONS = {
    SPLIT: "It may only have appeared beside the other.",
    MERGE: "It may only have faded beside the other.",
}


def rank_doubts(tracks: pd.DataFrame) -> pd.DataFrame:
    """Places worst first: track_id, frame, [z,] y, x, score (the chance of an error), reason, and `other_track` or NA.

    Those from WORTH_A_LOOK on are for the user, and all scores add up to the errors that are expected. Points that
    were edited or checked count as settled. Imported tracks are judged by their geometry alone.
    """
    points, axes = seen(tracks).reset_index(drop=True), axes_of(tracks)
    ids, frames, positions = points["track_id"].to_numpy(), points["frame"].to_numpy(), points[axes].to_numpy(float)
    linked = np.diff(ids, prepend=ids[:1] - 1) == 0
    elapsed = np.where(linked, np.diff(frames, prepend=0), 1)
    moves = np.diff(positions, axis=0, prepend=positions[:1])
    squared = np.where(linked, (moves**2).sum(axis=1) / elapsed, np.nan)
    typical = np.maximum(_track_median(squared, ids), TYPICAL_STEP_FLOOR**2)

    def column(name: str) -> np.ndarray:
        return pd.to_numeric(points.get(name, pd.Series(np.nan, points.index)), errors="coerce").to_numpy(float)

    crossing = np.where(linked, column("doubt"), 0)
    unjudged = np.flatnonzero(np.isnan(crossing) & ~flagged(points, "edited"))
    other = _neighbours(frames, positions, unjudged)
    # Swapping two links adds 2 (a₀ − b₀)·(a₁ − b₁) to their summed squared lengths.
    apart = positions[unjudged] - positions[other]
    cost = (apart * (apart - moves[unjudged] + moves[other])).sum(axis=1) * len(axes) / typical[unjudged]
    crossing[unjudged] = np.where((other >= 0) & linked[other], expit(-cost), 0)

    # The filter's doubt allows for gaps and jumps already.
    guessed, settled = np.isin(np.arange(len(ids)), unjudged), flagged(points, "edited") | flagged(points, "checked")
    scores = {
        "crossing": crossing,
        "gap": guessed * 0.6 * (1 - 0.8 ** (elapsed - 1)),
        "jump": guessed * 0.6 * np.clip((np.sqrt(squared / typical) - 4) / 4, 0, 1),
    }
    each = np.nan_to_num(np.column_stack(list(scores.values())))
    score = np.where(settled, 0, 1 - np.prod(1 - each, axis=1))

    rows = np.flatnonzero((score >= _NEGLIGIBLE) & _is_peak(score + 2 * settled, ids, frames))
    rows = rows[np.argsort(-score[rows], kind="stable")]
    other, reason = _neighbours(frames, positions, rows), each[rows].argmax(axis=1)
    reach = _RIVAL_STEPS * np.sqrt(np.maximum(typical, squared)[rows] * elapsed[rows]) + _RIVAL_PIXELS
    other[np.linalg.norm(positions[other] - positions[rows], axis=1) > reach] = -1
    reason[(reason == 0) & (other < 0)] = np.where(elapsed[rows] > 1, 1, 2)[(reason == 0) & (other < 0)]
    doubts = points.loc[rows, ["track_id", "frame", *axes]].assign(
        score=score[rows],
        reason=np.array([REASONS[name] for name in scores])[reason],
        other_track=pd.arrays.IntegerArray(ids[other], other < 0),
    )
    # Two tracks that may have swapped are one place to look.
    pair = np.where((reason == 0) & (other >= 0), np.sort([rows, other], axis=0), [rows, rows])
    doubts = doubts[~pd.DataFrame(pair.T).duplicated().to_numpy()]
    events = [_doubtful_events(tracks, kind) for kind, name in PROBABILITY.items() if name in tracks]
    return pd.concat([doubts, *events]).sort_values("score", ascending=False, kind="stable", ignore_index=True)


def _doubtful_events(tracks: pd.DataFrame, kind: str) -> pd.DataFrame:
    rows = tracks.iloc[events_of(tracks, kind)[0]]
    rows = rows[(rows[PROBABILITY[kind]] < 1 - _NEGLIGIBLE) & ~flagged(rows, "checked")]
    return rows[["track_id", "frame", *axes_of(rows)]].assign(
        score=1 - rows[PROBABILITY[kind]], reason=EVENT_REASONS[kind], other_track=rows[kind].astype("Int64")
    )


def _track_median(values: np.ndarray, ids: np.ndarray) -> np.ndarray:
    return pd.Series(values).groupby(ids).transform("median").to_numpy()


def _neighbours(frames: np.ndarray, positions: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each of those rows, the row of the nearest other point in its frame, or −1."""
    if not rows.size:
        return rows
    far = 2 * np.ptp(positions, axis=0).sum() + 2  # with frames this far apart, one tree serves them all
    places = np.column_stack([frames * far, positions])
    _, found = KDTree(places, balanced_tree=False).query(places[rows], k=2, distance_upper_bound=far / 2)
    other = np.where(found[:, 1] == rows, found[:, 0], found[:, 1])
    return np.where(other < len(places), other, -1)


def _is_peak(score: np.ndarray, ids: np.ndarray, frames: np.ndarray) -> np.ndarray:
    peak = np.ones(len(score), bool)
    for apart in range(1, SAME_PLACE + 1):
        near = (ids[apart:] == ids[:-apart]) & (frames[apart:] - frames[:-apart] <= SAME_PLACE)
        rising = score[apart:] > score[:-apart]
        peak[:-apart] &= ~(near & rising)
        peak[apart:] &= ~(near & ~rising)
    return peak
