"""The corrections and their keys."""

from collections.abc import Callable
from functools import partial

from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QPushButton, QShortcut, QWidget

from napari_pctrack.gui.actions.corrections import TOOLS
from napari_pctrack.gui.panels.parts import TOGGLE_STYLE, column, heading, keyed_button, row, tooltip
from napari_pctrack.gui.workbench import Workbench

# Label, key and help, in rows as on screen. None of these keys is one of napari's.
ACTIONS = (
    {
        "delete": ("Delete", "Shift+D", "Delete the selected track."),
        "trim_before": ("Start here", "Shift+B", "Trim away the track's points before this frame."),
        "trim_after": ("End here", "Shift+E", "Trim away the track's points after this frame."),
        "split": ("Split", "K", "From this frame on, the track becomes a new one."),
    },
    {
        "join": ("Join", "J", "Make one track of this and the one that you click next."),
        "swap": ("Swap", "W", "From this frame on, this track and the one that you click go each other's way."),
        "move": ("Move point", "G", "Put this frame's point where you click. Beyond its ends, the track grows."),
        "add": ("New track", "Shift+G", "Begin a track by hand where you click. Move point carries it on."),
    },
    {
        "forward": ("It is here: track on", "H", "Click the spot, and it is tracked again from this frame on."),
        "backward": (
            "It is here: track back",
            "Shift+H",
            "Click the spot, and it is tracked again back from this frame.",
        ),
    },
    {
        "splits_from": ("Born from", "Shift+K", "This track splits from the one that you click next."),
        "merges_into": ("Ends in", "Shift+J", "This track merges into the one that you click next."),
        "remove_event": ("Detach", "Shift+W", "Remove this track's split or merge, whichever is nearer in time."),
    },
    {
        "undo": ("Undo", "U", "Take back the last change to the tracks."),
        "redo": ("Redo", "Shift+U", "Make the change again."),
    },
)
NEED_NO_SELECTION = ("undo", "redo", "add")


class CorrectPanel(QWidget):
    def __init__(self, bench: Workbench, dock: QWidget) -> None:
        super().__init__()
        self._bench, self._state = bench, bench.state
        self.buttons: dict[str, QPushButton] = {}
        for name, (label, key, tip) in (entry for line in ACTIONS for entry in line.items()):
            self.buttons[name] = keyed_button(label, key, tip, self._action(name), dock)
            self.buttons[name].setCheckable(name in TOOLS)
        self._escape = QShortcut(QKeySequence("Escape"), dock)
        self._escape.activated.connect(partial(bench.corrections.take, None))
        self.setStyleSheet(TOGGLE_STYLE)
        column(
            self,
            heading("Correct the selected track"),
            *(row(*map(self.buttons.__getitem__, line)) for line in ACTIONS),
        )
        for name in "project", "selected", "tool", "message":
            self._state.events[name].connect(self._refresh)
        self._refresh()

    def _action(self, name: str) -> Callable[[], None]:
        if name in TOOLS:
            return partial(self._bench.corrections.take, name)
        return getattr(self._bench.corrections, name)

    def _refresh(self) -> None:
        state, history = self._state, self._state.study.history
        for name, control in self.buttons.items():
            control.setEnabled(len(state.tracks) > 0 if name in NEED_NO_SELECTION else state.selected is not None)
            control.setChecked(state.tool == name)
        for name, steps in ("undo", history.done), ("redo", history.undone):
            label, key, tip = ACTIONS[-1][name]
            self.buttons[name].setEnabled(bool(steps))
            self.buttons[name].setToolTip(tooltip(f"{f'{label}: {steps[-1].label}.' if steps else tip} Key: {key}"))
        self._escape.setEnabled(state.tool is not None)  # otherwise the key is napari's
