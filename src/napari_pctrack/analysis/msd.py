"""Mean squared displacement, and the diffusion coefficient and exponent fitted to it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_pctrack.analysis.points import seen
from napari_pctrack.analysis.units import units_of
from napari_pctrack.errors import PctrackError
from napari_pctrack.movie import Calibration
from napari_pctrack.table import axes_of

MAX_LAG = 30  # frames: as far as any fit looks
DIFFUSION_LAGS = 4  # the usual choice; close to the best unless localisation error far exceeds the steps
ALPHA_LAGS = 10  # one decade, if the track is long enough
FORGOTTEN = 0.05  # the diffusion fit starts at the lag where the smoother's errors are correlated less than this


def msd(tracks: pd.DataFrame, calibration: Calibration | None = None, max_lag: int = MAX_LAG) -> pd.DataFrame:
    """Each track's MSD: track_id, lag (frames), time, msd, pairs. A lag that gaps leave without pairs has NaN."""
    curves = Curves.of(tracks, calibration, max_lag)
    track, column = np.nonzero(curves.lags <= curves.spans[:, None])
    lags = curves.lags[column]
    return pd.DataFrame(
        {
            "track_id": curves.ids[track],
            "lag": lags,
            "time": lags * curves.frame,
            "msd": curves.values[track, column],
            "pairs": curves.pairs[track, column],
        }
    )


def ensemble_msd(tracks: pd.DataFrame, calibration: Calibration | None = None, max_lag: int = MAX_LAG) -> pd.DataFrame:
    """The MSD over all pairs of points of all tracks: lag (frames), time, msd, pairs."""
    curve = Curves.of(tracks, calibration, max_lag).pooled()
    columns = {"lag": curve.lags, "time": curve.lags * curve.frame, "msd": curve.values[0], "pairs": curve.pairs[0]}
    return pd.DataFrame(columns)[curve.lags <= curve.spans[0]]


@dataclass(frozen=True)
class Fit:
    """A straight line through each curve, and what it means."""

    diffusion: np.ndarray  # (curves,) length²/time
    fitted: np.ndarray  # (curves, lags): the MSD that the fit predicts, NaN at the lags it did not use


@dataclass(frozen=True)
class Curves:
    """The MSDs of many tracks at lags 1, 2, ..., with a row for each track."""

    ids: np.ndarray
    values: np.ndarray  # NaN where there is no pair
    pairs: np.ndarray
    spans: np.ndarray  # frames from the first point to the last
    variance: np.ndarray  # of a smoothed position, summed over the axes; 0 for tracks that do not state it
    dims: int
    frame: float  # the frame interval

    @classmethod
    def of(cls, tracks: pd.DataFrame, calibration: Calibration | None = None, max_lag: int = MAX_LAG) -> "Curves":
        if max_lag < 1:
            raise PctrackError(f"The longest lag cannot be {max_lag}. Use 1 frame or more.")
        points, axes = seen(tracks), axes_of(tracks)
        units = units_of(points, calibration)
        frames = points["frame"].groupby(points["track_id"]).agg(["min", "max"])
        spans = (frames["max"] - frames["min"]).to_numpy()
        owner = frames.index.get_indexer(points["track_id"])
        lags = int(min(max_lag, spans.max(initial=1)))
        sums, pairs = _squared_displacements(owner, points["frame"].to_numpy(), units.positions(points), lags)
        variance = np.zeros(len(spans))
        if all(f"{axis}_sd" in points for axis in axes):
            each = pd.Series((units.positions(points, "_sd") ** 2).sum(axis=1))
            variance = each.groupby(owner).mean().fillna(0).to_numpy()
        return cls(frames.index.to_numpy(), _ratio(sums, pairs), pairs, spans, variance, len(axes), units.frame)

    @property
    def lags(self) -> np.ndarray:
        return np.arange(1, self.values.shape[1] + 1)

    def pooled(self) -> "Curves":
        """One curve for all tracks, in which each pair of points counts once."""
        pairs = self.pairs.sum(axis=0, keepdims=True)
        values = _ratio(np.nansum(self.values * self.pairs, axis=0, keepdims=True), pairs)
        variance = np.array([self.variance @ self.spans / max(self.spans.sum(), 1)])
        span = np.array([self.spans.max(initial=0)])
        return Curves(np.zeros(1, int), values, pairs, span, variance, self.dims, self.frame)

    def fit_diffusion(self) -> Fit:
        """MSD = 2 · dims · D · time + offset. The free offset takes up localisation error and motion blur."""
        memory = self._memory()
        with np.errstate(divide="ignore"):
            forgotten = np.round(np.log(FORGOTTEN) / np.log(memory))
        first = np.maximum(np.minimum(forgotten, np.minimum(self.spans // 4, MAX_LAG // 2)), 1)
        used = self._first_lags(self.lags >= first[:, None], np.maximum(DIFFUSION_LAGS, first))
        lost = self._lost_to_smoothing()
        slope, offset = _lines(self.lags, self.values + lost, self.pairs * used)
        fitted = np.where(used, slope[:, None] * self.lags + offset[:, None] - lost, np.nan)
        return Fit(slope / (2 * self.dims * self.frame), fitted)

    def fit_alpha(self) -> np.ndarray:
        """The slope of log MSD against log time: 1 for free diffusion, 2 for transport, under 1 when confined."""
        values = self.values + self._lost_to_smoothing()
        used = self._first_lags(values > 0, np.clip(self.spans // 4, 3, ALPHA_LAGS))
        # A lag's relative variance grows as lag / pairs.
        return _lines(np.log(self.lags), np.log(np.where(used, values, 1)), self.pairs * used / self.lags)[0]

    def _first_lags(self, allowed: np.ndarray, count: np.ndarray) -> np.ndarray:
        allowed = allowed & (self.pairs > 0)
        return allowed & (allowed.cumsum(axis=1) <= count[:, None])

    def _memory(self) -> np.ndarray:
        """ρ, the correlation of a smoothed track's errors from one frame to the next.

        The smoother of a random walk with step variance q has P = qρ / (1 − ρ²) and leaves MSD(1) = q(1 − ρ) / (1 + ρ).
        So P / MSD(1) = ρ / (1 − ρ)², whatever q is.
        """
        ratio = np.nan_to_num(_ratio(self.variance, self.values[:, 0]))
        return np.minimum(2 * ratio / (1 + 2 * ratio + np.sqrt(1 + 4 * ratio)), 0.99)

    def _lost_to_smoothing(self) -> np.ndarray:
        """A posterior mean moves less than the spot, by the posterior variance of the move: 2P(1 − ρ^lag)."""
        return 2 * self.variance[:, None] * (1 - self._memory()[:, None] ** self.lags)


def _squared_displacements(
    owner: np.ndarray, frames: np.ndarray, positions: np.ndarray, max_lag: int
) -> tuple[np.ndarray, np.ndarray]:
    """Their sum and count for each track and lag. The points of a pair are at most max_lag rows apart."""
    shape = (owner.max(initial=-1) + 1, max_lag + 1)  # column 0 collects the pairs that do not count
    sums, pairs = np.zeros(shape).ravel(), np.zeros(shape, int).ravel()
    # One clock for all tracks, on which two tracks lie further apart than any lag.
    ticks = np.where(np.diff(owner, prepend=-1) == 0, np.diff(frames, prepend=0), max_lag + 1)
    clock, row, columns = ticks.cumsum(), owner * shape[1], np.ascontiguousarray(positions.T)
    for apart in range(1, max_lag + 1):
        lags = clock[apart:] - clock[:-apart]
        cells = row[apart:] + lags * (lags <= max_lag)
        sums += np.bincount(cells, sum((axis[apart:] - axis[:-apart]) ** 2 for axis in columns), sums.size)
        pairs += np.bincount(cells, minlength=pairs.size)
    return sums.reshape(shape)[:, 1:], pairs.reshape(shape)[:, 1:]


def _lines(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Slope and offset of a weighted least-squares line through each row of y; NaN with fewer than two points."""
    y = np.where(weights > 0, y, 0)
    total = np.where((weights > 0).sum(axis=1) >= 2, weights.sum(axis=1), np.nan)
    mean_x, mean_y = (weights * x).sum(axis=1) / total, (weights * y).sum(axis=1) / total
    centred = x - mean_x[:, None]
    slope = (weights * centred * y).sum(axis=1) / (weights * centred**2).sum(axis=1)
    return slope, mean_y - slope * mean_x


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, np.nan)
