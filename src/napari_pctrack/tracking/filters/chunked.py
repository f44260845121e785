"""One large filter's step as the IMH paper's pipeline, so that it can use several threads."""

import numpy as np

from napari_pctrack.filtering.imh import advance, burn
from napari_pctrack.filtering.pipeline import Chunk, Pipeline, cut
from napari_pctrack.filtering.random import Key, stream
from napari_pctrack.filtering.resampling import IMH, inherit
from napari_pctrack.filtering.weights import effective_size
from napari_pctrack.kernels.elementary import ONE, exp, log
from napari_pctrack.kernels.jit import inner, kernel
from napari_pctrack.kernels.threads import in_parallel
from napari_pctrack.models.motion import WEIGHT
from napari_pctrack.models.spot import Scene
from napari_pctrack.tracking.filters.auxiliary import TOO_FEW, choose_bin_size, information_of
from napari_pctrack.tracking.filters.estimating import estimate
from napari_pctrack.tracking.filters.light import dark_chance
from napari_pctrack.tracking.filters.live import Filter, key_for
from napari_pctrack.tracking.filters.moving import ACCEPTING, PROPOSING, choose_ancestors, move_particles
from napari_pctrack.tracking.filters.scratch import LIKELIHOODS, PARTICLES, Scratch, copy, make_scratch
from napari_pctrack.tracking.filters.step import bin_particles, step
from napari_pctrack.tracking.filters.weighing import weigh_dummies
from napari_pctrack.tracking.state.model import Model

LARGE = 8192  # particles. Fewer are done before threads have started
_CHUNKS = 16  # at least, so that threads finish together
_LONGEST = 32_768  # particles in a chunk, which then stays in a core's cache
_RUN = 256  # particles in a row: enough to be read at memory's full speed
_EVEN = 0.999  # the effective share of particles at which their weights count as equal
_MOST_THREADS = 64  # each has a scratch of its own


def runs_in_chunks(particles: int, model: Model) -> bool:
    """Eq. 4 of the pcSIR paper is no ratio, and so cannot be set against a dark frame without normalising."""
    return particles >= LARGE and model.options.resampler == IMH and not model.options.sigma_xi


class ChunkedStep:
    """Does what `step` does, and leaves the cloud resampled. The result does not depend on the number of threads."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._scratches: list[Scratch] = []

    def __call__(
        self, spot: Filter, parents: np.ndarray, cloud: np.ndarray, scene: Scene, model: Model, scratch: Scratch
    ) -> None:
        # The auxiliary proposal aims at a peak that only all the weights can show, so it cannot run in chunks.
        if not (model.options.auxiliary and choose_bin_size(spot, information_of(spot, scene, model), model, scratch)):
            self._run(spot, parents, cloud, scene, model.clone(), scratch)
            if not model.options.auxiliary or spot.ess >= TOO_FEW:
                return
        step(spot, parents, cloud, scene, model, scratch)

    def _run(
        self, spot: Filter, parents: np.ndarray, cloud: np.ndarray, scene: Scene, model: Model, scratch: Scratch
    ) -> None:
        size, options = cloud.shape[1], model.options
        chunks = cut(size, int(options.chains), min(size // _CHUNKS, _LONGEST))
        proposals, key = scratch.aimed[: cloud.size].reshape(cloud.shape), np.uint64(key_for(spot, model))
        options.resample_below, burn_in = np.inf, int(options.burn_in)  # every chunk draws its own parents
        shared = parents.shape[1] == size > 2 * _LONGEST and effective_size(parents[WEIGHT]) > _EVEN * size
        numbers = {chunk: number for number, chunk in enumerate(chunks)}
        counts: dict[Chunk, int] = {}  # of bins
        held: dict[int, int] = {}  # by each chain

        def weigh(chunk: Chunk, own: Scratch) -> None:
            own_parents = _share_of(parents, numbers[chunk], len(chunks)) if shared else parents
            counts[chunk] = _propose(
                spot, own_parents, proposals, chunk.first, chunk.stop, scene, model, own, scratch, key
            )

        def accept(chunk: Chunk) -> None:
            start = held.get(chunk.chain, -1)
            held[chunk.chain] = _accept(
                proposals, scratch.weights, chunk.first, chunk.stop, start, burn_in, key, scratch.ancestors, cloud
            )

        self._scratches = self._scratches or [
            make_scratch(int(model.axes), _LONGEST) for _ in range(min(self._threads, _MOST_THREADS))
        ]
        in_parallel(Pipeline(chunks, weigh, accept).work, self._scratches[: len(chunks)])
        count = _close_up(np.array([(chunk.first, chunk.stop, counts[chunk]) for chunk in sorted(chunks)]), scratch)
        scratch.tally[:] = scratch.tally[PARTICLES] + size, scratch.tally[LIKELIHOODS] + count, count
        estimate(spot, proposals, count, scene, model, scratch)  # Eq. 20: from all proposals, with their weights


@kernel
def _share_of(parents: np.ndarray, number: int, shares: int) -> np.ndarray:
    """Runs from all over an evenly weighted cloud. Unlike the whole, they fit in the cache to be picked at random."""
    runs = parents.shape[1] // _RUN
    share = np.empty((len(parents), max(runs // shares, 1) * _RUN), np.float32)
    for row in range(len(parents)):
        for run in range(share.shape[1] // _RUN):
            start = (run * shares + number) % runs * _RUN
            copy(parents[row, start : start + _RUN], share[row, run * _RUN :])
    return share


@inner
def _propose(
    spot: Filter,
    parents: np.ndarray,
    proposals: np.ndarray,
    first: int,
    stop: int,
    scene: Scene,
    model: Model,
    own: Scratch,
    whole: Scratch,
    key: Key,
) -> int:
    """Propose and weigh a chunk in this thread's own scratch, then copy it to its place. Returns its number of bins."""
    rows, size = len(proposals), stop - first
    cloud, share = own.aimed[: rows * size].reshape(rows, size), np.float32(size / proposals.shape[1])
    choose_bin_size(spot, information_of(spot, scene, model), model, own)
    key = stream(stream(key, PROPOSING), first)
    move_particles(spot, parents, cloud, choose_ancestors(spot, parents, size, model, own, key), model, own, key)
    count = bin_particles(cloud, model, own)
    weigh_dummies(spot, count, scene, model, own)
    dark = np.float32(np.log(dark_chance(spot, model) / (1 - dark_chance(spot, model))))
    for b in range(count):  # the spot is either there or dark: the log of the sum of the two
        lit = own.log_likelihoods[b]
        own.logs[b] = max(lit, dark) + log(ONE + exp(-abs(lit - dark)))
    members, log_weights = whole.bins.member[first:stop], whole.weights[first:stop]
    for i in range(size):
        members[i], log_weights[i] = own.bins.member[i], own.logs[own.bins.member[i]]
        cloud[WEIGHT, i] *= share
    for b in range(count):
        own.bins.mass[b] *= share
    for row in range(rows):
        copy(cloud[row], proposals[row, first:stop])
    _copy_bins(own, 0, whole, first, count)
    return count


@inner
def _accept(
    proposals: np.ndarray,
    log_weights: np.ndarray,
    first: int,
    stop: int,
    held: int,
    burn_in: int,
    key: Key,
    ancestors: np.ndarray,
    cloud: np.ndarray,
) -> int:
    """Take a chain through a chunk, and put what it holds into the cloud. `held` is -1 for a chain yet to start."""
    key = stream(stream(key, ACCEPTING), first)
    if held < 0:
        held = first + burn(log_weights[first:stop], key, burn_in)
    held = advance(log_weights, first, stop, held, stream(key, 2), ancestors)
    inherit(proposals, ancestors, cloud[:WEIGHT], first, stop)
    cloud[WEIGHT, first:stop] = 1 / cloud.shape[1]
    return held


@inner
def _close_up(chunks: np.ndarray, scratch: Scratch) -> int:
    """Move the chunks' bins together, and number them through. Rows are first, stop and bins. Returns their number."""
    count = 0
    for chunk in chunks:
        if count < chunk[0]:
            _copy_bins(scratch, chunk[0], scratch, count, chunk[2])
        members = scratch.bins.member[chunk[0] : chunk[1]]
        for i in range(len(members)):
            members[i] += count
        count += chunk[2]
    for b in range(count):
        scratch.corrections[b] = 0
    return count


@inner
def _copy_bins(source: Scratch, start: int, target: Scratch, first: int, count: int) -> None:
    for axis in range(len(source.bins.dummies)):
        copy(source.bins.dummies[axis, start : start + count], target.bins.dummies[axis, first:])
    copy(source.bins.mass[start : start + count], target.bins.mass[first:])
    copy(source.log_likelihoods[start : start + count], target.log_likelihoods[first:])
    copy(source.scores[start : start + count], target.scores[first:])
    copy(source.informations[start : start + count], target.informations[first:])
