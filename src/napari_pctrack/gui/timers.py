"""Doing something once, a little later."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, QTimer


def one_shot(parent: QObject, action: Callable[[], Any]) -> QTimer:
    """However often it is started before it fires, it acts once. It ends with its parent."""
    timer = QTimer(parent)
    timer.setSingleShot(True)
    timer.timeout.connect(action)
    return timer
