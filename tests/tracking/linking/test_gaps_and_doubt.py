import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from napari_pctrack import link, track
from napari_pctrack.simulate import Scene, render


def test_sites_that_go_dark_for_long_are_one_track_each_if_the_gap_is_allowed(walks):
    sites = walks(6, 200, step=0.2).assign(
        y=lambda t: 15 + 30 * (t.track_id // 3) + t.y - t.groupby("track_id").y.transform("first")
    )
    sites["x"] += 15 + 30 * (sites.track_id % 3) - sites.groupby("track_id").x.transform("first")
    lit = sites[(sites.frame + 7 * sites.track_id) % (30 + 8 * sites.track_id) < 10]  # dark for 20 to 60 frames
    movie = render(lit, Scene(frames=200, size=(60, 90), snr=8))
    tracks = track(movie, max_gap=60).tracks
    assert tracks.track_id.nunique() == 6 and (~tracks.dark).sum() == pytest.approx(len(lit), abs=3)
    assert track(movie, max_gap=19).tracks.track_id.nunique() > 20


def molecules(count, side, seed=0):
    """Spots that come and go in a square `side` px wide, in a picture of 200. None comes back."""
    random = np.random.default_rng(seed)
    ids = np.arange(count).repeat(lengths := 2 + random.geometric(1 / 8, count))
    frames = random.integers(0, 200, count)[ids] + np.arange(len(ids)) - (np.cumsum(lengths) - lengths)[ids]
    y, x = (
        (
            random.uniform(0, side, (count, 2))[ids]
            + pd.DataFrame(random.normal(size=(len(ids), 2))).groupby(ids).cumsum()
        )
        .to_numpy()
        .T
    )
    return pd.DataFrame({"molecule": [*ids, -1], "frame": [*frames, 0], "y": [*y, 200], "x": [*x, 200]})


def test_a_long_gap_joins_nothing_where_no_spot_comes_back():
    tracks = link(molecules(300, 200), max_gap=100).tracks
    assert (tracks[~tracks.dark].groupby("track_id").frame.diff() > 9).sum() <= 1


def test_doubt_counts_the_wrong_links_in_a_crowded_part_of_the_picture():
    seen = link(molecules(1200, 80)).tracks.query("not dark")
    wrong = (seen.groupby("track_id").molecule.diff().fillna(0) != 0).sum()
    assert wrong > 200 and seen.doubt.sum() == pytest.approx(wrong, rel=0.25)


def test_doubt_counts_the_wrong_links_in_a_crowded_movie():
    truth = molecules(1500, 80)
    places = truth[["frame", "y", "x"]] * [1, 1.6, 1.6]
    seen = track(render(places, Scene(200, (128, 128), snr=6, spot_sigma=1.0))).tracks.query("not dark")
    distances, rows = KDTree(places * [100, 1, 1]).query(seen[["frame", "y", "x"]] * [100, 1, 1], 2)
    alone = (distances[:, 0] < 2) & (distances[:, 1] > distances[:, 0] + 1.5)
    molecule = pd.Series(truth.molecule.to_numpy()[rows[:, 0]], seen.index).where(alone)
    changes = molecule.groupby(seen.track_id).diff().dropna()
    assert (wrong := (changes != 0).sum()) > 200 and seen.doubt[changes.index].sum() == pytest.approx(wrong, rel=0.2)


@pytest.mark.parametrize(("ratio", "tracks"), [(4, 9), (300, 10)])
def test_a_spot_is_not_linked_to_one_that_is_hundreds_of_times_as_bright(ratio, tracks):
    random, (frame, spot) = np.random.default_rng(0), np.indices((30, 9)).reshape(2, -1)
    y, x = (30 * each + random.normal(0, 0.3, len(spot)) for each in np.divmod(spot, 3))
    light = np.where((spot == 4) & (frame >= 15), ratio, 1) * random.normal(100, 3, len(spot))
    assert link(pd.DataFrame({"frame": frame, "y": y, "x": x, "brightness": light})).tracks.track_id.nunique() == tracks
