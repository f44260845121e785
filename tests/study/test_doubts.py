import numpy as np
import pandas as pd
import pytest

from napari_pctrack.study.doubts import REASONS, rank_doubts
from napari_pctrack.study.edits import move_point
from napari_pctrack.table import no_tracks


@pytest.fixture
def calm(table):
    """Three parallel tracks, far apart, of which the engine was sure."""
    rows = [(track, frame, 30.0 * track, 1.0 * frame) for track in range(3) for frame in range(30)]
    return table(rows, y_sd=0.2, x_sd=0.2, ess=200.0, dark=False, evidence=20.0, doubt=0.0)


def at(tracks, track_id, *frames):
    return (tracks["track_id"] == track_id) & tracks["frame"].isin(frames)


def test_sure_tracks_and_no_tracks_raise_no_doubt(calm):
    assert rank_doubts(calm).empty and rank_doubts(no_tracks(3)).empty


def test_the_filters_own_doubts_come_worst_first_and_add_up_to_the_errors_expected(calm):
    calm.loc[at(calm, 0, 5), "doubt"] = 0.1
    calm.loc[at(calm, 1, 10, 11, 12), "dark"] = True
    calm.loc[at(calm, 1, 13) | at(calm, 2, 20), "doubt"] = 0.3, 0.5
    doubts = rank_doubts(calm)
    assert doubts[["track_id", "frame"]].to_numpy().tolist() == [[2, 20], [1, 13], [0, 5]]
    assert doubts["score"].sum() == pytest.approx(0.9) and doubts["reason"][1] == REASONS["gap"]
    assert doubts["other_track"].isna().all()  # none is near enough to have been meant


def test_neighbouring_frames_and_both_sides_of_a_crossing_are_one_place(calm):
    calm.loc[at(calm, 0, 9, 10, 11) | at(calm, 1, 9, 10, 11), "doubt"] = [0.2, 0.4, 0.3] * 2
    calm.loc[calm["track_id"] == 1, "y"] = 2
    assert rank_doubts(calm)[["frame", "other_track"]].to_numpy().tolist() == [[10, 1]]


def test_a_corrected_point_is_no_longer_in_doubt(calm):
    calm.loc[at(calm, 2, 20), "doubt"] = 0.5
    assert rank_doubts(move_point(calm, 2, (20, 60.2, 20))).empty


def test_imported_tracks_are_doubted_where_they_cross_or_jump(table):
    rows = [(0, frame, 0.0, frame - 10.5) for frame in range(20)] + [
        (1, frame, 0.5, 10.5 - frame) for frame in range(20)
    ]
    rows += [(2, frame, 50.0, frame + 15 * (frame >= 4)) for frame in range(20)]
    doubts = rank_doubts(table(rows).sample(frac=1, random_state=0))
    assert sorted(zip(doubts["frame"], doubts["reason"], strict=True)) == [
        (4, REASONS["jump"]),
        (11, REASONS["crossing"]),
    ]


def test_a_lone_track_has_no_other_track(table):
    doubts = rank_doubts(table((0, frame, 0, frame) for frame in np.r_[0:5, 8:12]))
    assert doubts["frame"].tolist() == [8] and pd.isna(doubts["other_track"][0])
