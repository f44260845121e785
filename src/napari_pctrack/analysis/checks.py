"""Assumptions that several questions share. Each check gives a sentence if its own does not hold, else nothing."""

from collections.abc import Callable

import numpy as np

from napari_pctrack.analysis.evidence import Evidence
from napari_pctrack.analysis.measures import steps_seen
from napari_pctrack.analysis.points import link_doubts, seen
from napari_pctrack.table import axes_of

FREE = 0.1  # how far alpha may lie from 1 and still be called free, however narrow its interval
_MANY_WRONG = 0.03  # of the links: a track of 23 steps then has even odds of being one spot throughout
_STRAYS = 0.1  # of the points. A mask that is a pixel too tight loses fewer, unless the spots sit on the edge
_SLIPPED = 3.0  # px of drift: more than a mask is commonly off by
_FRAMES_READ, _PILE, _MANY_SATURATED = 6, 4, 0.05  # in search of saturation; and the number and share of such points


def no_drift(evidence: Evidence) -> str:
    if not evidence.shared_motion:
        return ""
    return (
        f"The spots move together, as when the sample drifts: that is {evidence.shared_motion:.0%} of their mean "
        "squared displacement. Remove drift, unless this flow is what you study."
    )


def no_crowding(evidence: Evidence) -> str:
    doubts = link_doubts(seen(evidence.tracks))
    share = np.nansum(doubts) / max(np.isfinite(doubts).sum(), 1)
    if share < _MANY_WRONG:
        return ""
    return (
        f"The spots are crowded: about {share:.0%} of the links may join two different spots. "
        "Label fewer, or film faster."
    )


def known_depth(evidence: Evidence) -> str:
    """For distances and volumes."""
    if len(evidence.units.pixel) < 3 or evidence.units.length != "px":
        return ""
    return "The pixel size or the z step is not known, so a slice counts as one pixel. Give both for true 3D distances."


def mask_follows(evidence: Evidence) -> str:
    """That the masks lie where the cells are, throughout the movie."""
    strays = inside = 0
    for movie in evidence.movies:
        still = any(mask is not None and mask.ndim <= len(movie.units.pixel) for mask in (movie.cells, movie.landmark))
        drift = 0 if movie.drift is None else np.linalg.norm(np.ptp(movie.drift[["y", "x"]].to_numpy(), axis=0))
        if still and drift > _SLIPPED:
            return f"The sample drifts by {drift:.0f} px, but the mask stands still. Give a mask for each frame."
        homes = movie.track_cells.reindex(movie.tracks["track_id"]).to_numpy()
        strays, inside = strays + ((movie.point_cells != homes) & (homes > 0)).sum(), inside + (homes > 0).sum()
    if strays <= _STRAYS * inside:
        return ""
    return f"{strays / inside:.0%} of the points lie outside their track's cell. Check that the mask fits all frames."


def unsaturated(evidence: Evidence, channel: int | None) -> str:
    """For the light of a channel, or of the tracked one. Many spots share the highest count only if it is a limit."""
    full = count = 0
    for part in evidence.movies:
        if part.movie is None:
            continue
        movie, points = part.movie if channel is None else part.movie.with_channel(channel), seen(part.on_movie)
        frames = np.unique(points["frame"][points["frame"].between(0, len(movie) - 1)])
        tops, highest = [np.empty(0)], -np.inf
        for frame in frames[:: len(frames) // _FRAMES_READ + 1].tolist():
            image, places = movie[frame], points.loc[points["frame"] == frame, axes_of(points)].to_numpy(float)
            tops.append(image.ravel()[np.ravel_multi_index(places.round().astype(int).T, image.shape, mode="clip")])
            highest = max(highest, np.fmax.reduce(image, axis=None))
        at_the_top = np.concatenate(tops) == highest
        full, count = full + at_the_top.sum() * (at_the_top.sum() >= _PILE), count + len(at_the_top)
    if full <= _MANY_SATURATED * count:
        return ""
    return f"About {full / count:.0%} of the points are saturated, so their brightness reads too low. Use less light."


def free_diffusion(evidence: Evidence) -> str:
    """For fits of Brownian motion."""
    alpha = evidence.alpha
    if alpha is None or evidence.shared_motion or not (alpha.low > 1 + 2 * FREE or alpha.high < 1 - 2 * FREE):
        return ""
    shape = f"Alpha is {alpha.value:.2f}" if alpha.low < alpha.high else "The MSD is no straight line"
    return f"{shape}: this is not free diffusion, so D depends on the frame interval."


def enough_frames(least: int) -> Callable[[Evidence], str]:
    """A check that most steps are in tracks of so many points."""

    def check(evidence: Evidence) -> str:
        steps = steps_seen(evidence.measures)
        if steps[steps + 1 >= least].sum() >= steps.sum() / 2:
            return ""
        return f"Most steps are in tracks of under {least} points, which is short for this question."

    return check
