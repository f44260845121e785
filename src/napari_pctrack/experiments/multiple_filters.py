"""Fig. 2 of Bugallo and Djurić: a ring of 50 coupled states, each seen only through the size of its noise."""

from typing import Any

import numpy as np
from scipy.special import softmax

from napari_pctrack.experiments.report import Finding, Report, Run, draw_lines, panels, summarise
from napari_pctrack.filtering.exchange import EXCHANGES, downsample, tell
from napari_pctrack.filtering.random import Key, normal, stream
from napari_pctrack.filtering.resampling import SYSTEMATIC, resample
from napari_pctrack.filtering.weights import moments, normalise
from napari_pctrack.kernels.elementary import exp
from napari_pctrack.kernels.jit import inline, kernel

STATES, STEPS = 50, 50
OWN, NEIGHBOUR = 0.7, 0.3  # Eq. 9
_ONE_FILTER = "one filter, 1 x 1000 x 1"
# Exchange, particles in each filter, and children for each particle.
_LEFT = [("mean", 20, 1), ("particles", 20, 6), ("gaussian", 20, 6)]
_RIGHT = [("gaussian", *sizes) for sizes in ((4, 6), (20, 2), (20, 6), (20, 20), (100, 6))]
_PAPER = {_ONE_FILTER: "worst", "mean, 50 x 20 x 1": "second worst", "particles, 50 x 20 x 6": "best"}
_PAPER |= {"gaussian, 50 x 20 x 6": "close to particles", "gaussian, 50 x 4 x 6": "much worse than 20"}


def simulate_ring(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """States and observations, both (steps, states). Before the first step the states are standard normal."""
    states = random.normal(size=(STEPS + 1, STATES))
    for t in range(STEPS):
        states[t + 1] += OWN * states[t] + NEIGHBOUR * np.roll(states[t], 1)
    return states[1:], np.exp(states[1:] / 2) * random.normal(size=(STEPS, STATES))  # Eq. 10


def one_filter(observations: np.ndarray, particles: int, random: np.random.Generator) -> np.ndarray:
    cloud, ancestors, means = random.normal(size=(particles, STATES)), np.empty(particles, np.uint32), []
    for observed in observations:
        cloud = OWN * cloud + NEIGHBOUR * np.roll(cloud, 1, axis=1) + random.normal(size=cloud.shape)
        weights = softmax(-0.5 * (cloud + observed**2 * np.exp(-cloud)).sum(axis=1))
        means.append(weights @ cloud)
        resample(SYSTEMATIC, weights.astype(np.float32), random.integers(2**64, dtype=np.uint64), ancestors)
        cloud = cloud[ancestors]
    return np.array(means)


@inline
def _log_likelihood(state: Any, observed: float) -> float:
    return -0.5 * (state + observed**2 * exp(-state))


@kernel
def many_filters(observations: np.ndarray, exchange: int, particles: int, children: int, seed: Key) -> np.ndarray:
    """Steps 1 to 5 of the paper, with a filter for each state."""
    steps, states = observations.shape
    clouds, weights = np.empty((2, states, 1, particles), np.float32), np.ones((2, states, particles), np.float32)
    brood, logs = np.empty(particles * children, np.float32), np.empty(particles * children, np.float32)
    even, shares = np.ones(particles * children, np.float32), np.empty(particles * children, np.float32)
    told, picks = np.empty((1, children), np.float32), np.empty(children, np.uint32)
    chosen, means = np.empty(particles, np.uint32), np.empty((steps, states))
    for i in range(states):
        for m in range(particles):
            clouds[1, i, 0, m] = normal(stream(seed, 0), i * particles + m)
    for t in range(steps):
        new, old = t % 2, 1 - t % 2
        for i in range(states):
            key = stream(stream(seed, t + 1), i)
            tell(exchange, clouds[old, i - 1], weights[old, i - 1], stream(key, 0), picks, told)
            resample(SYSTEMATIC, weights[old, i], stream(key, 1), chosen)
            for k in range(len(brood)):
                parent = clouds[old, i, 0, chosen[k // children]]
                brood[k] = OWN * parent + NEIGHBOUR * told[0, k % children] + normal(stream(key, 2), k)
                logs[k] = _log_likelihood(brood[k], observations[t, i])
            normalise(even, logs, shares)
            downsample(shares, stream(key, 3), chosen, weights[new, i])
            for m in range(particles):
                clouds[new, i, 0, m] = brood[chosen[m]]
            means[t, i] = moments(clouds[new, i, 0], weights[new, i])[0]
    return means


def _name(exchange: str, particles: int, children: int) -> str:
    return f"{exchange}, {STATES} x {particles} x {children}"


def run(repeats: int, quick: bool) -> Run:
    rows = []
    for seed in range(repeats):
        random = np.random.default_rng(seed)
        states, observations = simulate_ring(random)
        means = {_ONE_FILTER: one_filter(observations, 1000, random)}
        for exchange, *sizes in dict.fromkeys(_LEFT + _RIGHT):
            kind, (particles, children) = EXCHANGES.index(exchange), sizes
            means[_name(exchange, *sizes)] = many_filters(observations, kind, particles, children, np.uint64(seed))
        for name, estimate in means.items():
            squares = ((estimate - states) ** 2).mean(axis=1)
            rows += [{"method": name, "time": t + 1, "mse": square} for t, square in enumerate(squares)]
        yield (seed + 1) / repeats
    table = summarise(rows, ["method", "time"])
    table["mse_sd"] /= np.sqrt(repeats)  # of the mean
    figure, row = panels(2)
    halves = [_ONE_FILTER, *(_name(*case) for case in _LEFT)], [_name(*case) for case in _RIGHT]
    for axes, names, limits in zip(row, halves, [(1, 3.6), (1, 2)], strict=True):
        draw_lines(
            axes, table[table.method.isin(names)], "time", "mse", "method", ylabel="Mean square error", ylim=limits
        )
    overall = table.groupby("method", sort=False)["mse"].mean()
    return Report(
        table, figure, [Finding(name, f"MSE {mse:.3f}", _PAPER.get(name, "")) for name, mse in overall.items()]
    )
