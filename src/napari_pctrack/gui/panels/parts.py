"""Small widgets that the panels share."""

import math
from collections.abc import Callable
from html import escape
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QKeyEvent, QKeySequence, QWheelEvent
from qtpy.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QShortcut,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from napari_pctrack.errors import PctrackError

TOGGLE_STYLE = "QPushButton:checked { background-color: #1f7ad1; color: white }"
MAIN_STYLE = (
    "QPushButton { font-weight: bold; padding: 7px; border: 2px solid #1f7ad1 }"
    "QPushButton:disabled { border-color: transparent }"
)
TYPED_STYLE = "QLineEdit, QComboBox { font-weight: bold; border: 1px solid #f5821f }"
# A coloured edge, since no colour of text reads well in both themes.
EDGE_STYLE = "QLabel {{ border-left: 4px solid {}; border-radius: 0; padding: 2px }}"
ERROR_COLOUR, WARNING_COLOUR, NOTE_COLOUR, STEP_COLOUR = "#e5484d", "#f5a31f", "#3d9be9", "#2fb56b"


class Text(QLabel):
    """Wrapped plain text, since it may hold users' names. It takes no room while empty."""

    def __init__(self, text: str = "", edge: str = "") -> None:
        super().__init__()
        self.setStyleSheet(EDGE_STYLE.format(edge) if edge else "")
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        # A long name never widens the dock.
        policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        policy.setHeightForWidth(True)
        self.setSizePolicy(policy)
        self.setText(text)
        if not text:
            self.hide()

    def display(self, text: str) -> None:
        self.setText(text)
        if self.parentWidget() or not text:  # with no parent, it would show as a window
            self.setVisible(bool(text))


class Number(QLineEdit):
    """A number, or none."""

    typed = Signal()

    def __init__(self, placeholder: str, tip: str) -> None:
        super().__init__()
        self.setPlaceholderText(placeholder)
        self.setToolTip(tooltip(tip))
        self.setMinimumWidth(50)
        self.editingFinished.connect(self._finished)

    def display(self, value: float | None) -> None:
        if not self.isModified():
            self.setText("" if value is None else f"{value:.8g}")

    def value(self) -> float | None:
        text = self.text().strip()
        try:
            number = float(text.replace(",", ".")) if text else None
        except ValueError:
            number = math.nan
        if number is not None and not math.isfinite(number):
            raise PctrackError(f"{text!r} is not a number. Type one such as 0.25, or leave the field empty.")
        return number

    def _finished(self) -> None:
        if self.isModified():
            self.setModified(False)
            self.typed.emit()


class Choice(QComboBox):
    """A list that long entries do not widen, and that scrolling past it does not change."""

    def __init__(self, tip: str = "") -> None:
        super().__init__()
        self.setToolTip(tooltip(tip))
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumWidth(70)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    def offer(self, entries: list[str], current: int) -> None:
        self.clear()
        self.addItems(entries)
        self.setCurrentIndex(current)

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event:
            event.ignore()


class LayerChoice(Choice):
    """The viewer's layers of some kind, by their present names, after an entry for none of them."""

    picked = Signal()  # by the user, or because the layer was removed

    def __init__(self, viewer: ViewerModel, suits: Callable[[Layer], bool], nothing: str, tip: str) -> None:
        super().__init__(tip)
        self.layer: Any = None
        self._viewer, self._suits, self._nothing = viewer, suits, nothing
        self._layers: list[Layer | None] = []
        events = viewer.layers.events
        for change in events.inserted, events.removed, events.reordered, events.renamed:
            change.connect(self._refresh)
        self.activated.connect(self._activated)
        self._refresh()

    def set_layer(self, layer: Layer | None) -> None:
        self.layer = layer
        self._refresh()

    def _refresh(self) -> None:
        self._layers = [None, *filter(self._suits, self._viewer.layers)]
        lost = self.layer not in self._layers
        names = [self._nothing if layer is None else layer.name for layer in self._layers]
        self.offer(names, 0 if lost else self._layers.index(self.layer))
        if lost:
            self._activated(0)

    def _activated(self, index: int) -> None:
        self.layer = self._layers[index]
        self.picked.emit()


def left_to_napari(event: QKeyEvent | None) -> bool:
    """Pass on the arrow keys with which napari steps through the frames."""
    if event is None or event.key() not in (Qt.Key.Key_Left, Qt.Key.Key_Right):
        return False
    event.ignore()
    return True


def tooltip(text: str) -> str:
    """Qt wraps only rich text."""
    return f"<p>{escape(text)}</p>" if text else ""


def button(label: str, tip: str, action: Callable[[], Any] | None = None) -> QPushButton:
    widget = QPushButton(label)
    widget.setToolTip(tooltip(tip))
    if action:
        widget.clicked.connect(lambda: action())
    return widget


def keyed_button(label: str, key: str, tip: str, action: Callable[[], Any], dock: QWidget) -> QPushButton:
    """Its key works whichever tab is open."""
    control = button(label, f"{tip} Key: {key}", action)
    control.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # it would keep the arrow keys from napari
    QShortcut(QKeySequence(key), dock).activated.connect(control.click)
    return control


def heading(title: str) -> QLabel:
    label = QLabel(title)
    label.setStyleSheet("font-weight: bold; padding-top: 4px")
    return label


def next_step(text: str) -> Text:
    return Text(text, STEP_COLOUR)


def row(*widgets: QWidget) -> QWidget:
    holder = QWidget()
    _pack(QHBoxLayout(holder), widgets)
    return holder


def column(parent: QWidget, *widgets: QWidget) -> QBoxLayout:
    return _pack(QVBoxLayout(parent), widgets)


def _pack(layout: QBoxLayout, widgets: tuple[QWidget, ...]) -> QBoxLayout:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return layout


def form(parent: QWidget) -> QFormLayout:
    layout = QFormLayout(parent)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(4)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    layout.setRowWrapPolicy(QFormLayout.RowWrapPolicy.WrapLongRows)
    return layout
