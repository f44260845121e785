import codecs
import csv

import numpy as np
import pandas as pd
import pytest

from napari_pctrack.errors import PctrackError
from napari_pctrack.io.tables.columns import UnknownColumn
from napari_pctrack.io.tables.starts import read_starts
from napari_pctrack.io.tables.text import write_table
from napari_pctrack.io.tracks.formats import is_tracks, load_tracks
from napari_pctrack.movie import Calibration

CLEAN = "track_id,frame,y,x,dark,cell\n1,0,12.5,7.25,False,Ré\n1,1,13,1208.5,True,Ré\n2,1200,-0.25,9.125,False,µ\n"
ROWS = [[1, 0, 12.5, 7.25, False, "Ré"], [1, 1, 13, 1208.5, True, "Ré"], [2, 1200, -0.25, 9.125, False, "µ"]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",").replace("False", "FALSCH").replace("True", "WAHR")
HEADER, BODY = CLEAN.split("\n", 1)
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows code page": CLEAN.encode("cp1252"),
    "decimal commas": GERMAN,
    "decimal commas in quotes": "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
    "points between thousands": GERMAN.replace("120", "1.20"),
    "commas between thousands": CLEAN.replace(",", "\t").replace("120", "1,20"),
    "spaces between thousands": GERMAN.replace("120", "1\u00a020"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "sep line": "sep=;\n" + GERMAN,
    "title": 'Tracks, day 1; x and y in px\n"Exported by",me,,,,\n\n' + CLEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,,,\n\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "capitals": f"TRACK_ID,Frame,Y,X,DARK,cell\n{BODY}",
    "spelled out": f"Track ID,Frame number,Y (px),X [pixel],Dark,cell\n{BODY}",
    "padded": CLEAN.replace(",", " , "),
    "spaces": CLEAN.replace(",", "   "),
    "reversed": "".join(",".join(line.split(",")[::-1]) + "\n" for line in CLEAN.splitlines()),
    "header repeated": CLEAN.replace("\n2,", f"\n{HEADER}\n2,"),
    "footer": CLEAN + "# checked, twice\nEnd of table\n",
    "totals": CLEAN + "Total,1201,25.25,1224.875,,\n",
    "full-width digits": CLEAN.replace("12.5", "１２．５"),
    "whole numbers with decimals": CLEAN.replace("1,0,", "1.0,0.0,").replace("1,1,", "1.0,1.0,"),
}


@pytest.fixture
def save(tmp_path):
    def save(content):
        (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "table.csv"

    return save


@pytest.mark.parametrize("how", SAVED)
def test_a_table_from_a_spreadsheet_reads_like_the_clean_one(save, how):
    path = save(SAVED[how])
    found = load_tracks(path)
    assert found.tracks[HEADER.split(",")].to_numpy().tolist() == ROWS
    assert found.tracks.shape == (3, 6) and is_tracks(path)
    assert ["not UTF-8" in note for note in found.notes] == [True] * (how == "windows code page")
    assert read_starts(path).tolist() == [row[1:4] for row in ROWS]


def test_three_decimals_after_a_comma_are_not_thousands(save):
    tracks = load_tracks(save("track_id;frame;x;y\n1,000;0,000;12,500;7,250\n1,000;1,000;112,500;8,250\n")).tracks
    assert tracks.to_numpy().tolist() == [[1, 0, 7.25, 12.5], [1, 1, 8.25, 112.5]]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("1;0;1,234;2\n1;1;998;2\n", "line 2: '1,234' in column y may have a decimal comma"),
        ("1;0;1.5;2\n\n1;1;2,5;2\n", "line 4: '2,5' in column y has a decimal comma, while others"),
        ("1;0;123.456.789;2\n", "lost its decimal mark"),
        ("1;0;12. Mai;2\n", "line 2: '12. Mai' in column y is not a number"),
        ("1;0.5;1;2\n", "not a frame number"),
        ("1;-1;1;2\n", "not a frame number"),
        ("1;1e15;1;2\n", "not a frame number"),
        ("1;0;1;2;3\n", "line 2: there are more cells than columns"),
        ("1;0;1;2\n" * 300 + "1;0;1;2;3;4;5\n", "line 302: there are more cells"),
        ("1;0;1;2\n1;1;1", "ends in the middle of line 3"),
        ('1;0;1;2\n1;1;"1;2\n', "never closed"),
        ("1;0;1;2\n\0\0\0\0", "damaged"),
        ("1;0;1e200;2\n", "beyond"),
    ],
    ids=lambda text: repr(text[-24:]),
)
def test_what_is_ambiguous_or_damaged_is_refused_with_its_cause(save, body, cause):
    with pytest.raises(PctrackError, match=cause):
        load_tracks(save("track_id;frame;y;x\n" + body))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1;0;12,5;7,25\n1;1;13,5;8,25\n", "has no header"),
        ("track_id,frame,speed\n1,0,2\n", "no column that gives x"),
        ("name,age\nA,3\n", "no column that gives x"),
        ("track_id,y,x\n1,0,2\n", "no column that gives the frame"),
        ("track_id,frame,y,x,X\n1,0,2,3,4\n", "two columns named x"),
        ("track_id,frame,y (um),x (px)\n1,0,2,3\n", "x in pixels but y in um"),
        ("hello\n", "not a table"),
        ("x,y" + ",a" * 3000 + "\n", "limit of 2,000 columns"),
        ("track_id,frame,y,x" + ",a" * 1500 + "\n" + "1\n" * 5000, "shorter than its header"),
        ("x" * 2**21, "not a table"),
        ("track_id,frame,y,x\n" + "1,0,2,3\n" * 1001, "1,001 points of one track in one frame"),
        (b"PK\3\4" + bytes(50), "Save the sheet as CSV"),
        (b"II*\0" + bytes(50), "a movie or a picture"),
    ],
    ids=lambda text: repr(text[:24]),
)
def test_a_table_that_is_not_tracks_is_refused(save, content, cause):
    with pytest.raises(PctrackError, match=cause):
        load_tracks(save(content))


def test_columns_go_by_name_and_x_stays_horizontal(save):
    tracks = load_tracks(save("track_id,t,x,y\n7,0,90,10\n3,0,80,20\n7,1,91,11\n")).tracks
    assert tracks.to_dict("list") == {"track_id": [3, 7, 7], "frame": [0, 0, 1], "y": [20, 10, 11], "x": [80, 90, 91]}


def test_columns_that_only_resemble_positions_are_not_taken_for_them(save):
    tracks = load_tracks(save("track,frame,x [px/s],x_min,x,y\n1,0,5,6,7,8\n")).tracks
    assert tracks.iloc[0].to_dict() == {"track_id": 1, "frame": 0, "y": 8, "x": 7, "x [px/s]": 5, "x_min": 6}


def test_an_unknown_id_column_is_asked_about(save):
    path = save("Cell,ID,t,x,y\n7,0,0,90,10\n3,1,0,80,20\n")
    with pytest.raises(UnknownColumn) as asked:
        load_tracks(path)
    assert asked.value.role == "track_id" and {"Cell", "ID"} <= set(asked.value.choices) and not is_tracks(path)
    assert load_tracks(path, columns={"track_id": "cell"}).tracks["track_id"].tolist() == [3, 7]


def test_tracks_with_names_are_numbered_and_keep_them(save):
    tracks = load_tracks(save("track,frame,x,y\nTrack_10,0,1,1\nTrack_2,0,2,2\n")).tracks
    assert tracks[["track_id", "track_name"]].to_numpy().tolist() == [[0, "Track_2"], [1, "Track_10"]]


def test_a_row_without_a_position_is_left_out_with_a_note(save):
    found = load_tracks(save("track_id,frame,y,x\n1,0,2,3\n1,1,2,\n1,2,#N/A,3\n"))
    assert len(found.tracks) == 1 and "2 of 3 points" in found.notes[0]


def test_physical_units_become_pixels_where_the_calibration_is_known(save):
    path = save("Track,Time (ms),X (nm),Y (nm)\n1,40,1000,500\n1,60,1100,600\n1,120,1200,700\n")
    found = load_tracks(path, Calibration(pixel_size=0.1))
    assert np.allclose(found.tracks, [[1, 2, 5, 10], [1, 3, 6, 11], [1, 6, 7, 12]])
    assert found.calibration == Calibration(0.1, None, 0.02)
    found = load_tracks(path)
    assert np.allclose(found.tracks["x"] * found.calibration.pixel_size, [1, 1.1, 1.2])
    assert found.in_micrometres and "does not give the pixel size" in found.notes[-1]


def test_times_that_fit_no_interval_are_refused(save):
    with pytest.raises(PctrackError, match="not whole multiples"):
        load_tracks(save("track,time_s,x,y\n1,0.0,1,1\n1,1.0,1,1\n1,2.5,1,1\n"), Calibration(frame_interval=1))


@pytest.mark.parametrize(
    ("content", "starts"),
    [
        ("3,10.5,20\n4,11,21\n", [[3, 10.5, 20], [4, 11, 21]]),
        ("3;10,5;20,25\n", [[3, 10.5, 20.25]]),
        ("My starts\n3 2 10.5 20\n", [[3, 2, 10.5, 20]]),
        ("x,y,z,t\n20,10.5,2,3\n", [[3, 2, 10.5, 20]]),
        ("index,axis-0,axis-1,axis-2\n0.0,3.0,10.5,20.0\n", [[3, 10.5, 20]]),
    ],
)
def test_starts_may_lack_a_header_or_come_from_a_points_layer(save, content, starts):
    assert read_starts(save(content)).tolist() == starts


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("frame,y,x\n", "no starts"),
        ("frame,y,x\n1,2,3\n1,2,\n", "line 3: a start needs"),
        ("y,x\n1,2\n", "gives the frame"),
        ("frame,y_um,x_um\n1,2,3\n", "must be in pixels"),
        ("1,2,3,4,5\n", "no header"),
    ],
)
def test_starts_that_cannot_be_used_are_refused(save, content, cause):
    with pytest.raises(PctrackError, match=cause):
        read_starts(save(content))


def test_text_is_never_a_formula_and_reads_back_as_it_was(tmp_path):
    texts = ["=SUM(A1)", "+1+1", "-2+3", "@cmd", "'=quoted", 'a "b", c', "two\nlines"]
    table = pd.DataFrame({"track_id": range(7), "frame": 0, "y": -1.5, "x": 2.0, "=name": texts})
    write_table(table, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert not [cell for cell in (header[4], *(row[4] for row in rows)) if cell[0] in "=+-@"]
    assert rows[0][2] == "-1.5"
    assert load_tracks(tmp_path / "a.csv").tracks["=name"].tolist() == texts


def test_a_column_of_units_as_imaris_writes_holds_for_the_positions(save):
    table = "\nPosition\n ====== \nPosition X,Position Y,Position Z,Unit,Time,TrackID,\n1.5,2.5,3,µm,1,1000000000,\n"
    found = load_tracks(save(table), Calibration(0.5, 1.5))
    assert found.tracks[["z", "y", "x"]].to_numpy().tolist() == [[2, 5, 3]]


def test_the_points_of_mtrackj_are_tracks(save):
    found = load_tracks(save("Nr,TID,PID,x [pixel],y [pixel],t [sec]\n1,4,1,10,20,0\n2,4,2,11,21,0.5\n"))
    assert found.tracks.iloc[:, :4].to_numpy().tolist() == [[4, 0, 20, 10], [4, 1, 21, 11]]
