import numpy as np
import pandas as pd
import pytest

from napari_pctrack.errors import PctrackError
from napari_pctrack.study import edits


@pytest.fixture
def tracks(table):
    """Tracks 0 and 1 in frames 0 to 5, and 2 in frames 8 and 9. Each has y = 10 · id and x = frame."""
    spans = {0: range(6), 1: range(6), 2: (8, 9)}
    return table((track, frame, 10.0 * track, 1.0 * frame) for track, frames in spans.items() for frame in frames)


def column(tracks, track_id, name):
    return tracks.loc[tracks["track_id"] == track_id, name].tolist()


def marked(tracks):
    return tracks.loc[tracks["edited"], ["track_id", "frame"]].to_numpy().tolist()


def test_delete_takes_one_track_or_several(tracks):
    assert set(edits.delete(tracks, 1)["track_id"]) == {0, 2}
    assert set(edits.delete(tracks, np.array([0, 2]))["track_id"]) == {1}


def test_trim_keeps_both_limits_and_marks_the_new_ends(tracks):
    trimmed = edits.trim(tracks, 1, first=2, last=4)
    assert column(trimmed, 1, "frame") == [2, 3, 4] and marked(trimmed) == [[1, 2], [1, 4]]
    assert marked(edits.trim(tracks, 1, last=4)) == [[1, 4]]


def test_split_gives_the_later_part_a_new_id(tracks):
    split = edits.split(tracks, 0, 4)
    assert column(split, 0, "frame") == [0, 1, 2, 3] and column(split, 3, "frame") == [4, 5]
    assert marked(split) == [[0, 3], [3, 4]]


def test_a_split_in_a_gap_leaves_no_dark_ends(tracks):
    split = edits.split(tracks.assign(dark=tracks["frame"].isin([2, 3])), 0, 3)
    assert column(split, 0, "frame") == [0, 1] and column(split, 3, "frame") == [4, 5]


@pytest.mark.parametrize(("kept", "other"), [(1, 2), (2, 1)])
def test_join_bridges_the_gap_with_dark_points_on_a_line(tracks, kept, other):
    joined = edits.join(tracks, kept, other)
    assert column(joined, kept, "frame") == list(range(10)) and not column(joined, other, "frame")
    assert column(joined, kept, "y")[5:9] == pytest.approx([10, 40 / 3, 50 / 3, 20])
    assert np.flatnonzero(column(joined, kept, "dark")).tolist() == [6, 7]
    assert marked(joined) == [[kept, frame] for frame in (5, 6, 7, 8)]


def test_swap_exchanges_the_tails_with_all_their_columns(tracks):
    swapped = edits.swap(tracks.assign(brightness=tracks["y"] + 1), 0, 1, 4)
    assert column(swapped, 0, "y") == [0, 0, 0, 0, 10, 10] and column(swapped, 1, "brightness") == [11] * 4 + [1] * 2
    assert marked(swapped) == [[0, 3], [0, 4], [1, 3], [1, 4]]


def test_swap_can_hand_a_tail_to_a_track_that_has_ended(tracks):
    swapped = edits.swap(edits.trim(tracks, 0, last=2), 0, 1, 3)
    assert column(swapped, 0, "y") == [0, 0, 0, 10, 10, 10] and column(swapped, 1, "frame") == [0, 1, 2]


def test_a_moved_point_loses_what_was_measured_at_its_old_place(tracks):
    moved = edits.move_point(tracks.assign(brightness=5.0), 1, (2, 12.5, 7.5))
    assert moved.loc[moved["edited"], ["track_id", "frame", "y", "x"]].to_numpy().tolist() == [[1, 2, 12.5, 7.5]]
    assert moved["brightness"].isna().equals(moved["edited"].rename("brightness"))


def test_a_point_beyond_the_end_extends_the_track_in_three_dimensions(tracks):
    moved = edits.move_point(tracks.assign(z=0.0), 2, (11, 4, 20, 11))
    assert column(moved, 2, "z") == [0, 0, 2, 4] and column(moved, 2, "dark") == [False, False, True, False]


def test_splice_replaces_one_side_only(tracks, table):
    new = table((9, frame, 50.0, 50.0) for frame in range(1, 8))
    assert column(edits.splice(tracks, 0, 3, new), 0, "y") == [0] * 3 + [50] * 5
    backward = edits.splice(tracks, 0, 3, new, "backward")
    assert column(backward, 0, "y") == [50] * 3 + [0] * 2 and marked(backward) == [[0, 3], [0, 4]]


def test_appended_tracks_never_take_an_id_in_use(tracks, table):
    assert column(edits.append(tracks, table([(1, 0, 99, 99)])), 3, "y") == [99]
    assert column(edits.append(tracks, table([(7, 0, 99, 99)])), 7, "y") == [99]


def test_an_edit_leaves_its_input_and_other_tracks_alone(tracks):
    shuffled = tracks.sample(frac=1, random_state=0)
    before = shuffled.copy()
    after = edits.swap(shuffled, 0, 1, 2)
    pd.testing.assert_frame_equal(shuffled, before)
    pd.testing.assert_frame_equal(after[list(tracks)][12:], tracks[12:])


@pytest.mark.parametrize(
    ("edit", "arguments", "message"),
    [
        (edits.trim, (5, 0, 1), "no track 5"),
        (edits.trim, (2, 0, 3), "leave nothing of track 2"),
        (edits.split, (0, 0), "Frame 0 is not inside track 0"),
        (edits.join, (0, 1), "overlaps track 1"),
        (edits.join, (1, 1), "two different tracks"),
        (edits.swap, (0, 1, 6), "Nothing changes at frame 6"),
        (edits.move_point, (0, (1, 2, 3, 4)), "needs 3 numbers"),
        (edits.move_point, (0, (1, np.nan, 3)), "needs 3 numbers"),
        (edits.append, (pd.DataFrame({"track_id": [0], "frame": 0, "z": 0, "y": 0, "x": 0}),), "2D and in 3D"),
    ],
)
def test_an_impossible_edit_says_why(tracks, edit, arguments, message):
    with pytest.raises(PctrackError, match=message):
        edit(tracks, *arguments)
