import numpy as np
import pytest

from napari_pctrack.analysis.measures import measure_tracks
from napari_pctrack.analysis.plots import ensemble_plots, histogram, track_msd_plot, track_plots
from napari_pctrack.movie import Calibration
from napari_pctrack.table import no_tracks


def test_a_bare_track_has_only_the_plots_of_its_motion(walks):
    assert list(track_plots(walks(), 1)) == ["step"]


def test_plots_over_time_state_their_units_and_lead_back_to_the_frame(table):
    tracks = table([(0, 4, 0, 0), (0, 5, 3, 4)], brightness=[7, 9], y_sd=0.2, x_sd=0.2, ess=50, edited=[False, True])
    plots = track_plots(tracks, 0, Calibration(0.1, None, 2))
    assert list(plots) == ["brightness", "step", "uncertainty", "ess"]
    step, edited = plots["step"].series
    assert (plots["step"].x_label, plots["step"].y_label) == ("Time (s)", "Step length (µm)")
    assert (step.x / plots["step"].frame_width).tolist() == [4, 5] and step.y[1] == pytest.approx(0.5)
    assert (edited.label, edited.x.tolist()) == ("Edited", [10])
    np.testing.assert_allclose(plots["uncertainty"].series[0].y, 0.02)


def test_the_line_on_the_msd_has_the_slope_of_the_tables_diffusion(walks):
    tracks = walks(2, 100)
    line, diffusion = track_msd_plot(tracks, 1).series[1], measure_tracks(tracks)["diffusion"][1]
    np.testing.assert_allclose(np.diff(line.y) / np.diff(line.x), 4 * diffusion)
    assert f"D = {diffusion:.3g} px²/frame" in line.label


def test_distributions_count_every_step_and_track(walks):
    tracks = walks(12, 20)
    plots = ensemble_plots(tracks, measure_tracks(tracks))
    assert [plots[name].series[0].y.sum() for name in ("steps", "speed", "diffusion")] == [12 * 19, 12, 12]


@pytest.mark.filterwarnings("error")
def test_no_tracks_give_empty_plots():
    plots = ensemble_plots(no_tracks(2), measure_tracks(no_tracks(2)))
    assert [plot.series[0].y.sum() for plot in plots.values()] == [0] * 4


@pytest.mark.parametrize("values", [[3, 3, 3], [0.1, 0.1 + 1e-17], [1, 2, 2, 900], [0.0], [-1.5, np.nan, np.inf, 2]])
def test_a_histogram_holds_each_finite_value(values):
    bars = histogram(values)
    assert bars.y.sum() == np.isfinite(values).sum() and (np.diff(bars.x) > 0).all()
