import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from napari_pctrack.simulate import Scene, compare, render


@pytest.fixture(scope="session")
def film():
    """Makes a movie, as an array, of spots given as {frame: (y, x)}."""

    def make(*spots, frames=12, size=(48, 48), snr=8, **more):
        rows = [(frame, *at) for spot in spots for frame, at in spot.items()]
        paths = pd.DataFrame(np.array(rows, float), columns=["frame", "y", "x"]).astype({"frame": int})
        return render(paths, Scene(frames=frames, size=size, snr=snr, **more)).data

    return make


class Slide:
    """A movie drawn with plain NumPy, for what the simulator does not make."""

    def __init__(self, frames=30, size=96, seed=0):
        self.random, self.light, self.rows = np.random.default_rng(seed), np.full((frames, size, size), 20.0), []
        self.y, self.x = np.indices((size, size))
        self.frames, self.size = frames, size

    def walks(self, side, step=0.5):
        """A random walk from each node of a square grid. `step` may have a row for each frame."""
        nodes = (np.argwhere(np.ones((side, side))) + 0.5) * self.size / side + self.random.uniform(-3, 3, (side**2, 2))
        return nodes[:, None] + (self.random.normal(size=(side**2, self.frames, 2)) * step).cumsum(axis=1)

    def draw(self, paths, height=60, width=1.3, length=None, angle=0.0, tail=False, flat=False, wanted=True):
        """`angle` is in degrees, anticlockwise on the screen."""
        cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
        for path in paths:
            for frame, (y, x) in enumerate(path):
                along, across = (self.x - x) * cos - (self.y - y) * sin, (self.x - x) * sin + (self.y - y) * cos
                radius = np.hypot(along / np.where(tail & (along > 0), width, length or width), across / width)
                self.light[frame] += height * (expit(8 * (1.2 - radius)) if flat else np.exp(-0.5 * radius**2))
            self.rows += [(len(self.rows), frame, y, x) for frame, (y, x) in enumerate(path) if wanted]
        return self

    @property
    def truth(self):
        return pd.DataFrame(self.rows, columns=["track_id", "frame", "y", "x"])

    def movie(self):
        return np.random.default_rng(1).poisson(self.light)

    def beta(self, result):
        return compare(result.tracks, self.truth).beta


@pytest.fixture(scope="session")
def slide():
    return Slide


@pytest.fixture(scope="session")
def foci_and_nuclei():
    """Nine small spots, and beside them four large ones. The truth is the small ones'."""
    both = Slide(frames=16, size=144)
    nuclei = both.walks(2, 0.3) * (2 / 3) + 24
    return both.draw(both.walks(3), height=80).draw(nuclei, height=90, width=6, wanted=False), nuclei
