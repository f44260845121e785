"""What a filter makes of one frame of a track, for display."""

import numpy as np
import pandas as pd

from napari_pctrack.kernels.records import pick
from napari_pctrack.models.motion import DIRECTED, WEIGHT
from napari_pctrack.result import Belief
from napari_pctrack.settings import Settings
from napari_pctrack.table import axes_of, axis_names
from napari_pctrack.tracking.filters.bank import FilterBank
from napari_pctrack.tracking.filters.live import SETTLED
from napari_pctrack.tracking.filters.scratch import LAST_BINS
from napari_pctrack.tracking.runs.jobs import Setup
from napari_pctrack.tracking.runs.refit import SURROUNDINGS, guides_at, points_of
from napari_pctrack.tracking.state.appearance import range_of, size_of
from napari_pctrack.tracking.state.assumptions import brownian_step, per_axis
from napari_pctrack.tracking.state.points import Point

_SHOWN = 4000  # particles at most
# Left to itself, a filter looks twice with few particles. One look shows the same with more, in visible bins.
_USUALLY_SHOWN, _FINEST_SHOWN = 1000, 0.3  # particles; spot widths
_FARTHEST_SHOWN = 2.5  # standard deviations: the cloud reaches the spot, whatever step it really took
_LEAST_SPREAD = 0.1  # px, so that a still spot's cloud can be seen


def belief(setup: Setup, used: Settings, tracks: pd.DataFrame, track_id: int, frame: int) -> Belief | None:
    """One step of the filter from the track's last position, with particles that follow the motion model."""
    model, observations = setup.model.clone(), setup.observations
    axes = axis_names(model.axes)
    if frame not in observations.frames or axes_of(tracks) != axes:
        return None
    lately = tracks[tracks.frame.between(frame - 2, frame)].dropna(subset=axes)
    own = lately[lately.track_id == track_id].sort_values("frame")
    if own.empty or own.frame.iloc[-1] != frame:
        return None
    path = points_of(own, model)["position"]
    others = points_of(lately[(lately.frame == frame) & (lately.track_id != track_id)], model)
    reach = range_of(model) + SURROUNDINGS * size_of(model)
    points = Point.join(
        [points_of(own[-1:], model), pick(others, np.abs(others["position"] - path[-1])[:, :2].max(axis=1) < reach / 2)]
    )
    scene = observations.scene(frame, observations.box.around(path[-1][0], path[-1][1], reach))
    spots = guides_at(points, scene, model)
    spots["role"][1:], spots["variance"][1:] = SETTLED, 0

    motion, directed = model.motion, len(path) == 3 and own.get("directed", pd.Series([0.0])).iloc[-1] > 0.5
    step = motion.steps[DIRECTED] * np.sqrt(1 - motion.persistence**2) if directed else brownian_step(motion)
    spots["prior"][0] = 2 * path[1] - path[0] if directed else path[max(len(path) - 2, 0)]
    spots["prior_variance"][0] = (
        np.maximum(step * motion.stretch, np.abs(path[-1] - spots["prior"][0]) / _FARTHEST_SHOWN) ** 2
        + _LEAST_SPREAD**2
    )
    model.options.auxiliary, model.options.bin_size[:] = False, per_axis(used, "bin_size", model.axes)
    if setup.asked.bin_size is None:
        model.options.bin_size[:] = np.maximum(model.options.bin_size, _FINEST_SHOWN * model.sigma)
    bank = FilterBank(model, min(setup.asked.particles or _USUALLY_SHOWN, _SHOWN))
    bank.begin(scene, frame, spots)

    cloud, scratch = bank.cloud(0), bank.scratches[0]
    count, size = scratch.tally[LAST_BINS] * model.options.binned, model.options.bin_size[: model.axes][::-1].copy()
    dummies = scratch.bins.dummies[::-1, :count].T.astype(float)
    return Belief(
        particles=cloud[: model.axes][::-1].T.astype(float),
        weights=(cloud[WEIGHT] / cloud[WEIGHT].max()).astype(float),
        bin_size=size,
        bins=np.floor((dummies + 0.5) / size).astype(int),
        dummies=dummies,
        log_likelihoods=scratch.log_likelihoods[:count].astype(float),
    )
