"""One filter in one frame: Algorithms 1 (SIR) and 2 (pcSIR) of Demirel et al."""

import numpy as np

from napari_pctrack.filtering.weights import moments, normalise, weigh
from napari_pctrack.kernels.jit import Record, inner, part
from napari_pctrack.models.motion import WEIGHT
from napari_pctrack.models.spot import Scene, reach_for, slopes, sum_of_squares
from napari_pctrack.tracking.filters.proposals import dummy_at, log_bell, propose
from napari_pctrack.tracking.filters.scratch import Work, copy
from napari_pctrack.tracking.state.appearance import dark_chance, height_variance, triple, width_of

_ONE_PEAK = 1.1  # a posterior no wider than this many times what one peak allows lies on that peak


@inner
def step(spot: Record, parents: np.ndarray, cloud: np.ndarray, scene: Scene, model: Record, work: Work) -> None:
    """Fill `cloud` from `parents`, which it leaves as they are, and write the estimate into `spot`."""
    estimate(spot, cloud, propose(spot, parents, cloud, scene, model, work), scene, model, work)


@part
def estimate(spot: Record, cloud: np.ndarray, count: int, scene: Scene, model: Record, work: Work) -> None:
    """Weigh the particles; sum up what the frame says of the spot if it is visible, and then the posterior."""
    mass, logs, factors, size = work.bins.mass, work.logs[:count], work.factors[:count], cloud.shape[1]
    for b in range(count):
        logs[b] = work.log_likelihoods[b] + work.corrections[b]
    spot.evidence = normalise(mass, logs, factors)
    score, information = 0.0, 1e-9
    for b in range(count):
        score += mass[b] * factors[b] * work.scores[b]
        information += mass[b] * factors[b] * work.informations[b]
    spot.brightness, spot.brightness_variance = spot.level + score / information, 1 / information
    spot.height = max(spot.level + score / (information + 1 / height_variance(spot, model)), 0.1 * spot.level)
    dark = dark_chance(spot, model)
    spot.visible = 1 / (1 + dark / (1 - dark) * np.exp(min(-spot.evidence, 50.0)))
    if model.filter.sigma_xi:
        for b in range(count):
            squares = sum_of_squares(
                scene, dummy_at(work.bins, b, model.axes), width_of(spot, model), np.float64(spot.level)
            )
            logs[b] = work.corrections[b] - 0.5 * squares / model.filter.sigma_xi**2
        normalise(mass, logs, factors)

    sure = spot.visible > 0.9999
    weights = cloud[WEIGHT] if sure else work.weights[:size]
    if not sure:
        copy(cloud[WEIGHT], weights)
    spot.ess = weigh(weights, work.bins.member, factors)
    for axis in range(model.axes):
        spot.position[axis], spot.variance[axis] = moments(cloud[axis], weights)
    _summarise_frame(spot, count, scene, model, work)
    if not sure:
        normalise(mass, work.corrections[:count], logs)
        for b in range(count):
            factors[b] = spot.visible * factors[b] + (1 - spot.visible) * logs[b]
        spot.ess = weigh(cloud[WEIGHT], work.bins.member, factors)


@part
def _summarise_frame(spot: Record, count: int, scene: Scene, model: Record, work: Work) -> None:
    """The Gaussian that turns the prior into the posterior: the frame's own word, for linking and smoothing."""
    fit = slopes(
        scene, triple(spot.position), width_of(spot, model), np.float64(spot.height), reach_for(np.float64(spot.height))
    )
    for axis in range(model.axes):
        before = spot.prior_variance[axis]
        after = max(spot.variance[axis], 0.6 / (fit.position_information[axis] + 1 / before))
        after += (after + 2 * before / spot.particles / spot.ess) / spot.ess  # the sample's own error
        spot.variance[axis] = after
        information = max(fit.position_information[axis], 1e-9)
        if after * information < _ONE_PEAK:  # the likelihood's own slope and curvature, free of the prior's tails
            noise, shift = 1 / information, fit.position[axis] / information
        else:
            noise = 1 / max(1 / after - 1 / before, 0.3 / max(after, before))
            shift = (spot.position[axis] - spot.prior[axis]) * min(noise / before, 1.5)
        noise, limit = min(noise, 25 * model.sigma[axis] ** 2), 1.5 * model.sigma[axis]
        work.blur[axis] = spot.peak_variance[axis] = noise
        work.peak[axis] = spot.peak[axis] = spot.position[axis] + min(max(shift, -limit), limit)
    logs = work.logs[:count]
    log_bell(work.bins.dummies[: model.axes], work.peak, work.blur, logs)
    for b in range(count):
        logs[b] += work.corrections[b]
    spot.mass = spot.evidence - normalise(work.bins.mass, logs, work.scores)
    for axis in range(model.axes):
        spot.mass += 0.5 * np.log(2 * np.pi * work.blur[axis])
    for kind in range(2):
        spot.widths_variance[kind] = 1 / max(fit.width_information[kind], 1e-3)
        spot.widths[kind] = min(max(fit.width[kind] * spot.widths_variance[kind], -1.0), 1.0) + spot.width * (kind == 0)
