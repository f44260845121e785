import numpy as np
import pytest

from napari_pctrack import Calibration, find_runs


def test_runs_and_the_pause_between_them_are_where_they_were_put(walks):
    tracks = walks(1, 70, step=0.05, error=0.1)
    speeds = np.repeat([0, 2, 0, -1.5, 0], [11, 15, 14, 20, 10])
    tracks["x"] += speeds.cumsum()
    runs = find_runs(tracks.drop(index=[17, 18]), Calibration(0.1, None, 0.5))
    assert runs[["first_frame", "last_frame"]].to_numpy().tolist() == [[10, 25], [39, 59]]
    assert runs[["duration", "length", "speed"]].to_numpy() == pytest.approx(
        np.array([[7.5, 3, 0.4], [10, 3, 0.3]]), rel=0.03
    )
    np.testing.assert_array_equal(runs["pause_after"], [7, np.nan])


def test_a_long_curved_run_is_one_and_a_reversal_two(table):
    arc = table((0, t, 100 * np.sin(t / 100), 100 * np.cos(t / 100)) for t in range(200))
    assert find_runs(arc)[["duration", "speed"]].to_numpy() == pytest.approx(np.array([[199, 1]]), rel=0.01)
    assert find_runs(table((0, t, 5, abs(t - 12.0)) for t in range(25)))["length"].tolist() == pytest.approx([12, 12])


def test_diffusion_of_any_kind_gives_hardly_a_run(walks, blurred):
    switching = np.where(np.random.default_rng(0).random((300, 100)).cumsum(axis=1) % 12 < 6, 0.1, 2)
    for tracks in (
        walks(300, 100),
        walks(300, 100, dims=3),
        blurred(np.ones(300), 100, 0),
        blurred(switching, 100, 0.1),
        blurred([0.1, 0.1, 2] * 1500, 6, 0.2),
    ):
        assert find_runs(tracks)["duration"].sum() < 0.005 * len(tracks)


@pytest.mark.filterwarnings("error")
def test_no_steps_and_no_motion_give_no_runs(walks):
    for tracks in walks()[:0], walks(3, 1), walks(3, 2), walks(step=0):
        assert find_runs(tracks).empty
