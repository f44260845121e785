"""Settings alone, as JSON. docs/project.md describes the file."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

from napari_pctrack.errors import PctrackError
from napari_pctrack.io.atomic import atomic_write
from napari_pctrack.io.files import existing, refusing_damage
from napari_pctrack.io.projects.project_file import check_version, read_project, stamp
from napari_pctrack.settings import Settings

FORMAT, VERSION = "napari-pctrack settings", 1
MAX_BYTES = 2**20  # a thousand times a full file


def write_settings(path: str | os.PathLike[str], settings: Settings) -> None:
    text = json.dumps({**stamp(FORMAT, VERSION), "settings": dict(settings)}, indent=2)
    with atomic_write(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")


def read_settings(path: str | os.PathLike[str]) -> Settings:
    """From a settings file, a bare JSON object of names and values, or a project."""
    path = existing(path)
    if zipfile.is_zipfile(path):
        return read_project(path).settings
    content = _parsed(path)
    if isinstance(content, dict) and content.get("format") == FORMAT:
        check_version(path, content, VERSION)
        content = content.get("settings")
    if not isinstance(content, dict):
        raise PctrackError(f'{path.name} holds no settings. They look like this: {{"particles": 1000}}.')
    try:
        return Settings.from_names(content)
    except (ValueError, OverflowError) as error:
        raise PctrackError(f"In {path.name}: {error}") from error


def _parsed(path: Path) -> Any:
    if path.is_dir() or path.stat().st_size > MAX_BYTES:
        raise PctrackError(f"{path.name} is not a settings file. Choose a .json file that Save settings wrote.")
    with refusing_damage(path, "a settings file"):
        try:
            return json.loads(path.read_bytes())  # from bytes, it knows UTF-16 and byte-order marks
        except json.JSONDecodeError as error:
            raise PctrackError(
                f"{path.name} is not a settings file, or has a mistake in line {error.lineno} ({error.msg}). "
                'It should be JSON, such as {"particles": 1000, "smooth": false}.'
            ) from error
