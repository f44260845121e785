"""napari shows parts of a new layer's controls before it gives them a parent, so that they flash up as windows."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QApplication, QWidget

_UNSEEN = Qt.WidgetAttribute.WA_DontShowOnScreen


class _Catcher(QObject):
    def __init__(self) -> None:
        super().__init__()
        self.caught: list[QWidget] = []

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event and event.type() == QEvent.Type.Show and isinstance(watched, QWidget) and not watched.parent():
            watched.setAttribute(_UNSEEN)
            self.caught.append(watched)
        return False


@contextmanager
def without_flashes() -> Iterator[None]:
    catcher = _Catcher()
    application: Any = QApplication.instance()
    application.installEventFilter(catcher)
    try:
        yield
    finally:
        application.removeEventFilter(catcher)
        for widget in catcher.caught:
            with suppress(RuntimeError):  # it is gone already
                widget.setAttribute(_UNSEEN, False)
