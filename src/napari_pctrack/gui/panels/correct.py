"""Next doubt, the corrections, and their keys."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from qtpy.QtCore import Qt
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QPushButton, QShortcut, QWidget

from napari_pctrack.gui.actions.corrections import TOOLS
from napari_pctrack.gui.panels.parts import TOGGLE_STYLE, button, column, row, tooltip
from napari_pctrack.gui.workbench import Workbench
from napari_pctrack.study.doubts import rank_doubts

# Label, key and help, in rows as on screen. None of these keys is one of napari's.
ACTIONS = (
    {
        "next_doubt": ("Next doubt", "N", "Go to the next place where a track may be wrong, worst first."),
        "last_doubt": ("Previous", "Shift+N", "Go back to the doubt before."),
        "undo": ("Undo", "U", "Take back the last change to the tracks."),
        "redo": ("Redo", "Shift+U", "Make the change again."),
    },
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
)
NEED_NO_SELECTION = ("next_doubt", "last_doubt", "undo", "redo", "add")


class CorrectPanel(QWidget):
    def __init__(self, bench: Workbench, dock: QWidget) -> None:
        super().__init__()
        self._bench, self._state = bench, bench.state
        self.buttons: dict[str, QPushButton] = {}
        self._doubts, self._ranked = pd.DataFrame(), self._state.tracks[:0]
        self._visited: list[Any] = []
        for name, (label, key, tip) in (entry for line in ACTIONS for entry in line.items()):
            self.buttons[name] = control = button(label, f"{tip} Key: {key}", self._action(name))
            control.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # it would keep the arrow keys from napari
            control.setCheckable(name in TOOLS)
            QShortcut(QKeySequence(key), dock).activated.connect(control.click)  # works whichever tab is open
        self._escape = QShortcut(QKeySequence("Escape"), dock)
        self._escape.activated.connect(partial(bench.corrections.take, None))
        self.setStyleSheet(TOGGLE_STYLE)
        column(self, *(row(*map(self.buttons.__getitem__, line)) for line in ACTIONS))
        for name in "project", "selected", "tool", "message":
            self._state.events[name].connect(self._refresh)
        self._state.events.movie.connect(self._start_over)
        self._refresh()

    def _action(self, name: str) -> Callable[[], None]:
        if name in TOOLS:
            return partial(self._bench.corrections.take, name)
        return {"next_doubt": self._next_doubt, "last_doubt": self._last_doubt}.get(name) or getattr(
            self._bench.corrections, name
        )

    def _refresh(self) -> None:
        state, history = self._state, self._state.study.history
        for name, control in self.buttons.items():
            control.setEnabled(len(state.tracks) > 0 if name in NEED_NO_SELECTION else state.selected is not None)
            control.setChecked(state.tool == name)
        self.buttons["last_doubt"].setEnabled(len(self._visited) > 1)
        for name, steps in ("undo", history.done), ("redo", history.undone):
            label, key, tip = ACTIONS[0][name]
            self.buttons[name].setEnabled(bool(steps))
            self.buttons[name].setToolTip(tooltip(f"{f'{label}: {steps[-1].label}.' if steps else tip} Key: {key}"))
        self._escape.setEnabled(state.tool is not None)  # otherwise the key is napari's

    def _start_over(self) -> None:
        self._visited.clear()

    def _next_doubt(self) -> None:
        """Ranked afresh after a change. Places that were looked at do not come again until all have been."""
        state = self._state
        if self._ranked is not state.passing:
            self._doubts, self._ranked = rank_doubts(state.passing), state.passing
        seen = {(doubt.track_id, doubt.frame) for doubt in self._visited}
        unseen = (doubt for doubt in self._doubts.itertuples() if (doubt.track_id, doubt.frame) not in seen)
        if doubt := next(unseen, None):
            self._visited.append(doubt)
            self._visit(doubt)
        else:
            self._start_over()
            state.say(
                "That was the last doubt. Next doubt starts over." if len(self._doubts) else "Nothing looks doubtful."
            )

    def _last_doubt(self) -> None:
        self._visited.pop()
        self._visit(self._visited[-1])

    def _visit(self, doubt: Any) -> None:
        state = self._state
        if (state.tracks["track_id"] == doubt.track_id).any():
            state.tool, state.selected = None, int(doubt.track_id)
            self._bench.view.reveal_selected(zoom=True, frame=doubt.frame)
        where = f"track {doubt.track_id}, frame {doubt.frame}"
        state.say(f"Doubt {doubt.Index + 1:,} of {len(self._doubts):,}: {where}.", doubt.reason)
