"""The distance between the two spots of a pair, such as sister kinetochores or two loci."""

from typing import Any

import numpy as np
import pandas as pd

from napari_pctrack.analysis.inputs import Tracks, takes_result, warn_of
from napari_pctrack.analysis.options import Option
from napari_pctrack.analysis.points import as_table, placed
from napari_pctrack.analysis.units import Units, units_of
from napari_pctrack.errors import PctrackError
from napari_pctrack.movie import Calibration
from napari_pctrack.table import axes_of, flagged

IDS = ["track_id", "other_id"]
WITHIN = Option(
    "within",
    "Pair within",
    "number",
    "Pairs any two spots that are each other's nearest and on average this close, however they move.",
    "L",
    blank="by motion",
)


@takes_result
def measure_pairs(
    tracks: Tracks,
    pairs: Any = None,
    calibration: Calibration | None = None,
    others: Tracks | None = None,
    within: float | None = None,
) -> pd.DataFrame:
    """Measure the distance between the two tracks of each pair, in every frame that has both.

    Parameters
    ----------
    tracks : DataFrame or Result
    pairs : sequence of (track_id, other_id), or a DataFrame with those columns, optional
        Without it, the pairs are found: neighbours that move alike, or that lie far closer together than chance allows.
    calibration : Calibration, optional
        For µm and seconds. Without it, pixels and frames.
    others : DataFrame or Result, optional
        The tracks of another channel. Each pair then has one track from each.
    within : float, optional
        Pair any two tracks that are each other's nearest and on average this close (µm or px), however they move.

    Returns
    -------
    DataFrame
        A row for each pair and frame: `track_id`; `other_id`, which is the higher, or the one of `others`; `frame`;
        `time`; `distance`; the offset from the first to the second in [`z_offset`,] `y_offset` and `x_offset`; and
        `dark`, if either position is interpolated. The last two columns state the units.

    Examples
    --------
    Two spots are 10 px apart, and then 15 px.

    >>> import pandas as pd, napari_pctrack as pc
    >>> tracks = pd.DataFrame({"track_id": [3, 3, 7, 7], "frame": [0, 1, 0, 1], "y": 30.0, "x": [20.0, 18, 30, 33]})
    >>> pc.measure_pairs(tracks, [(3, 7)], pc.Calibration(pixel_size=0.1)).distance.round(2).tolist()
    [1.0, 1.5]
    """
    tracks = as_table(tracks)
    units = units_of(placed(tracks), calibration)
    if pairs is None:
        ours, theirs = tracks.assign(cell=0), None if others is None else placed(others).assign(cell=0)
        return pair_distances(tracks, others, found_pairs(ours, theirs, units, WITHIN.checked(within)), units)
    ids = checked_pairs(pairs, tracks, others)
    table = pair_distances(tracks, others, ids, units)
    if lost := len(ids) - len(table[IDS].drop_duplicates()):
        warn_of(f"In {lost} of the {len(ids)} pairs, the two tracks have no frame in common. These have no rows.")
    return table


def found_pairs(tracks: pd.DataFrame, others: pd.DataFrame | None, units: Units, within: float | None) -> pd.DataFrame:
    from napari_pctrack.analysis.pairing import find_pairs  # numba is slow to import

    _check_axes(tracks, others)
    return find_pairs(tracks, others, units.pixel, within)


def pair_distances(tracks: pd.DataFrame, others: pd.DataFrame | None, ids: pd.DataFrame, units: Units) -> pd.DataFrame:
    """As `measure_pairs` gives it. Pairs that lack a track have no rows."""
    _check_axes(tracks, others)
    ours, theirs, axes = placed(tracks), placed(tracks if others is None else others), axes_of(tracks)
    here, there = (
        pd.DataFrame({name: each["track_id"].to_numpy(), "frame": each["frame"].to_numpy(), row: range(len(each))})
        for each, name, row in zip((ours, theirs), IDS, ("here", "there"), strict=True)
    )
    both = ids[IDS].merge(here).merge(there).sort_values([*IDS, "frame"], ignore_index=True)
    first, second = (both.pop(name).to_numpy(int) for name in ("here", "there"))
    offsets = units.positions(theirs)[second] - units.positions(ours)[first]
    return both.assign(
        time=units.times(ours)[first],
        distance=np.linalg.norm(offsets, axis=1),
        **{f"{axis}_offset": along for axis, along in zip(axes, offsets.T, strict=True)},
        dark=flagged(ours, "dark")[first] | flagged(theirs, "dark")[second],
        **units.columns,
    )


def _check_axes(tracks: pd.DataFrame, others: pd.DataFrame | None) -> None:
    if others is not None and axes_of(placed(others)) != axes_of(tracks):
        raise PctrackError("One set of tracks is 2D and the other 3D. Give the tracks of two channels of one movie.")


def checked_pairs(pairs: Any, tracks: pd.DataFrame, others: pd.DataFrame | None) -> pd.DataFrame:
    try:
        given = pairs[IDS] if isinstance(pairs, pd.DataFrame) and set(IDS) <= set(pairs) else pairs
        ids = np.array(given if isinstance(given, pd.DataFrame) else list(given), float, ndmin=2)
        ids = ids.reshape(len(ids) * bool(ids.size), 2)
    except (TypeError, ValueError) as error:
        raise PctrackError("Each pair must be two track IDs, as in pairs=[(3, 7), (4, 9)].") from error
    for column, table in zip(ids.T, (tracks, tracks if others is None else placed(others)), strict=True):
        if len(unknown := column[~np.isin(column, table["track_id"])]):
            raise PctrackError(f"There is no track {unknown[0]:g} to pair. Check the IDs of the pairs.")
    if others is None and len(same := ids[ids[:, 0] == ids[:, 1], 0]):
        raise PctrackError(f"Track {same[0]:g} cannot be paired with itself. Give two different tracks.")
    return pd.DataFrame((np.sort(ids, axis=1) if others is None else ids).astype(int), columns=IDS).drop_duplicates()
