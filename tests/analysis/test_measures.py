import numpy as np
import pandas as pd
import pytest

from napari_pctrack.analysis.measures import MEASURES, UNIT_COLUMNS, measure_tracks, measured
from napari_pctrack.analysis.points import steps
from napari_pctrack.errors import PctrackError
from napari_pctrack.movie import Calibration
from napari_pctrack.table import no_tracks

CORNER = [(7, 2, 0, 0), (7, 3, 0, 3), (7, 6, 4, 3)]  # 3 px right, then 4 px down across a gap


def test_measures_of_a_corner_are_those_of_its_triangle(table):
    row = measure_tracks(table(CORNER)).iloc[0]
    expected = {"track_id": 7, "points": 3, "duration": 4, "speed": 7 / 4, "straightness": 5 / 7, "dark_frames": 2}
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert row[["net_displacement", "path_length", *UNIT_COLUMNS]].tolist() == [5, 7, "px", "frame"]


def test_calibration_gives_microns_and_seconds(table):
    row = measure_tracks(table(CORNER), Calibration(0.5, None, 10)).iloc[0]
    assert row[["duration", "speed", "net_displacement", *UNIT_COLUMNS]].tolist() == [40, 3.5 / 40, 2.5, "um", "s"]


def test_depth_has_its_own_scale_and_without_it_lengths_stay_in_pixels(table):
    tracks = table([(0, 0, 0, 0), (0, 1, 0, 30)], z=[0, 4])
    assert measure_tracks(tracks, Calibration(0.1, 1.0))["path_length"][0] == pytest.approx(5)
    row = measure_tracks(tracks, Calibration(0.1)).iloc[0]
    assert (row["path_length"], row["length_unit"]) == (pytest.approx(np.hypot(30, 4)), "px")


def test_brightness_ignores_dark_frames_and_directed_share_the_first_point(table):
    tracks = table(CORNER, brightness=[10, 0, 30], dark=[False, True, False], directed=[0, 1, 0.5])
    assert measure_tracks(tracks).loc[0, ["mean_brightness", "directed_share"]].tolist() == [20, 0.75]


def test_the_order_of_rows_does_not_matter(walks):
    tracks = walks()
    pd.testing.assert_frame_equal(measure_tracks(tracks.sample(frac=1, random_state=0)), measure_tracks(tracks))


@pytest.mark.filterwarnings("error")
def test_what_cannot_be_told_is_blank(table):
    rows = [(0, 0, 1, 1), (1, 0, 2, 2), (1, 1, 2, 2), (1, 2, 2, 2), (2, 0, 0, 0), (2, 1, np.nan, 5), (2, 2, 0, 2)]
    measures = measure_tracks(table(rows))
    np.testing.assert_array_equal(measures["speed"], [np.nan, 0, 1])
    np.testing.assert_array_equal(measures["straightness"], [np.nan, np.nan, 1])
    np.testing.assert_array_equal(measures["diffusion"], [np.nan, 0, np.nan])
    assert "speed" in measured(measures) and "mean_brightness" not in measured(measures)


@pytest.mark.parametrize("dims", [2, 3])
def test_no_tracks_give_every_column_and_no_row(dims):
    measures = measure_tracks(no_tracks(dims))
    assert measures.empty and list(measures) == [*MEASURES, *UNIT_COLUMNS]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda tracks: tracks.drop(columns="x"), "no column x"),
        (lambda tracks: tracks.assign(frame=2), "Track 7 has two points in frame 2"),
        (lambda tracks: tracks.assign(frame=[0, 0.5, 1]), "frame must hold a whole number"),
        (lambda tracks: tracks.assign(track_id=[0, np.nan, 1]), "track_id must hold a whole number"),
    ],
)
def test_a_table_that_holds_no_tracks_is_refused(table, damage, message):
    with pytest.raises(PctrackError, match=message):
        measure_tracks(damage(table(CORNER)))


def test_a_step_across_a_gap_is_not_in_the_distribution(table):
    assert steps(table(CORNER), Calibration(2)).to_numpy().tolist() == [[7, 3, 6]]
