"""Where only the user can know what is wanted, a click says it."""

import numpy as np
import pytest

from napari_pctrack import PctrackError, track


def test_examples_choose_between_foci_and_nuclei(foci_and_nuclei):
    scene, nuclei = foci_and_nuclei
    foci = track(scene.movie(), like=scene.truth.query("frame == 5")[:2])
    assert scene.beta(foci) > 0.93 and not foci.notes
    large = track(scene.movie(), like=[(5, *nuclei[0, 5] + 2)])
    assert large.tracks.groupby("track_id").size().tolist() == [16] * 4
    assert large.settings.spot_sigma == pytest.approx(6, rel=0.15)
    assert track(scene.movie(), **large.settings).tracks.track_id.nunique() == 4


def test_examples_choose_between_bright_and_dim(slide):
    scene = slide(frames=12)
    paths = scene.walks(3)
    scene.draw(paths[::2], height=400).draw(paths[1::2], height=45, wanted=False)
    assert scene.beta(track(scene.movie(), like=[(4, *paths[0, 4])])) > 0.95


def test_a_click_gives_its_object_whatever_size_was_learned(foci_and_nuclei):
    scene, nuclei = foci_and_nuclei
    focus = scene.truth[:16][["y", "x"]].to_numpy()
    tracks = track(scene.movie(), [(5, *nuclei[2, 5] + 1), (5, *focus[5] + 1)]).tracks
    np.testing.assert_allclose(tracks[["y", "x"]], np.vstack([nuclei[2], focus]), atol=0.7)


def test_examples_that_say_nothing_are_refused(foci_and_nuclei):
    scene, nuclei = foci_and_nuclei
    with pytest.raises(PctrackError, match="no spot at any of the examples"):
        track(scene.movie(), like=[(5, 4, 48)])
    with pytest.raises(PctrackError, match="too different"):
        track(scene.movie(), like=[(0, *nuclei[0, 0]), scene.rows[0][1:]])
    with pytest.raises(PctrackError, match="but not both"):
        track(scene.movie(), [(0, 9, 9)], like=[(0, 9, 9)])
