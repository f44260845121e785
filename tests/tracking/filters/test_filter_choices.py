"""The papers' choices inside the tracker: resamplers, proposals, exchanges, children and draws."""

from dataclasses import replace

import numpy as np
import pytest

from napari_pctrack import PctrackError, Settings
from napari_pctrack.experiments.spots import KnownSpot, flat_scene
from napari_pctrack.result import finish
from napari_pctrack.settings import SPECS
from napari_pctrack.simulate import SAMPLES, Scene, compare, simulate
from napari_pctrack.tracking.filters.chunked import LARGE, ChunkedStep
from napari_pctrack.tracking.filters.coupling import coupled_step
from napari_pctrack.tracking.filters.live import Filter
from napari_pctrack.tracking.filters.scratch import make_scratch
from napari_pctrack.tracking.filters.single import Start, run_single
from napari_pctrack.tracking.filters.step import step
from napari_pctrack.tracking.tracker import Tracker

MOVIE, TRUTH = simulate(replace(SAMPLES["vesicles"], frames=20))


@pytest.fixture(scope="module")
def run():
    """Tracks the sample, which is learned only once."""
    learned = Tracker(MOVIE)
    finish(learned.learn())
    return lambda starts=None, **settings: finish(learned.with_settings(Settings(**settings)).track(starts))


@pytest.mark.parametrize(
    "settings",
    [
        *({"resampler": name} for name in SPECS["resampler"].choices),
        {"resampler": "imh", "method": "sir", "proposal": "motion", "particles": 1000},
        {"resampler": "imh", "chains": 4, "burn_in": 50},
        *({"exchange": name} for name in ("particles", "mean", "none")),
        {"exchange": "gaussian", "draws": 3},
        {"exchange": "particles", "children": 6, "draws": 2, "particles": 40},
    ],
    ids=str,
)
def test_every_choice_tracks_the_sample(run, settings):
    score = compare(run(**settings).tracks, TRUTH)
    assert score.found > 0.85 and score.rmse < 0.6


@pytest.mark.parametrize(
    "change", [{"chains": 2}, {"burn_in": 9}, {"exchange": "particles"}, {"draws": 2}, {"children": 2}], ids=str
)
def test_no_choice_is_ignored(run, change):
    assert not run(resampler="imh", **change).tracks.equals(run(resampler="imh").tracks)


@pytest.mark.parametrize("method", ["sir", "pcsir"])
def test_a_large_clicked_filter_gives_one_track_on_any_number_of_threads(run, method):
    start = TRUTH.loc[[3], ["frame", "y", "x"]]
    settings = {"resampler": "imh", "chains": 3, "particles": LARGE + 7, "proposal": "motion", "smooth": False}
    one, three = (run(start, method=method, threads=threads, **settings).tracks for threads in (1, 3))
    assert one.equals(three) and compare(one, TRUTH[TRUTH.track_id == 0]).beta > 0.85


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"chains": 2}, "chains.*resampler.*imh"),
        ({"burn_in": 5, "resampler": "stratified"}, "burn_in.*resampler.*imh"),
        ({"resampler": "imh", "chains": 32, "particles": 16}, "at most 16"),
        ({"draws": 4, "exchange": "mean"}, "gaussian or particles"),
        ({"exchange": "particles", "likelihood": "squares"}, "poisson"),
        ({"children": 50, "particles": 10**6}, "at most 10,000,000"),
    ],
)
def test_settings_that_do_not_go_together_are_refused_with_what_does(settings, words):
    with pytest.raises(PctrackError, match=words):
        Tracker(MOVIE, Settings(**settings))


# A wide spot drawn without noise has a Gaussian likelihood near its centre: a linear measurement of its position.
WIDTH, NOISE, STEP = 8.0, 0.3, 0.6
LEVEL = np.sqrt(2 / np.pi) / NOISE  # the information in a bell is π/2 times its height squared
MEASURED = 48 + np.random.default_rng(0).normal(0, STEP, (12, 2)).cumsum(axis=0)


def kalman(noise):
    means, variances = [np.full(2, 48.0)], [0.0]
    for measured in MEASURED:
        gain = (variances[-1] + STEP**2) / (variances[-1] + STEP**2 + noise**2)
        means.append(means[-1] + gain * (measured - means[-1]))
        variances.append(gain * noise**2)
    return np.array(means[1:]), np.array(variances[1:])


def on_linear_model(settings, particles, take_step=step, noise=NOISE):
    """Errors from the Kalman filter: the means' RMS in posterior deviations, and the variances' mean ratio."""
    (y, x), level = np.indices((96, 96)), LEVEL * NOISE / noise
    scenes = [flat_scene(level * np.exp(-((x - a) ** 2 + (y - b) ** 2) / 2 / WIDTH**2), 0) for a, b in MEASURED]
    spot = KnownSpot(Scene(size=(96, 96), spot_sigma=WIDTH, step=STEP), Start(np.full(2, 48.0), level), scenes, None)
    model = spot.model(settings)
    model.blink = 1e-30
    trial, (means, variances) = run_single(spot.start, scenes, model, particles, take_step), kalman(noise)
    misses = (trial.positions - means) / np.sqrt(variances)[:, None]
    return np.sqrt((misses**2).mean()), (trial.variances / variances[:, None]).mean()


@pytest.mark.parametrize("resampler", SPECS["resampler"].choices)
@pytest.mark.parametrize(("proposal", "particles", "noise"), [("motion", 20_000, NOISE), ("auxiliary", 2000, 0.1)])
def test_each_resampler_and_proposal_agrees_with_a_kalman_filter(resampler, proposal, particles, noise):
    settings = Settings(resampler=resampler, proposal=proposal, bin_size=noise / 5)
    miss, ratio = on_linear_model(settings, particles, noise=noise)
    assert miss < 0.07 and ratio == pytest.approx(1, abs=0.06)


def test_the_auxiliary_proposal_comes_closer_with_few_particles():
    motion, auxiliary = (
        on_linear_model(Settings(proposal=name), 200, noise=0.1)[0] for name in ("motion", "auxiliary")
    )
    assert auxiliary < motion / 3


@pytest.mark.parametrize(("chains", "particles"), [(1, 30_000), (5, 100_003)])
def test_the_chunked_pipeline_agrees_with_a_kalman_filter(chains, particles):
    settings = Settings(resampler="imh", chains=chains, burn_in=30, proposal="motion", bin_size=NOISE / 3)
    miss, ratio = on_linear_model(settings, particles, ChunkedStep(2))
    assert miss < 0.07 and ratio == pytest.approx(1, abs=0.06)


def test_children_and_downsampling_agree_with_a_kalman_filter():
    scratch = make_scratch(2, 6 * 4000)

    def take_step(spot, parents, cloud, scene, model, _):
        coupled_step(spot, parents, cloud, np.empty((1, 0), Filter.layout), scene, model, scratch)

    miss, ratio = on_linear_model(Settings(children=6, proposal="motion", bin_size=NOISE / 5), 4000, take_step)
    assert miss < 0.07 and ratio == pytest.approx(1, abs=0.06) and scratch.tally[0] == 12 * 6 * 4000
