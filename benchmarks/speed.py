"""Whole calls of the tracker beside trackpy and NumPy, as ratios from one run.

    python benchmarks/speed.py

Each time is the best of two to ten. Exits 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial

import numpy as np
import trackpy
from timing import in_turns, seconds

from napari_pctrack import Settings, track
from napari_pctrack.experiments.spots import KnownSpot
from napari_pctrack.result import finish
from napari_pctrack.simulate import PRESETS, Scene, compare, simulate
from napari_pctrack.tracking.tracker import Tracker, warm_up

FIELD = Scene(frames=100, size=(512, 512), count=500, motion="switching", lifetime=30, background=10, offset=0)
PARTICLES = 1_024_000


def with_trackpy(movie, processes):
    """Compiled, measuring only positions, and with a threshold and a search range that suit the movie."""
    spots = trackpy.batch(
        movie, 7, minmass=60, noise_size=1.3, separation=3, characterize=False, engine="numba", processes=processes
    )
    linked = trackpy.link(spots, 5.5, memory=2, adaptive_stop=3, adaptive_step=0.9)
    return trackpy.filter_stubs(linked, 3).reset_index(drop=True).rename(columns={"particle": "track_id"})


def beside_trackpy():
    trackpy.quiet()
    movie, truth = simulate(FIELD)
    ours, alone, *peers = in_turns(
        *(partial(track, movie, threads=threads) for threads in (2, 1)),
        *(partial(with_trackpy, movie.data, processes) for processes in (2, 1)),
    )
    peer = min(peers)
    betas = [compare(tracks, truth).beta for tracks in (track(movie).tracks, with_trackpy(movie.data, 2))]
    print(f"Track all: {ours:.2f} s, beta {betas[0]:.3f}. trackpy: {peer:.2f} s, beta {betas[1]:.3f}.")
    longest = truth[truth.track_id == truth.track_id.mode()[0]]
    click, tracker = longest[["frame", "y", "x"]].to_numpy()[[len(longest) // 2]], Tracker(movie)
    print(f"A later click, on a track of {len(longest)} frames: {seconds(lambda: finish(tracker.track(click))):.2f} s.")
    serial = 2 * ours / alone - 1  # Amdahl's law
    print(
        f"Serial share: {serial:.2f}. Sixteen cores would take at least {serial + (1 - serial) / 16:.2f} of one's time."
    )
    yield "Track all / trackpy", ours / peer, 0.5
    yield "first click / trackpy", seconds(lambda: track(movie, click)) / peer, 0.12
    yield "two threads / one", ours / alone, 0.65
    yield "first run / trackpy", first_run() / peer, 15


def first_run():
    """Of a new process on a small movie, with nothing compiled."""
    code = "from napari_pctrack import simulate, track; track(simulate.simulate(simulate.Scene(size=(128, 128)))[0])"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        took = seconds(lambda: subprocess.run([sys.executable, "-c", code], env=environment, check=True), 1)
    print(f"A first run: {took:.0f} s.")
    return took


def beside_numpy():
    spot, settings = KnownSpot.of(PRESETS["small-spots"], 0), Settings(bin_size=0.5, proposal="motion")
    trials = [spot.track(settings, PARTICLES) for _ in range(3)]
    step = min(trial.seconds for trial in trials) / len(spot.scenes)
    print(f"A step of {PARTICLES:,} particles: {1000 * step:.1f} ms, error {trials[0].error(spot.truth):.2f} px.")
    random, noise = np.random.default_rng(0), np.empty((2, PARTICLES))
    yield "that step / NumPy's draws", step / seconds(lambda: random.standard_normal(out=noise), 10), 1


def growth():
    small = replace(FIELD, frames=50, size=(160, 160), count=50)
    larger = {"frames": replace(small, frames=500), "spots": replace(small, size=(506, 506), count=500)}
    first = simulate(small)[0]
    once = seconds(lambda: track(first))
    for name, scene in larger.items():
        movie = simulate(scene)[0]
        yield f"ten times the {name} / once", seconds(partial(track, movie), 2) / once, 12


if __name__ == "__main__":
    warm_up()
    rows = [*beside_trackpy(), *beside_numpy(), *growth()]
    for name, ratio, limit in rows:
        print(f"{name:38} {ratio:6.2f}  (at most {limit:.2g}){'  MISSED' * (ratio > limit)}")
    sys.exit(any(ratio > limit for _, ratio, limit in rows))
