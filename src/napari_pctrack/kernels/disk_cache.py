"""Compiled kernels on disk. A cache that is damaged, full or read-only costs time, and nothing else."""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target


class _Forgiving(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()  # or a damaged index would stay for good
            return None
        # Two processes that saved at once may have given one file to two signatures.
        return found if found and found.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def cache_on_disk(dispatcher: Any, version: str) -> None:
    """In a folder for each version: numba sees changes only in a kernel's own file, and may not write beside it."""
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder() / version)
    try:
        with suppress(RuntimeError, OSError):  # nowhere to write: compile at each start
            dispatcher._cache = _Forgiving(dispatcher.py_func)
    finally:
        numba.config.CACHE_DIR = users_folder


def cache_folder() -> Path:
    return Path(numba.config.CACHE_DIR or platformdirs.user_cache_dir("napari-pctrack"), "kernels", _machine())


@cache
def _machine() -> str:
    """Differs between processors and compilers, so that nodes which share a home folder share no index."""
    target = numba.__version__, cpu_target.target_context.codegen().magic_tuple()
    return hashlib.sha256(repr(target).encode()).hexdigest()[:8]
