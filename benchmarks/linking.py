"""Linking given spots beside trackpy, and what splits and merges add to Track all, as ratios from one run.

    python benchmarks/linking.py

Exits 1 if a target is missed.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
import trackpy
from speed import FIELD
from timing import in_turns

from napari_pctrack import link, track
from napari_pctrack.simulate import compare, simulate


def with_trackpy(spots):
    """With a search range that suits the spots."""
    linked = trackpy.link(spots, 5.5, memory=2, adaptive_stop=3, adaptive_step=0.9)
    return linked.rename(columns={"particle": "track_id"})


def main():
    trackpy.quiet()
    movie, truth = simulate(FIELD)
    spots = truth[["frame", "y", "x"]].sample(frac=1, random_state=0, ignore_index=True)
    spots[["y", "x"]] += np.random.default_rng(0).normal(0, 0.2, (len(spots), 2))
    longer = pd.concat([spots.assign(frame=spots.frame + len(movie) * each) for each in range(10)], ignore_index=True)
    betas = [compare(tracks, truth).beta for tracks in (link(spots).tracks, with_trackpy(spots))]
    ours, peer, tenfold = in_turns(partial(link, spots), partial(with_trackpy, spots), partial(link, longer))
    print(f"{len(spots):,} spots: {ours:.2f} s, beta {betas[0]:.3f}. trackpy: {peer:.2f} s, beta {betas[1]:.3f}.")
    plain, branching = in_turns(*(partial(track, movie, branching=on) for on in (False, True)))
    rows = ("link / trackpy.link", ours / peer, 1), ("ten times the spots", tenfold / ours, 12)
    rows = *rows, ("Track all with branching / without", branching / plain, 1.2)
    for name, ratio, limit in rows:
        print(f"{name}: {ratio:.2f} (at most {limit})")
    return any(ratio > limit for _, ratio, limit in rows)


if __name__ == "__main__":
    sys.exit(main())
