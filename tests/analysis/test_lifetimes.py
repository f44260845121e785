import numpy as np
import pytest

from napari_pctrack import Calibration, Movie, PctrackError, align_brightness, fit_lifetimes
from napari_pctrack.analysis.evidence import Evidence
from napari_pctrack.analysis.questions import QUESTIONS


def lives(table, spans, place=(20, 20)):
    return table((n, t, *place) for n, (first, last) in enumerate(spans) for t in range(first, last + 1))


def test_the_curve_is_kaplan_and_meiers_by_hand(table):
    spans = [(0, 1), (1, 1), (2, 3), (4, 5), (3, 6), (2, 7), (7, 9)]  # the first was there already; the last is cut off
    curve = fit_lifetimes(lives(table, spans), 10, Calibration(frame_interval=2))
    assert curve["time"].tolist() == [2, 4, 8, 12]
    assert curve["survival"].tolist() == pytest.approx([5 / 6, 1 / 2, 1 / 4, 0])
    assert (curve["survival_low"] <= curve["survival"]).all() and (curve["survival"] <= curve["survival_high"]).all()


def test_spots_that_leave_the_picture_have_not_died(table):
    random = np.random.default_rng(0)
    rows = [
        (n, 1 + t, 20, x + t)
        for n, (x, life) in enumerate(zip(random.uniform(5, 50, 2000), random.geometric(1 / 30, 2000), strict=True))
        for t in range(min(life, int(59 - x)))
    ]
    curves = fit_lifetimes(table(rows), 100), fit_lifetimes(table(rows), 100, shape=(40, 60))
    blind, aware = (curve["time"][curve["survival"] <= 0.5].min() for curve in curves)
    assert blind < 18 and aware == pytest.approx(21, abs=2)


def test_brightness_is_aligned_on_the_ends_that_were_seen(table):
    tracks = lives(table, [(0, 5), (1, 4), (2, 6), (3, 8), (5, 9)])
    tracks["brightness"] = tracks["frame"] - tracks.groupby("track_id")["frame"].transform("max") + 100
    curve = align_brightness(tracks, 10, on="end")
    assert curve["mean"].tolist() == (curve["time"] + 100).tolist() and curve["tracks"].iloc[-1] == 4
    assert align_brightness(tracks, 10)["mean"][0] == np.mean([97, 96, 95, 96])


def test_too_few_ends_and_another_movies_length_are_refused(walks):
    for frames, words in (20, "too few data"), (10, "frames 0 to 19"), (20.5, "whole number"):
        with pytest.raises(PctrackError, match=words):
            fit_lifetimes(walks(4), frames)


def test_spots_that_outlast_the_movie_are_said_to(walks):
    with pytest.raises(PctrackError, match=r"outlast the movie.*0 of 15 tracks"):
        fit_lifetimes(walks(15), 20)


@pytest.mark.parametrize("name", ["rise", "fall"])
def test_steady_spots_have_no_peak_though_bright_ones_last_longer_and_their_ends_are_dim(table, name):
    tracks = lives(table, [(1, 5 + n // 10) for n in range(300)])
    inside = tracks.track_id.duplicated() & tracks.track_id.duplicated(keep="last")
    steady = (100 + tracks.track_id) * np.where(inside, 1, 0.5) + np.random.default_rng(0).normal(0, 10, len(tracks))
    flat, peaked = (
        QUESTIONS[name].answer(Evidence(tracks.assign(brightness=each), frames=range(40))).sentence
        for each in (steady, steady + 300 * (tracks.frame == (4 if name == "rise" else 2 + tracks.track_id // 10)))
    )
    assert "no peak" in flat and "dimmer" not in flat and "brightest 3 frames" in peaked


@pytest.mark.parametrize(("limit", "told"), [(65535, False), (600, True)])
def test_saturated_spots_get_a_caution(slide, limit, told):
    scene = slide(frames=14, size=128)
    for path, height in zip(scene.walks(4), np.geomspace(100, 4000, 16), strict=True):
        scene.draw([path], height=height)
    evidence = Evidence(scene.truth.query("frame > 1"), frames=range(14), movie=Movie(scene.movie().clip(max=limit)))
    cautions = QUESTIONS["rise"].answer(evidence).cautions
    assert [caution[:32] for caution in cautions] == ["About 50% of the points are satu"] * told
