"""MetaMorph's ND: a list of keys that names a TIFF or STK file for each channel, stage position and time."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_pctrack.errors import PctrackError
from napari_pctrack.io.files import small_enough
from napari_pctrack.io.limits import check_planes
from napari_pctrack.io.movies.folder import frame_files, of_files, open_frame
from napari_pctrack.io.movies.stack import Stack, ends_early
from napari_pctrack.io.units import micrometres


def open_nd(path: Path) -> list[Stack]:
    """A series for each stage position. Channels that differ in size or in their number of frames are series too."""
    lines = small_enough(path).read_text("utf-8-sig", "replace").splitlines()
    keys = {row[0]: row[1].strip() for row in csv.reader(lines, skipinitialspace=True) if len(row) > 1}
    planned = int(keys.get("NTimePoints", 1))
    check_planes(path.name, planned)
    name = re.compile(rf"{re.escape(path.stem)}(?:_w(\d+).*?)?(?:_s(\d+))?(?:_t(\d+))?", re.IGNORECASE)
    files: dict[int, dict[int, dict[int, Path]]] = {}  # by position, channel and time
    for file in frame_files(path.parent):
        if (found := name.fullmatch(file.stem)) and "_thumb" not in file.stem[len(path.stem) :]:
            channel, position, time = (int(number or 1) for number in found.groups())
            files.setdefault(position, {}).setdefault(channel, {})[time] = file
    if not files:
        raise PctrackError(f"{path.name} only describes a recording. Put it in the folder of its TIFF or STK files.")
    return [stack for position in sorted(files) for stack in _position(path, keys, planned, files[position])]


def _position(path: Path, keys: dict[str, str], planned: int, channels: dict[int, dict[int, Path]]) -> list[Stack]:
    groups: dict[object, list[int]] = {}
    for channel, times in sorted(channels.items()):
        groups.setdefault((open_frame(times[min(times)]).planes.shape, *sorted(times)[:2]), []).append(channel)
    stacks = []
    for group in groups.values():
        frames = sorted(set.intersection(*(set(channels[channel]) for channel in group)))
        grid = np.array([[channels[channel][frame] for channel in group] for frame in frames])
        first, streamed = open_frame(grid[0, 0]), len(frames) == 1
        if len(first.planes.axes) == 3:
            first.planes.axes = "TYX" if streamed and keys.get("DoZSeries") != "TRUE" else "ZYX"
        stack = of_files(path, first, "C" if streamed else "TC", grid[0] if streamed else grid)
        notes = [ends_early(len(frames))] if not streamed and 2 * frames[-1] - frames[-2] <= planned else []
        if len(set(np.diff(frames))) > 1:
            notes.append("Some time points have no file. The others are read in order.")
        stacks.append(
            replace(
                stack,
                calibration=replace(
                    stack.calibration,
                    z_step=micrometres(keys.get("ZStepSize", "").lstrip("-")) or stack.calibration.z_step,
                ),
                channel_names=tuple(keys.get(f"WaveName{channel}", "") for channel in group),
                axes_are_sure=True,
                notes=tuple(notes),
                stamps=first.stamps if streamed else stack.stamps,
            )
        )
    return stacks
