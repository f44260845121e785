import pytest

from napari_pctrack.errors import PctrackError
from napari_pctrack.io.projects.project_file import write_project
from napari_pctrack.io.projects.settings_file import read_settings, write_settings
from napari_pctrack.settings import Settings
from napari_pctrack.study.project import Project
from napari_pctrack.table import no_tracks

SETTINGS = Settings(method="sir", particles=300, bin_size=(0.5, 0.25), smooth=False, background=-1 / 3)


def test_settings_come_back_exactly(tmp_path):
    write_settings(tmp_path / "s.json", SETTINGS)
    assert read_settings(tmp_path / "s.json") == SETTINGS


def test_a_project_gives_its_settings(tmp_path):
    write_project(tmp_path / "p.pctrack", Project(no_tracks(2), SETTINGS))
    assert read_settings(tmp_path / "p.pctrack") == SETTINGS


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_few_names_typed_in_any_editor_are_enough(tmp_path, encoding):
    (tmp_path / "s.json").write_text('{\r\n "particles": 64\r\n}\r\n', encoding)
    assert read_settings(tmp_path / "s.json") == Settings(particles=64)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"particle": 64}', "In s.json: .*Did you mean particles"),
        ('{"bin_size": 0}', "In s.json: bin_size cannot be 0"),
        ('{"bin_size": [[1], 2]}', "In s.json"),
        ('{"particles": 1' + "0" * 400 + "}", "In s.json"),
        ('{\n"particles": 64,\n}', "mistake in line [23]"),
        ("[1, 2]", "holds no settings"),
        ("[" * 100_000, "cannot be read as a settings file"),
        ('{"format": "napari-pctrack settings", "version": 2}', "newer napari-pctrack"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_file_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "s.json").write_text(text)
    with pytest.raises(PctrackError, match=message):
        read_settings(tmp_path / "s.json")
