import threading

import numpy as np
import pytest

from napari_pctrack.kernels.records import Float32, Int16, Int32, Record, Vector32, copy_of, copy_shared, pick
from napari_pctrack.kernels.threads import in_parallel


class Inner(Record):
    place: Vector32


class Nested(Record):
    kind: Int16
    number: Int32
    inner: Inner


class Flat(Record):
    place: Vector32
    other: Float32
    number: Int32


def test_shared_fields_are_copied_to_their_rows_and_no_others():
    source, target = Nested.zeros(4)[::2], Flat.zeros(3)
    source["kind"], source["number"], source["inner"]["place"], target["other"] = 9, (1, 2), np.eye(3)[:2], 7
    copy_shared(source, target, np.array([2, 0]))
    assert target["number"].tolist() == [2, 0, 1] and target["other"].tolist() == [7, 7, 7]
    assert target["place"].tolist() == [[0, 1, 0], [0, 0, 0], [1, 0, 0]]


def test_picks_and_copies_equal_numpys_own_and_share_no_memory():
    records = Nested.zeros(8)[::2]
    records["number"], records["inner"]["place"] = range(4), np.eye(4)[:, :3]
    for which in np.array([3, 0, 0]), np.array([True, False, False, True]), np.zeros(0, int):
        np.testing.assert_array_equal(pick(records, which), records[which])
    np.testing.assert_array_equal(copy := copy_of(records), records)
    assert not np.shares_memory(copy, records)


def test_values_keep_their_order_on_no_more_threads_than_allowed():
    meeting = threading.Barrier(2, timeout=30)
    done = in_parallel(lambda item: (item, meeting.wait(), threading.get_ident()), range(6), 2)
    assert [item for item, *_ in done] == list(range(6)) and len({thread for *_, thread in done}) == 2


def test_another_threads_error_is_raised():
    meeting, own = threading.Barrier(2, timeout=30), threading.get_ident()
    with pytest.raises(ZeroDivisionError):
        in_parallel(lambda _: (meeting.wait(), 1 / (threading.get_ident() == own)), range(2))
