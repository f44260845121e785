"""What damaging valid files at random turned up. These were once refused only in Python's words."""

import pytest

from napari_pctrack.errors import PctrackError
from napari_pctrack.io.tracks.formats import is_tracks, load_tracks


@pytest.mark.parametrize(
    ("xml", "cause"),
    [
        ('<?xml version="1.0" encoding="UTF-1e-320"?><Tracks/>', "cut short: unknown encoding"),
        ('<Tracks><particle><detection t="0" y="1"/></particle></Tracks>', "x is missing"),
        ('<Tracks><particle><detection t="0" y="x" x="1"/></particle></Tracks>', "y is 'x', not a number"),
        ('<TrackMate><Model><Spot ID="#"/></Model></TrackMate>', "ID is '#', not a number"),
        ('<TrackMate><Model><Edge SPOT_SOURCE_ID="x"/></Model></TrackMate>', "SPOT_SOURCE_ID is 'x', not a number"),
        ('<TrackMate><Model><Track TRACK_ID="x"/></Model></TrackMate>', "TRACK_ID is 'x', not a number"),
    ],
)
def test_damaged_xml_is_refused_in_plain_words(tmp_path, xml, cause):
    (tmp_path / "a.xml").write_text(xml)
    assert is_tracks(tmp_path / "a.xml") == (not xml.startswith("<?"))
    with pytest.raises(PctrackError, match=cause):
        load_tracks(tmp_path / "a.xml")
