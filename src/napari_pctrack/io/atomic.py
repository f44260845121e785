"""Writing that either completes or leaves the old file as it was."""

import errno
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_pctrack.errors import PctrackError

_LONGEST_WRITE = 3600  # s
_READ_ONLY = "the file or its folder is read-only, or another program has it open. Close it there, or save elsewhere"
_CAUSES = {
    errno.ENOSPC: "the disk is full. Free some space, or save to another disk",
    errno.EDQUOT: "your share of the disk is full. Free some space, or save to another disk",
    errno.EFBIG: "it is too large for this disk. Save to another disk",
    errno.EACCES: _READ_ONLY,
    errno.EPERM: _READ_ONLY,
    errno.EROFS: _READ_ONLY,
    errno.EISDIR: "a folder has that name. Give the name of a file",
    errno.EEXIST: "a file has the name of its folder. Choose another folder",
    errno.ENOTDIR: "a file has the name of its folder. Choose another folder",
    errno.ENAMETOOLONG: "the name is too long. Choose a shorter one",
}


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a path to write a file or folder to. It takes the place of `path` only if the block succeeds."""
    with _staged(path) as (temporary, target):
        yield temporary
        if temporary.is_dir():
            _swap_folder(temporary, target)
            return
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())  # or a power cut could leave an empty file under the old name
        if target.is_file():
            with suppress(OSError):  # some network drives have no permissions to copy
                shutil.copymode(target, temporary)
        temporary.replace(target)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a place that cannot be written before a long run, not after it."""
    with _staged(path):
        pass


def remove_half_written(folder: Path) -> None:
    """Clear a folder of what a kill left in mid-write. What may still be being written stays."""
    for staging in folder.glob(".pctrack-*.partial"):
        with suppress(OSError):
            if time.time() - staging.stat().st_mtime > _LONGEST_WRITE:
                shutil.rmtree(staging)


@contextmanager
def _staged(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    target = Path(os.path.realpath(Path(path).expanduser()))  # write through a link, not over it
    staging = target.parent / f".pctrack-{secrets.token_hex(6)}.partial"
    existed = os.access(target, os.F_OK)
    try:
        if existed and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, "read-only")
        if existed and not target.is_file() and not _is_zarr_group(target):
            raise OSError(errno.EISDIR if target.is_dir() else errno.EINVAL, "it is not an ordinary file")
        staging.mkdir(parents=True)
        yield staging / target.name, target
    except OSError as error:
        cause = _CAUSES.get(error.errno or 0, f"{error.strerror or error}. Check the disk, or save elsewhere")
        kept = " What was there before is unchanged." if existed else ""
        raise PctrackError(f"Could not save {path}: {cause}.{kept}") from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _is_zarr_group(folder: Path) -> bool:
    """Only a folder that is itself one data set may be replaced, never a folder of the user's files."""
    return (folder / "zarr.json").is_file() or (folder / ".zgroup").is_file()


def _swap_folder(temporary: Path, target: Path) -> None:
    if not target.exists():
        temporary.rename(target)
        return
    # No system replaces a folder in one step. A kill between these two leaves the old one in the staging folder.
    old = target.rename(temporary.with_name(f"{target.name}.old"))
    try:
        temporary.rename(target)
    except BaseException:
        old.rename(target)
        raise
