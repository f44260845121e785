"""With a wide, faint spot in Gaussian noise the model is linear, and plain Kalman filters give the exact answers."""

import numpy as np
import pytest

from napari_pctrack import Settings
from napari_pctrack.kernels.lanes import LANES
from napari_pctrack.models.spot import MISSING, Scene
from napari_pctrack.tracking.filters.bank import FilterBank
from napari_pctrack.tracking.filters.live import NEWBORN, Filter
from napari_pctrack.tracking.linking.smoothing import smooth
from napari_pctrack.tracking.state.assumptions import first_model
from napari_pctrack.tracking.state.periods import Periods
from napari_pctrack.tracking.state.points import Point

SIGMA, HEIGHT, SIZE = 3.0, 4.0, 48
NOISE = 2 / (np.pi * HEIGHT**2)  # the variance of a position measured in one frame


def model_with(step, persistence, **settings):
    """One mode of motion: each step is `persistence` times the last, with deviation `step` in the long run."""
    model = first_model((SIZE, SIZE), SIGMA, Settings(**settings))
    model.motion.steps[:], model.motion.shares[:] = step, (0, 0, 1)
    model.motion.persistence, model.motion.switching = persistence, 0
    model.brightness, model.flicker, model.width_spread = HEIGHT, 0, 0
    return model


def kalman(measured, noise, step, persistence, variance=1e6, mean=0.0):
    """Filtered and smoothed means and variances of one coordinate. NaN is a frame with no measurement."""
    forward = np.array([[1, persistence], [0, persistence]])
    kick = step**2 * (1 - persistence**2) * np.ones((2, 2))
    state, covariance, history = np.array([mean, 0.0]), np.diag([variance, step**2]), []
    for value in measured:
        if np.isfinite(value):
            gain = covariance[:, 0] / (covariance[0, 0] + noise)
            state, covariance = state + gain * (value - state[0]), covariance - np.outer(gain, covariance[0])
        history.append((state, covariance))
        state, covariance = forward @ state, forward @ covariance @ forward.T + kick
    smoothed = [history[-1]]
    for state, covariance in history[-2::-1]:
        ahead = forward @ covariance @ forward.T + kick
        gain = covariance @ forward.T @ np.linalg.pinv(ahead)
        later, later_covariance = smoothed[0]
        smoothed.insert(
            0, (state + gain @ (later - forward @ state), covariance + gain @ (later_covariance - ahead) @ gain.T)
        )
    return [np.array([(state[0], covariance[0, 0]) for state, covariance in run]).T for run in (history, smoothed)]


@pytest.mark.parametrize("persistence", [0.0, 0.9])
@pytest.mark.parametrize(
    "settings",
    [
        {"method": "sir", "proposal": "motion"},
        {"bin_size": 0.05, "proposal": "motion", "resampler": "stratified"},
        {"bin_size": (0.08, 0.04), "dummy": "centre", "resampler": "multinomial", "resample_below": 0.2},
    ],
)
def test_the_particle_filter_agrees_with_a_kalman_filter(settings, persistence):
    measured = 24 + np.random.default_rng(0).normal(0, 0.15, (12, 2)).cumsum(axis=0)
    bank, y, x = FilterBank(model_with(0.3, persistence, **settings), 6000), *np.indices((SIZE, SIZE + LANES))
    first = Filter.zeros(1)
    first["role"], first["existence"], first["level"] = NEWBORN, 1, HEIGHT
    first["prior"][0, :2], first["prior_variance"] = 24, 0.1
    found = []
    for tick, (across, down) in enumerate(measured):
        light = HEIGHT * np.exp(-((x - across) ** 2 + (y - down) ** 2) / (2 * SIGMA**2))
        variance = np.where(x < SIZE, 1, MISSING)
        planes = np.float32([light[None], variance[None], 0 * light[None]])
        bank.begin(Scene(*planes, 0, 0, 0.0), tick, None if tick else first)
        found.append(bank.end()[0])
    for axis in range(2):
        mean, variance = kalman(measured[:, axis], NOISE, 0.3, persistence, 0.1, 24)[0]
        np.testing.assert_allclose([point["position"][axis] for point in found], mean, atol=0.02)
        np.testing.assert_allclose([point["variance"][axis] for point in found], variance, rtol=0.15)


@pytest.mark.parametrize("persistence", [0.0, 0.95])
def test_smoothing_agrees_with_the_rauch_tung_striebel_smoother(persistence):
    random = np.random.default_rng(1)
    measured = 20 + np.arange(15)[:, None] * 0.5 + random.normal(0, 0.4, (15, 2))
    measured[6:8] = np.nan
    ticks = np.flatnonzero(np.isfinite(measured[:, 0]))
    points = Point.zeros(len(ticks))
    points["tick"], points["peak"][:, :2], points["peak_variance"] = ticks, measured[ticks], 0.16
    for name in ("visible", "level", "brightness", "brightness_variance", "widths_variance"):
        points[name] = 1
    rows = smooth(points, Periods.of(model_with(1.0, persistence)))
    for axis in range(2):
        mean, variance = kalman(measured[:, axis], 0.16, 1.0, persistence)[1]
        np.testing.assert_allclose(rows["position"][:, axis], mean, atol=0.02)
        np.testing.assert_allclose(rows["variance"][:, axis], variance, rtol=0.05)
