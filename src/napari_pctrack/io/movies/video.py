"""AVI, MP4 and QuickTime, through PyAV."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from napari_pctrack.errors import PctrackError
from napari_pctrack.io.extras import require
from napari_pctrack.io.files import damaged
from napari_pctrack.io.limits import MAX_FRAME_PIXELS, check_planes
from napari_pctrack.io.movies.stack import Planes, Stack

VIDEO_ENDINGS = (".avi", ".mp4", ".mov")
_LOSSLESS = {"rawvideo", "ffv1", "png", "huffyuv", "ffvhuff", "utvideo", "qtrle", "lagarith"}
_BLOCK_BYTES, _LONGEST_BLOCK = 2**25, 64  # decoded at a time, since most frames need those before them
_KEPT = 4  # blocks: two for each of two threads
_GREY = 3  # counts by which the colours of a grey picture may differ after compression


def is_video(start: bytes) -> bool:
    return start[8:12] == b"AVI " or start[4:8] in (b"ftyp", b"moov", b"mdat", b"wide")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """As a plain file of a named format, so that it can refer to nothing else."""
    av = require("av", "av", "Reading AVI and MP4")
    with (
        path.open("rb") as file,
        av.open(file, format="avi" if file.peek(4).startswith(b"RIFF") else "mov") as container,
    ):
        if not container.streams.video:
            raise PctrackError(f"{path.name} has no pictures. Choose a movie.")
        yield container


def open_video(path: Path) -> list[Stack]:
    with _opened(path) as container:
        stream = container.streams.video[0]
        codec, rate, claimed = stream.codec_context, stream.average_rate, stream.frames
        if codec.width * codec.height > MAX_FRAME_PIXELS:
            raise damaged(path, "its frames are of an impossible size")
        check_planes(path.name, claimed)
        packets = [
            (packet.pts, packet.dts, packet.is_keyframe)
            for packet in container.demux(stream)
            if packet.size and not packet.is_discard
        ]
        name, deep = codec.name, max(part.bits for part in codec.format.components) > 8
    if not packets:
        raise damaged(path, "it holds no frames")
    # AVI numbers its frames only in the order of decoding.
    order = sorted((dts if pts is None else pts, dts, key) for pts, dts, key in packets)
    keys = [number for number, (*_, key) in enumerate(order) if key or not number]

    def decoded(first: int, count: int, layout: str) -> list[np.ndarray]:
        start = keys[np.searchsorted(keys, first, "right") - 1]
        with _opened(path) as container:
            stream, frames = container.streams.video[0], list[np.ndarray]()
            for number, frame in enumerate(_from(container, stream, order[start][1]), start):
                if number >= first:
                    frames.append(frame.to_ndarray(format=layout))
                if len(frames) == count:
                    break
        return frames

    colours = [frame for at in {0, len(order) // 2} for frame in decoded(at, 1, "rgb24")]
    grey = all(np.ptp(frame, axis=-1).max() <= _GREY for frame in colours)
    layout = ("gray16le" if deep else "gray") if grey else "rgb48le" if deep else "rgb24"
    (sample,) = decoded(0, 1, layout)
    length = int(np.clip(_BLOCK_BYTES // sample.nbytes, 1, _LONGEST_BLOCK))
    block = functools.lru_cache(_KEPT)(lambda number: decoded(number * length, length, layout))
    shape, axes = (len(order), *sample.shape), "TYXS"[: 1 + sample.ndim]
    planes = Planes(path, axes, shape, sample.dtype, sample.ndim, lambda at: block(at[0] // length)[at[0] % length])
    notes = [f"The video plays at {float(rate or 0):.4g} frames a second, which may not be how it was recorded."]
    if name not in _LOSSLESS:
        notes.append(
            f"Its compression ({name}) is lossy: dim spots and brightness suffer. Use the original if you can."
        )
    if len(order) < claimed:
        notes.append(f"It claims {claimed} frames but holds {len(order)}, which are read in order.")
    return [Stack(planes, axes_are_sure=True, notes=tuple(notes))]


def _from(container: Any, stream: Any, key: int) -> Iterator[Any]:
    """The frames in the order shown, from the key frame that is decoded at this time."""
    container.seek(key, stream=stream)
    shown_from = None
    for packet in container.demux(stream):
        if packet.dts is None or packet.dts >= key:
            shown_from = packet.pts if shown_from is None else shown_from
            # Frames that are decoded after a key frame, but shown before it, belong to the one before.
            yield from (
                frame for frame in packet.decode() if None in (frame.pts, shown_from) or frame.pts >= shown_from
            )
