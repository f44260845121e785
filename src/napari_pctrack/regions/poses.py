"""A particle filter over a region's pose: a random walk in six affine parameters, weighed by its appearance."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from napari_pctrack.filtering.bins import each_alone, group, make_bins
from napari_pctrack.filtering.imh import imh
from napari_pctrack.filtering.resampling import RESAMPLERS, resample
from napari_pctrack.kernels.threads import in_parallel
from napari_pctrack.regions.template import POSE, TURN, Appearance, Template
from napari_pctrack.settings import Settings

# A frame's turn (radians), and its growth, stretch and shear (shares): standard deviations.
_DEFORMATION = np.array([0.05, 0.02, 0.012, 0.012])
_ENOUGH = 0.08  # of the particles: the effective share at which a cloud need not look again
_LOOKS = 8  # at most: each narrows the cloud several times over
_WIDER, _LEAST_AIM = 1.3, 1e-4  # an aim's covariance: times the cloud's, as a proposal must be, and of the prior's
_REACH = 6  # standard deviations of a step, which no pose exceeds
_KEPT, _LEARNED = 0.7, 0.3  # of the walk's step in each frame: it follows a change of pace within three
_NEAR = 0.3  # the softening above which the next look is likely the last
# Bins, in widths of the cloud. Coarse ones suffice to find the peak, but in the last look they would double the error.
_COARSE, _FINE = 2.0, 1.0
_WORTH_A_THREAD = 200  # likelihoods


class PoseFilter:
    """Settings must have their particles, step_size and threads filled in."""

    def __init__(self, template: Template, pose: np.ndarray, settings: Settings, random: np.random.Generator) -> None:
        assert settings.particles and settings.step_size
        self._template, self._settings, self._random = template, settings, random
        self._least_steps = np.append(np.resize(settings.step_size, 2)[::-1], _DEFORMATION * template.radius)
        self._steps = self._least_steps
        self._bins = make_bins(POSE, settings.particles)
        self.cloud = np.tile(pose[:, None], settings.particles)  # (6, particles), evenly weighted
        self.pose, self.spread, self.ess = pose, np.zeros(POSE), float(settings.particles)
        self.tally = np.zeros(2, int)  # particles moved, likelihoods evaluated

    @property
    def reach(self) -> float:
        """How far the centre may be from its last estimate in the coming frame, px."""
        return float(_REACH * np.hypot(self._steps, self.spread)[:TURN].max())

    def look(self, picture: np.ndarray, origin: np.ndarray, appearance: Appearance) -> tuple[np.ndarray, np.ndarray]:
        """Proposed poses, and their weights. `origin` is the (x, y) of the picture's first pixel."""
        shift = np.append(origin, np.zeros(POSE - 2))[:, None]
        poses = self.cloud + self._steps[:, None] * self._random.normal(size=self.cloud.shape)
        prior = poses.mean(axis=1), np.cov(poses)
        searching, enough = self._settings.proposal == "auxiliary", max(_ENOUGH * poses.shape[1], poses.shape[1] ** 0.5)
        logs = self._weigh(picture, poses - shift, appearance, searching)
        for _ in range(_LOOKS * searching):
            power = _softening(logs, enough)
            if power == 1 and not searching:
                break
            # Too few hit the peak. Aim again at where the better ones fell, and weigh by prior over proposal.
            weights, searching = softmax(power * logs), power < _NEAR
            aim = poses @ weights, _WIDER * np.cov(poses, aweights=weights) + _LEAST_AIM * prior[1]
            poses = aim[0][:, None] + np.linalg.cholesky(aim[1]) @ self._random.normal(size=poses.shape)
            logs = self._weigh(picture, poses - shift, appearance, searching)
            logs += _log_bell(poses, *prior) - _log_bell(poses, *aim)
        return poses, softmax(logs)

    def settle(self, poses: np.ndarray, weights: np.ndarray) -> None:
        """Take the estimate, widen the walk for an object that has proved quick, and resample."""
        before, self.pose, self.ess = self.pose, poses @ weights, 1 / (weights @ weights)
        self.spread = np.sqrt((poses - self.pose[:, None]) ** 2 @ weights)
        moved = np.abs(self.pose - before)
        moved[:TURN], moved[TURN + 1 :] = moved[:TURN].max(), 0
        self._steps = np.maximum(_KEPT * self._steps + _LEARNED * moved, self._least_steps)
        ancestors, key = np.empty(len(weights), np.uint32), self._random.integers(2**64, dtype=np.uint64)
        if self._settings.resampler == "imh":
            imh(weights.astype(np.float32), key, ancestors, self._settings.burn_in, self._settings.chains)
        else:
            resample(RESAMPLERS.index(self._settings.resampler), weights.astype(np.float32), key, ancestors)
        self.cloud = poses[:, ancestors]

    def coast(self) -> None:
        """A frame without the object: it may have moved, but is taken to keep its shape."""
        self.cloud[:TURN] += self._steps[:TURN, None] * self._random.normal(size=self.cloud[:TURN].shape)
        self.spread = self.cloud.std(axis=1)

    def _weigh(self, picture: np.ndarray, poses: np.ndarray, appearance: Appearance, coarse: bool) -> np.ndarray:
        """Each pose's log likelihood: its own for SIR, its dummy's for pcSIR."""
        settings, bins = self._settings, self._bins
        points, even = poses.astype(np.float32, order="C"), np.ones(poses.shape[1], np.float32)
        if settings.method == "sir":
            count = each_alone(points, even, bins)
        else:
            size = (
                np.min(settings.bin_size) if settings.bin_size else (_COARSE if coarse else _FINE) * poses.std(axis=1)
            )
            count = group(points, even, np.resize(size, POSE).astype(float), settings.dummy == "centre", bins)
        self.tally += len(even), count
        shares = np.array_split(bins.dummies[:, :count], min(settings.threads or 1, count // _WORTH_A_THREAD + 1), 1)
        logs = in_parallel(lambda share: self._template.log_likelihoods(picture, share, appearance), shares)
        return np.concatenate(logs)[bins.member].astype(float)


def _ess(logs: np.ndarray) -> float:
    weights = softmax(logs)
    return 1 / (weights @ weights)


def _softening(logs: np.ndarray, ess: float) -> float:
    """The highest power, up to 1, to which the weights can be raised and keep this effective sample size."""
    return 1 if _ess(logs) >= ess else brentq(lambda power: _ess(power * logs) - ess, 0, 1, xtol=1e-6, rtol=0.01)


def _log_bell(poses: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    offsets = poses - mean[:, None]
    return -0.5 * np.einsum("in,ij,jn->n", offsets, np.linalg.inv(covariance), offsets)
