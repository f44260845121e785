import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from napari_pctrack.analysis.drift import estimate_drift
from napari_pctrack.io.movies.tiff import write_movie
from napari_pctrack.io.projects.project_file import write_project
from napari_pctrack.io.tracks.formats import FORMATS, load_tracks
from napari_pctrack.movie import Calibration, Movie
from napari_pctrack.study.project import Project


@pytest.fixture
def tracks(pctrack, walks):
    walks().to_csv("in.csv", index=False)
    return walks()


@pytest.fixture
def slowing(pctrack, slowing_movie):
    shutil.copy(slowing_movie.origin.path, "m.ome.tif")
    times = np.array(slowing_movie.frame_times)
    columns = {"track_id": 0, "frame": range(11), "time_s": times, "y": 20, "x": 8 + times / 20}
    pd.DataFrame(columns).to_csv("uneven.csv", index=False)


def test_tracks_go_to_fiji_with_their_movie_and_come_back(pctrack, tracks):
    write_movie(Movie(np.zeros((2, 9, 9), "uint8"), pixel_size=0.25, frame_interval=2), "cells.tif")
    assert "5 tracks" in pctrack("convert in.csv fiji.xml --movie cells.tif --frame-interval 3").out
    found = load_tracks("fiji.xml")
    assert (found.format, found.calibration, found.movie.name) == ("trackmate", Calibration(0.25, None, 3), "cells.tif")
    assert pctrack("convert fiji.xml back.csv").status == 0
    assert np.allclose(pd.read_csv("back.csv")[["x", "x_um"]], np.outer(tracks["x"], [1, 0.25]))


def test_a_project_gives_its_shown_tracks_and_its_calibration(pctrack, tracks):
    project = Project(
        tracks, calibration=Calibration(0.5), filters={"track_id": (3, None)}, drift=estimate_drift(tracks)
    )
    write_project("p.pctrack", project)
    ran = pctrack("convert p.pctrack out.csv")
    assert "3 of 5 tracks are left out" in ran.err and "drift still in them" in ran.err
    assert np.allclose(pd.read_csv("out.csv")["x_um"], 0.5 * tracks["x"][tracks["track_id"] >= 3])


def test_the_help_lists_every_format(pctrack):
    assert ",".join(FORMATS) in "".join(pctrack("convert --help").out.split())


def test_an_unknown_column_is_asked_for_and_can_be_named(pctrack, tracks):
    tracks.rename(columns={"track_id": "Cell"}).to_csv("in.csv")
    assert "--column track_id=NAME" in pctrack("convert in.csv out.xml").err
    assert pctrack("convert in.csv out.xml --format isbi --column track_id=Cell").status == 0
    assert np.allclose(load_tracks("out.xml").tracks, tracks)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("missing.csv out.csv", "no file"),
        ("in.csv out.xlsx", "ending"),
        ("in.csv out.csv --format imaris", "formats are"),
        ("in.csv out.csv --format spot-on", "pixel size"),
        ("in.csv out.csv --pixel-size 0", "above zero"),
        ("in.csv out.csv --column colour=x", "ROLE=NAME"),
        ("in.csv in.csv --format saspt", "overwritten"),
    ],
)
def test_bad_input_gets_one_line_and_status_2_and_changes_nothing(pctrack, tracks, line, cause):
    ran = pctrack(f"convert {line}")
    assert ran.status == 2 and cause in ran.err and len(ran.err.splitlines()) == 1
    assert [path.name for path in Path().iterdir()] == ["in.csv"] and np.allclose(pd.read_csv("in.csv"), tracks)


@pytest.mark.parametrize("command", ["convert uneven.csv out.csv", "link uneven.csv --out out.csv"])
@pytest.mark.parametrize("movie", ["", "--movie m.ome.tif"])
def test_a_given_interval_overrules_uneven_times(pctrack, slowing, command, movie):
    assert pctrack(f"{command} {movie}").status == 0
    assert pd.read_csv("out.csv")["time_s"].max() == 55
    assert pctrack(f"{command} {movie} --frame-interval 2".replace("out.csv", "even.csv")).status == 0
    assert pd.read_csv("even.csv")["time_s"].tolist() == list(range(0, 22, 2))
