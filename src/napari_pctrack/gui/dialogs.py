"""Asking where to save."""

from collections.abc import Mapping
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

FIGURES = {".png": "PNG picture", ".svg": "SVG drawing", ".pdf": "PDF document"}
VIDEOS = {".mp4": "MP4 video", ".gif": "GIF animation"}


def ask_where(parent: QWidget, title: str, suggestion: Path, kinds: Mapping[str, str]) -> Path | None:
    """A path with one of the endings in `kinds`."""
    filters = {f"{name} (*{ending})": ending for ending, name in kinds.items()}
    return ask_where_and_how(parent, title, suggestion, filters)[0]


def ask_where_and_how(
    parent: QWidget, title: str, suggestion: Path, filters: Mapping[str, str]
) -> tuple[Path | None, str]:
    """A path, and the filter that was picked. It gives the ending; but under the first, any filter's may be typed."""
    typed, chosen = QFileDialog.getSaveFileName(parent, title, str(suggestion), ";;".join(filters))
    if not typed:
        return None, chosen
    path, first = Path(typed), next(iter(filters))
    chosen = chosen if chosen in filters else first
    ending, known = filters[chosen], path.suffix.lower() in filters.values()
    if known and (chosen == first or ending == path.suffix.lower()):
        return path, chosen
    path = path.with_suffix(ending) if known else path.with_name(path.name + ending)
    question = f"A file of that name ending in {ending} exists already. Replace it?"
    if path.exists() and QMessageBox.question(parent, title, question) != QMessageBox.StandardButton.Yes:
        return None, chosen
    return path, chosen
