"""Compiling the kernels ahead of their first use, without keeping a closed napari alive for it."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import closing

from numba.core.event import Event, Listener, install_listener


class _Interrupter(Listener):
    def __init__(self, unwanted: Callable[[], bool]) -> None:
        self._unwanted = unwanted

    def on_start(self, event: Event) -> None:
        if self._unwanted():
            raise CancelledError

    def on_end(self, event: Event) -> None:
        pass


def get_ready(unwanted: Callable[[], bool], progressed: Callable[[float], None]) -> None:
    """Gives up as soon as it is unwanted, also between two of numba's passes. The finished kernels stay cached."""
    from napari_pctrack.kernels.threads import usable_cores
    from napari_pctrack.tracking.compiling import compile_kernels
    from napari_pctrack.tracking.tracker import warm_up

    with install_listener("numba:run_pass", _Interrupter(unwanted)), closing(compile_kernels(usable_cores())) as shares:
        for share in shares:
            if unwanted():
                raise CancelledError
            progressed(share)
        warm_up()
