"""Doing something once, a little later."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QCoreApplication, QEvent, QObject, Qt, QTimer, Signal, Slot


def one_shot(parent: QObject, action: Callable[[], Any]) -> QTimer:
    """However often it is started before it fires, it acts once. It ends with its parent."""
    timer = QTimer(parent)
    timer.setSingleShot(True)
    timer.timeout.connect(action)
    return timer


class BeforePaint(QObject):
    """Like a one-shot timer of no delay, but it fires before the window is painted, which saves painting it twice."""

    due = Signal()
    _posted = Signal()

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.pending = False
        self._posted.connect(self._fire, Qt.ConnectionType.QueuedConnection)

    def ask(self) -> None:
        if not self.pending:
            self.pending = True
            self._posted.emit()

    @Slot()
    def _fire(self) -> None:
        self.pending = False
        self.due.emit()


def settle(view: QObject) -> None:
    """Let a table or a scene do now what it has put off, or it would ask for a paint of its own afterwards."""
    QCoreApplication.sendPostedEvents(view, QEvent.Type.MetaCall)
