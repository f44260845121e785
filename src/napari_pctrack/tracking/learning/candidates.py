"""The few kinds of object that are worth a trial: blobs of one sign and about one width."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from napari_pctrack.models.planes import grain_of
from napari_pctrack.settings import Settings
from napari_pctrack.tracking.learning.blobs import least_z
from napari_pctrack.tracking.learning.glance import Glance
from napari_pctrack.tracking.learning.priors import (
    CLEAR_Z,
    OF_OBJECTS,
    OF_POINTS,
    POINT_SIGMAS,
    SHADING_BELOW,
    SHADING_FROM,
    SIGMAS,
    USUAL_SIGMA,
)

_CHANCE, _FEWEST = 3e-6, 3  # blobs in each pixel, and then some more: what a kind must exceed to be real
_WIDTHS = np.geomspace(1.1, 60, 59)  # tried, in steps of 7%
_ALIKE = 0.25  # the standard deviation of log widths within which blobs count for each other
_NEAR = 0.3  # of the most that one counts for, from which its height is the kind's
_SAME_KIND, _WIDTH_ERROR = 0.8, 0.17  # log widths around a kind's that give its spread, and a blob's own error
_OVER_GRAIN = 0.9  # px, added as a blur is: by so much the search for blobs widens a peak of smoothed noise
_CHANGED_KIND, _IN_A_PART = 1.1, 5  # log widths by which a kind may change; and the spots that show it in one part
_RIVAL, _MOST = 0.12, 4  # of the first kind's weight, from which another gets a trial; and trials at most


class Candidate(NamedTuple):
    dark: bool
    sigma: float
    limits: tuple[float, float]  # of the width, so that fitting it cannot drift off to cells or to texture
    spread: float = 0.0  # of the log width
    height: float = 0.0  # of a usual blob, in the glance's units. 0: none stands out in single frames
    number: float = 0.0  # of the blobs in a frame
    weight: float = 0.0


def candidates(glance: Glance, settings: Settings) -> list[Candidate]:
    """Those that the settings leave open, the weightiest first."""
    signs = (False, True) if settings.dark_spots is None else (settings.dark_spots,)
    # What has smoothed or enlarged the noise has widened the points too. Blobs as fine as the noise are none of them.
    grain = grain_of(glance.lights[0], glance.lights[-1]) * glance.noisy
    blobs = glance.blobs[glance.blobs.width > np.hypot(grain, _OVER_GRAIN)]
    usual = Candidate(
        signs[0], float(np.hypot(USUAL_SIGMA, grain)), (POINT_SIGMAS[0] + grain, POINT_SIGMAS[1] + 2 * grain)
    )
    if settings.spot_sigma is not None:
        sigma = float(np.ravel(settings.spot_sigma)[-1])
        blobs = blobs[np.abs(np.log(blobs.width / max(sigma, USUAL_SIGMA))) < _SAME_KIND]
    kinds = [kind for dark in signs for kind in kinds_of(blobs[blobs.dark == dark], dark, glance.lights.shape)]
    kinds.sort(key=lambda kind: -kind.weight)
    kinds = [kind for kind in kinds if kind.weight >= _RIVAL * kinds[0].weight][:_MOST]
    if settings.spot_sigma is not None:
        firsts = {kind.dark: kind for kind in kinds[::-1]}.values() or [usual]
        return [kind._replace(sigma=sigma, limits=(sigma, sigma), spread=0.0) for kind in [*firsts][::-1]]
    # Dim spots stand out only over several frames.
    return kinds + [usual] * all(kind.sigma > POINT_SIGMAS[1] for kind in kinds)


def blobs_of(blobs: pd.DataFrame, kind: Candidate) -> pd.DataFrame:
    return blobs[(blobs.dark == kind.dark) & (np.abs(np.log(blobs.width / max(kind.sigma, USUAL_SIGMA))) < 2 * _ALIKE)]


def widest_part(glance: Glance, kind: Candidate, sigma: float) -> float:
    """How much wider (a log) most spots are in some frame or place, as when the focus drifts. A trial sees only a part.

    Close pairs are wide too, but are never most of the blobs.
    """
    blobs = glance.blobs[(glance.blobs.dark == kind.dark) & (glance.blobs.z > CLEAR_Z)]
    blobs = blobs[np.abs(np.log(blobs.width / kind.sigma)) < _CHANGED_KIND]
    frames = len(glance.chosen) * glance.lights.shape[1]
    side = np.sqrt(glance.box.area * 2 * _IN_A_PART * frames / max(len(blobs), 1))
    logs, least, most = np.log(blobs.width.to_numpy()), np.inf, 0.0
    for parts, fewest in (blobs.frame, _IN_A_PART), (blobs.x // side + 1j * (blobs.y // side), _IN_A_PART * frames):
        _, numbers, counts = np.unique(parts, return_inverse=True, return_counts=True)
        ordered, full = logs[np.lexsort((logs, numbers))], counts >= max(fewest, len(logs) / max(len(counts), 1) / 2)
        narrow, wide = (ordered[(counts.cumsum() - counts * (1 - share)).astype(int)[full]] for share in (0.35, 0.65))
        least, most = wide.min(initial=least), narrow.max(initial=most)
    return max(most - max(least, np.log(sigma)), 0.0)


def kinds_of(blobs: pd.DataFrame, dark: bool, shape: tuple[int, ...]) -> list[Candidate]:
    """The peaks over width of the blobs' weight. `shape` is that of the lights in which they were found."""
    widths, heights = blobs.width.to_numpy(), blobs.height.to_numpy()
    logs, slices = np.log(widths), np.minimum(widths, shape[1])  # a wide object shows in more slices
    each = np.log(blobs.z.to_numpy() / (least_z(widths) - 1)) / slices
    nearness = np.exp(-0.5 * ((np.log(_WIDTHS)[:, None] - logs) / _ALIKE) ** 2)
    weights = np.pad(nearness @ each, 1)
    kinds = []
    for peak in np.flatnonzero((weights[1:-1] > weights[:-2]) & (weights[1:-1] >= weights[2:])):
        sigma, count = float(_WIDTHS[peak]), nearness[peak].sum()
        if count > _CHANCE * np.prod(shape) / min(sigma, 2) ** 2 + _FEWEST - 1:
            same = np.abs(logs - np.log(sigma)) < _SAME_KIND
            spread = np.sqrt((np.cov(logs[same], aweights=each[same], ddof=0) - _WIDTH_ERROR**2).clip(0))
            narrower, wider = OF_POINTS if sigma < POINT_SIGMAS[1] else OF_OBJECTS
            limits = max(narrower * sigma, SIGMAS[0]), wider * sigma
            height = float(np.median(heights[nearness[peak] > _NEAR * nearness[peak].max()]))
            number = nearness[peak] @ (1 / slices) / shape[0]
            if sigma > SHADING_FROM and height < SHADING_BELOW and number < _FEWEST:
                continue
            kinds.append(Candidate(dark, sigma, limits, float(spread), height, number, weights[peak + 1]))
    return kinds
