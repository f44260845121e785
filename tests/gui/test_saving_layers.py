import numpy as np
import pytest
from napari.layers import Layer, Tracks

from napari_pctrack import Calibration, write_tracks
from napari_pctrack.gui import hooks
from napari_pctrack.io.tracks.formats import load_tracks


def saved(layer, path):
    hooks.write_track_file(str(path), *layer.as_layer_data_tuple()[:2])
    return load_tracks(path)


def test_a_layer_that_was_cut_saves_what_is_left_with_its_columns(tmp_path, walks):
    write_tracks(walks().assign(mass=np.arange(100.0)), tmp_path / "a.csv", calibration=Calibration(0.1))
    layer = Layer.create(*hooks.read_track_file(str(tmp_path / "a.csv"))[0])
    assert len(saved(layer, tmp_path / "b.csv").tracks) == 100
    layer.data = layer.data[10:50]
    found = saved(layer, tmp_path / "b.csv")
    assert found.tracks["mass"].tolist() == list(range(10, 50)) and found.calibration.pixel_size == pytest.approx(0.1)


@pytest.mark.parametrize("name", ["a.csv", "a.xml", "a.geff"])
def test_another_plugins_layer_keeps_its_graph_scale_and_units(tmp_path, name):
    spans = {1: (0, 1), 2: (2, 3), 3: (2, 3), 4: (4, 5)}
    data = [(track, frame, track, 5 + frame) for track, frames in spans.items() for frame in frames]
    layer = Tracks(data, graph={2: [1], 3: [1], 4: [2, 3]}, scale=(2, 500, 500), units=("s", "nm", "nm"))
    found = saved(layer, tmp_path / name)
    events = found.tracks.groupby("track_id")[["splits_from", "merges_into"]].max().fillna(0)
    assert events.to_numpy().tolist() == [[0, 0], [1, 4], [1, 4], [0, 0]]
    assert (found.calibration.pixel_size, found.calibration.frame_interval) == pytest.approx((0.5, 2))


def test_a_url_is_left_to_napari(monkeypatch):
    monkeypatch.setattr(hooks, "napari_get_reader", lambda path: f"napari reads {path}")
    assert hooks.get_reader("memory://movie.zarr") == "napari reads memory://movie.zarr"
