"""A region's look, and the likelihood of an affine pose: the visual tracker of the IMH paper (its Eqs. 39 and 40).

A pose is six numbers: the centre's x and y, then turn, growth, stretch and shear. The last four are multiplied by the
region's radius, so that a unit of any of the six moves its pixels by about one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter

from napari_pctrack.kernels.elementary import exp, log
from napari_pctrack.kernels.jit import inner, kernel
from napari_pctrack.kernels.sums import add_up, dot

POSE = 6
X, Y, TURN, GROWTH, STRETCH, SHEAR = range(POSE)
FIRST, STABLE, LATEST = range(3)  # the appearance's Gaussians: the first patch, a running mean, the last patch

_SAMPLES = 1024  # in a patch, at most
_MARGIN = 1.2  # a box drawn tightly would leave out the object's edge, which says most about where it is
_INDEPENDENT = 100  # samples' worth of evidence in a patch, at most: a living object errs in patches, not in pixels
_MEMORY = 0.1  # the weight of a new frame in the appearance
_FIRST_VARIANCE, _LEAST_VARIANCE = 0.2, 0.01  # of a patch whose own variance is 1
_ODD = np.float32(0.003)  # the density of a sample that no Gaussian explains, as when something passes over it


@dataclass(frozen=True, eq=False)
class Template:
    """Where a region is sampled."""

    sides: np.ndarray  # (2, 2): from its centre to the middles of two sides, as rows (x, y)
    offsets: np.ndarray  # float32 (2, samples): from its centre to each sample
    blur: float  # px

    @classmethod
    def of(cls, sides: np.ndarray) -> "Template":
        lengths = 2 * _MARGIN * np.linalg.norm(sides, axis=1)
        spacing = max(np.sqrt(lengths.prod() / _SAMPLES), lengths.max() / _SAMPLES * 4, 1.0)
        grid = np.meshgrid(*(np.linspace(-_MARGIN, _MARGIN, max(int(n), 4)) for n in lengths / spacing))
        offsets = sides.T @ np.reshape(grid, (2, -1))
        # Without a blur, positions between pixels would win for their lower noise.
        return cls(sides, offsets.astype(np.float32), max(0.5 * spacing, 1.0))

    @property
    def radius(self) -> float:
        return float(np.sqrt((self.sides**2).sum() / 3))

    @property
    def independent(self) -> float:
        """How many samples' worth of noise a blurred patch holds."""
        return float(4 * _MARGIN**2 * abs(np.linalg.det(self.sides)) / (2 * np.pi * self.blur**2))

    def prepare(self, counts: np.ndarray) -> np.ndarray:
        """A picture as `patch` and `log_likelihoods` need it: blurred, float32, and of variance 1."""
        known = np.isfinite(counts)
        if not known.any():
            return np.zeros(counts.shape, np.float32)
        light = np.where(known, counts - counts[known].mean(dtype=float), 0)
        blurred = gaussian_filter(light / (light.std() or 1), self.blur, output=np.float32, mode="nearest")
        if not known.all():
            blurred /= np.maximum(gaussian_filter(known.astype(np.float32), self.blur, mode="nearest"), 0.01)
        return blurred

    def warps(self, poses: np.ndarray) -> np.ndarray:
        """For poses (6, n), the matrices (n, 2, 2) that take the first offsets to theirs."""
        turn, growth, stretch, shear = poses[TURN:] / self.radius
        cos, sin, even = np.cos(turn), np.sin(turn), np.sqrt(1 + stretch**2 + shear**2)  # keeps the area
        rotation, strain = (
            np.array([[cos, -sin], [sin, cos]]),
            np.array([[even + stretch, shear], [shear, even - stretch]]),
        )
        return np.einsum("ijn,jkn,n->nik", rotation, strain, np.exp(growth)).astype(np.float32, order="C")

    def patch(self, picture: np.ndarray, pose: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The samples at a pose, scaled to mean 0 and variance 1, and which of them lie in the picture."""
        values, seen = np.empty((2, self.offsets.shape[1]), np.float32)
        _sample(picture, self.offsets, pose[:2].astype(np.float32), self.warps(pose[:, None])[0], values, seen)
        return values, seen > 0

    def log_likelihoods(self, picture: np.ndarray, poses: np.ndarray, appearance: "Appearance") -> np.ndarray:
        centres, variances = np.ascontiguousarray(poses[:2].T, np.float32), appearance.variances
        heights = appearance.shares / np.sqrt(2 * np.pi * variances)
        terms = np.array([appearance.means, heights, -0.5 / variances], np.float32)
        worth = np.float32(min(self.independent, _INDEPENDENT))
        return worth * _mean_log_densities(picture, self.offsets, centres, self.warps(poses), terms)


@dataclass(frozen=True, eq=False)
class Appearance:
    """For each sample, a mixture of three Gaussians. Arrays are (3, samples)."""

    means: np.ndarray
    variances: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, patch: np.ndarray) -> "Appearance":
        means = np.tile(patch.astype(float), (3, 1))
        return cls(means, np.full_like(means, _FIRST_VARIANCE), np.full_like(means, 1 / 3))

    def match(self, patch: np.ndarray, seen: np.ndarray) -> float:
        """The patch's best correlation with any of the three means."""
        means = self.means[:, seen] - self.means[:, seen].sum(axis=1, keepdims=True) / max(seen.sum(), 1)
        lengths = np.linalg.norm(means, axis=1) * np.linalg.norm(patch[seen])
        return float(np.clip((means @ patch[seen] / np.maximum(lengths, 1e-9)).max(), 0, 1))

    def learn(self, patch: np.ndarray, seen: np.ndarray) -> "Appearance":
        """One step of online EM: each Gaussian learns from a sample as far as it is the one that explains it."""
        squares = (patch - self.means) ** 2
        densities = self.shares * np.exp(-0.5 * squares / self.variances) / np.sqrt(self.variances) + 1e-12
        owned, rate = densities / densities.sum(axis=0), _MEMORY * seen
        shares = np.maximum(self.shares + rate * (owned - self.shares), 0.05)
        gains = rate * owned / shares
        means = self.means.copy()
        means[STABLE] += gains[STABLE] * (patch - means[STABLE])
        means[LATEST] = np.where(seen, patch, means[LATEST])
        variances = np.maximum(self.variances + gains * (squares - self.variances), _LEAST_VARIANCE)
        variances[LATEST] = np.maximum(variances[LATEST], 2 * variances[STABLE])  # or each frame's error would stay
        return replace(self, means=means, variances=variances, shares=shares / shares.sum(axis=0))


@inner
def _sample(
    picture: np.ndarray, offsets: np.ndarray, centre: np.ndarray, warp: np.ndarray, values: np.ndarray, seen: np.ndarray
) -> None:
    """Bilinear. The scaling makes a patch blind to bleaching and to changes in the lamp."""
    zero, one, next_ = np.float32(0), np.float32(1), np.uint64(1)
    right, bottom = np.float32(picture.shape[1] - 1.01), np.float32(picture.shape[0] - 1.01)
    for i in range(len(values)):
        x = centre[0] + warp[0, 0] * offsets[0, i] + warp[0, 1] * offsets[1, i]
        y = centre[1] + warp[1, 0] * offsets[0, i] + warp[1, 1] * offsets[1, i]
        inside = np.float32((x >= zero) & (x <= right) & (y >= zero) & (y <= bottom))
        x, y = (x, y) if inside else (zero, zero)
        column, row = np.uint64(np.int32(x)), np.uint64(np.int32(y))
        across, down = x - np.float32(np.int32(x)), y - np.float32(np.int32(y))
        upper = picture[row, column] * (one - across) + picture[row, column + next_] * across
        lower = picture[row + next_, column] * (one - across) + picture[row + next_, column + next_] * across
        values[i], seen[i] = upper + (lower - upper) * down, inside
    count = add_up(seen)
    mean = np.float32(dot(values, seen) / max(count, 1))
    for i in range(len(values)):
        values[i] = (values[i] - mean) * seen[i]
    scale = np.float32(np.sqrt(count / (dot(values, values) + 1e-8)))
    for i in range(len(values)):
        values[i] *= scale


@kernel
def _mean_log_densities(
    picture: np.ndarray, offsets: np.ndarray, centres: np.ndarray, warps: np.ndarray, terms: np.ndarray
) -> np.ndarray:
    """Over the samples in the picture, for each pose. `terms` holds the Gaussians' means, heights and curvatures."""
    size = offsets.shape[1]
    values, seen, densities = np.empty(size, np.float32), np.empty(size, np.float32), np.empty(size, np.float32)
    result = np.empty(len(centres), np.float32)
    for pose in range(len(centres)):
        _sample(picture, offsets, centres[pose], warps[pose], values, seen)
        for i in range(size):
            densities[i] = _ODD
        for part in range(3):
            means, heights, bends = terms[0, part], terms[1, part], terms[2, part]
            for i in range(size):
                miss = values[i] - means[i]
                densities[i] += heights[i] * exp(bends[i] * miss * miss)
        for i in range(size):
            densities[i] = log(densities[i])
        count = add_up(seen)
        result[pose] = dot(densities, seen) / count if count > 0.2 * size else log(_ODD)
    return result
