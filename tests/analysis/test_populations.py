import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import multivariate_normal

from napari_pctrack import Calibration, PctrackError, PctrackWarning, fit_populations
from napari_pctrack.analysis.evidence import Evidence
from napari_pctrack.analysis.questions import QUESTIONS
from napari_pctrack.analysis.switching import Steps, Switching
from napari_pctrack.analysis.units import units_of


def test_one_states_likelihood_is_that_of_the_dense_gaussian(walks):
    tracks = walks(1, 12, error=0.3).drop(index=[4, 5])
    steps, elapsed = Steps.of(tracks, units_of(tracks, None)), np.diff(tracks["frame"])
    covariance = np.diag(0.8 * (elapsed - 0.2) + 2 * 0.09) + (0.08 - 0.09) * (np.eye(9, k=1) + np.eye(9, k=-1))
    exact = multivariate_normal(cov=covariance).logpdf(steps.moves.T).sum() + 9 * np.log(2 * np.pi)
    assert Switching(np.array([0.3, 0.1, -40, 0, 0, np.log(0.8)]), 1).logs(steps).sum() == pytest.approx(exact)


@pytest.mark.parametrize("sizes", [[1.0], [0.1, 1.5], [0.05, 0.6, 2.5]])
def test_the_states_are_counted_and_measured_through_blur_and_error(blurred, sizes):
    states = fit_populations(blurred(np.resize(sizes, 900), 8, 0.2), Calibration(0.1, None, 0.01))
    assert states["diffusion"].tolist() == pytest.approx(np.square(sizes) / 2, rel=0.08, abs=0.004)
    assert states["fraction"].tolist() == pytest.approx([1 / len(sizes)] * len(sizes), abs=0.03)
    assert states.filter(like="rate").isna().all(axis=None)


def test_dim_spots_are_no_state_of_their_own(blurred):
    errors = np.repeat(np.resize([0.1, 0.4], 200), 20)
    tracks = blurred(np.full(200, 0.15), 20, errors)
    states = fit_populations(tracks.assign(y_raw=tracks["y"], x_raw=tracks["x"], y_raw_sd=errors, x_raw_sd=errors))
    assert states["diffusion"].tolist() == pytest.approx([0.15**2 / 2], rel=0.1)


def test_rates_between_states_come_from_long_tracks(blurred):
    random, fast = np.random.default_rng(0), np.zeros((150, 100), bool)
    fast[:, 0] = random.random(150) < 1 / 3
    for frame in range(1, 100):
        fast[:, frame] = fast[:, frame - 1] ^ (random.random(150) < np.where(fast[:, frame - 1], 0.04, 0.02))
    states = fit_populations(blurred(np.where(fast, 1.5, 0.1), 100, 0.15), Calibration(frame_interval=0.5))
    assert [states["rate_to_1"][0], states["rate_to_0"][1]] == pytest.approx([0.04, 0.08], rel=0.2)


def test_intervals_hold_the_truth(blurred):
    held = []
    for seed in range(20):
        sizes = np.where(np.random.default_rng(seed).random(200) < 0.4, 0.1, 1.0)
        fast = fit_populations(blurred(sizes, 8, 0.2, seed), states=2).iloc[1]
        held.append((fast.diffusion_low < 0.5 < fast.diffusion_high, fast.fraction_low < 0.6 < fast.fraction_high))
        assert fast.fraction_high - fast.fraction_low < 0.18
    assert np.mean(held, axis=0).min() >= 0.85


def test_molecules_that_leave_focus_are_allowed_for(walks):
    tracks = walks(6000, 8, step=1.5, dims=3)
    bound = tracks["track_id"] < 2400
    tracks.loc[bound, ["z", "y", "x"]] = walks(2400, 8, step=0.02, dims=3)[["z", "y", "x"]]
    tracks = tracks[tracks["z"] % 8 < 4].drop(columns="z")
    tracks["track_id"] = ((tracks["track_id"].diff() != 0) | (tracks["frame"].diff() != 1)).cumsum()
    assert fit_populations(tracks, states=2, depth=4)["fraction"][0] == pytest.approx(0.4, abs=0.025)
    with pytest.warns(PctrackWarning, match="longer than a depth of 1.5 px allows"):
        assert fit_populations(tracks, states=2, depth=1.5)["fraction"][0] == pytest.approx(0.4, abs=0.025)
    for shortest in 2, 4:
        bound = fit_populations(tracks[tracks.groupby("track_id")["frame"].transform("size") >= shortest], states=2)
        assert bound["fraction"][0] > 0.47 and bound["molecules"][0] == pytest.approx(0.4, abs=0.025)


def test_a_large_table_is_sampled_fairly(blurred):
    sizes = np.where(np.random.default_rng(0).random(2000) < 0.4, 0.1, 1.0)
    assert fit_populations(blurred(sizes, 30, 0.2, seed=1))["fraction"].tolist() == pytest.approx([0.4, 0.6], abs=0.02)


def test_one_bound_spot_among_long_tracks_is_a_state(blurred):
    assert fit_populations(blurred([1] * 19 + [0.1], 1500, 0.1))["fraction"].tolist() == pytest.approx(
        [0.05, 0.95], abs=0.01
    )


def test_positions_in_whole_pixels_give_the_same_states(blurred):
    states = fit_populations(blurred([0.05, 2] * 200, 10, 0.1).round())
    assert states["fraction"].tolist() == pytest.approx([0.5, 0.5], abs=0.03) and states["dwell"].isna().all()
    assert states["diffusion"].tolist() == pytest.approx([0, 2], abs=0.2)


def test_tracks_of_one_length_tell_no_loss(blurred):
    tracks = blurred([0.1, 1] * 100, 6, 0.1)
    assert fit_populations(tracks, states=2)["molecules"].tolist() == pytest.approx([0.5, 0.5], abs=0.02)
    tracks["frame"] += tracks["track_id"]
    assert fit_populations(tracks, states=2)["molecules"].isna().all()
    answer = QUESTIONS["populations"].answer(Evidence(tracks))
    assert "of the steps" in answer.sentence and "molecules" not in answer.sentence and "Too few" in answer.text


def test_wrong_links_and_errors_that_are_not_stated_make_no_state_and_no_switch(blurred):
    random = np.random.default_rng(0)
    tracks = blurred([0.05, 1.5] * 600, 8, np.repeat(0.2 * random.lognormal(0, 0.5, 1200), 8))
    # One track in six goes on with another molecule, some way off.
    later = (tracks["frame"] >= 4) & (tracks["track_id"] < 200)
    others = tracks.groupby("track_id")[["y", "x"]].transform(lambda place: place - place.iloc[4])
    jumps = random.normal(0, 4, (200, 2)) + tracks.loc[tracks["frame"] == 3, ["y", "x"]].to_numpy()[:200]
    partners = (8 * random.integers(200, 1200, (200, 1)) + np.arange(4, 8)).ravel()
    tracks.loc[later, ["y", "x"]] = jumps.repeat(4, axis=0) + others.to_numpy()[partners]
    states = fit_populations(tracks)
    assert states["fraction"].tolist() == pytest.approx([0.5, 0.5], abs=0.025)
    assert states["diffusion"][1] == pytest.approx(1.5**2 / 2, rel=0.06) and states["dwell"].isna().all()


def test_a_model_that_does_not_fit_is_said(blurred):
    evidence = Evidence(blurred([0.2, 1.5] * 200, 10, 0.1))
    assert "does not fit" in QUESTIONS["populations"].answer(evidence, states=1).text
    assert not QUESTIONS["populations"].answer(evidence).cautions


def test_what_cannot_be_fitted_is_said(walks):
    for arguments, words in ({}, "too few data"), ({"states": 9}, "1 to 4"), ({"depth": 0}, "above zero"):
        with pytest.raises(PctrackError, match=words):
            fit_populations(walks(2, 10), **arguments)
    with pytest.raises(PctrackError, match="three points or more"):
        fit_populations(walks(200, 2))
    with pytest.warns(PctrackWarning, match="only smoothed positions"):
        fit_populations(walks().assign(y_sd=0.1, x_sd=0.1))


def test_the_chances_of_switching_are_the_exponential_of_the_rates():
    random, guess = np.random.default_rng(0), Switching.first_guess(np.ones(4))
    for _ in range(20):
        model = Switching(random.uniform(*guess.bounds.T), 4)
        np.testing.assert_allclose(model.turns, expm(model.rates - np.diag(model.rates.sum(axis=1))), rtol=1e-6)


def test_a_link_counts_as_far_as_it_is_trusted(walks):
    """Wrong links that are only twice as long as the right ones cannot be told by their length."""
    tracks = walks(400, 20)
    steps = tracks.groupby("track_id")[["y", "x"]].diff().fillna(0)
    wrong = np.random.default_rng(1).random(len(tracks)) < 0.08
    linked = tracks.assign(**tracks[["y", "x"]] + steps.mul(wrong, axis=0).groupby(tracks["track_id"]).cumsum())
    true, blind, told = (
        fit_populations(each, states=1).diffusion[0] for each in (tracks, linked, linked.assign(doubt=0.98 * wrong))
    )
    assert told == pytest.approx(true, rel=0.04) and blind > 1.06 * true
