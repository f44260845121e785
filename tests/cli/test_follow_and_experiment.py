from pathlib import Path

import pandas as pd
import pytest

from napari_pctrack import read_tracks
from napari_pctrack.experiments import EXPERIMENTS
from napari_pctrack.experiments.template import deforming_cell, errors
from napari_pctrack.io.movies.tiff import write_movie

MOVIE, TRUTH = deforming_cell(seed=2, frames=5)


def test_follow_saves_an_outline_that_reads_back(pctrack):
    write_movie(MOVIE, "cell.tif")
    done = pctrack("follow cell.tif --box 64,56,96,104 --out cell.csv --picture cell.png --particles 500 --method SIR")
    assert done.status == 0 and "frame 0 to 4" in done.out
    assert errors(read_tracks("cell.csv"), TRUTH)["corners_px"] < 1
    assert Path("cell.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--box 1,2,3 --out a.csv", "top, left"),
        ("--box 300,300,340,340 --out a.csv", "outside"),
        ("--box 64,56,96,104 --out a.xml", ".csv"),
    ],
)
def test_follow_refuses_in_one_line_and_writes_nothing(pctrack, flags, words):
    write_movie(MOVIE, "cell.tif")
    done = pctrack(f"follow cell.tif {flags}")
    assert done.status == 2 and words in done.err and not list(Path().glob("a.*"))


def test_an_experiment_writes_its_table_and_figure_and_prints_the_papers_figures(pctrack):
    done = pctrack("experiment imh --out new/results --quick --repeats 2")
    assert done.status == 0 and "paper" in done.out and "IMH, 840" in done.out
    assert set(pd.read_csv("new/results/imh.csv").repeats) == {2}
    assert Path("new/results/imh.png").read_bytes().startswith(b"\x89PNG")


def test_an_unknown_experiment_gets_the_list_of_them(pctrack):
    done = pctrack("experiment spots --out results")
    assert done.status == 2 and all(name in done.err for name in EXPERIMENTS) and not Path("results").exists()


def test_an_experiment_needs_two_repetitions_for_its_error_bars(pctrack):
    assert "from 2 to" in pctrack("experiment imh --out results --repeats 1").err
