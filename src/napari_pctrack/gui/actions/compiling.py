"""Compiling the kernels ahead of their first use, without keeping a closed napari alive for it."""

from collections.abc import Callable
from concurrent.futures import CancelledError

from numba.core.event import Event, Listener, install_listener


class _Interrupter(Listener):
    def __init__(self, unwanted: Callable[[], bool]) -> None:
        self._unwanted = unwanted

    def on_start(self, event: Event) -> None:
        if self._unwanted():
            raise CancelledError

    def on_end(self, event: Event) -> None:
        pass


def compile_kernels(unwanted: Callable[[], bool]) -> None:
    """Gives up between two of numba's passes once it is unwanted. The kernels that were finished stay cached."""
    from napari_pctrack.tracking.tracker import warm_up

    with install_listener("numba:run_pass", _Interrupter(unwanted)):
        warm_up()
