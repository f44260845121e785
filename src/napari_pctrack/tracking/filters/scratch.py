"""The scratch in which one thread takes a filter through a frame."""

from typing import NamedTuple

import numpy as np

from napari_pctrack.filtering.bins import BLOCK, Bins, make_bins
from napari_pctrack.kernels.jit import inner
from napari_pctrack.kernels.lanes import WIDE, aligned
from napari_pctrack.models.motion import cloud_rows

BYTES_PER_PARTICLE = 250  # two clouds and a Scratch, in 3D
PARTICLES, LIKELIHOODS, LAST_BINS = range(3)  # a tally's entries: moved, evaluated, and those of the last look


class Scratch(NamedTuple):
    """One thread's scratch. Arrays of three are by axis; the others by particle or by bin."""

    bins: Bins
    ancestors: np.ndarray
    aimed: np.ndarray
    spreads: np.ndarray
    weights: np.ndarray
    log_likelihoods: np.ndarray
    corrections: np.ndarray  # log of prior over proposal
    scores: np.ndarray
    informations: np.ndarray
    logs: np.ndarray
    factors: np.ndarray
    draws: np.ndarray  # normal numbers for one block
    bin_size: np.ndarray
    stretch: np.ndarray
    peak: np.ndarray
    peak_variance: np.ndarray
    tally: np.ndarray


def make_scratch(axes: int, particles: int) -> Scratch:
    by_particle = aligned((8, particles))
    aimed = aligned(cloud_rows(axes) * particles)
    return Scratch(
        make_bins(axes, particles),
        np.empty(particles, np.uint32),
        aimed,
        *by_particle,
        aligned(BLOCK + WIDE),
        *np.zeros((4, 3)),
        np.zeros(3, int),
    )  # type: ignore[call-arg]


@inner
def fill(values: np.ndarray, value: float | np.float32) -> None:
    for i in range(len(values)):
        values[i] = value


@inner
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]
