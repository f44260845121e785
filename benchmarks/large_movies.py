"""A 10 GB movie: the time to its first frame, and how tracking grows with ten times the frames.

    python benchmarks/large_movies.py [FRAMES]

Needs little disk. The files that are only opened are sparse, and the one that is tracked plays 200 stored frames
forward and backward. Each measure is taken in a new process. Exits 1 if a target is missed.
"""

import multiprocessing
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import tifffile

from napari_pctrack.io.movies.formats import open_movie
from napari_pctrack.simulate import Scene, simulate

SIDE, STORED, SPOTS = 512, 200, 30
KINDS = {
    "ImageJ": {"imagej": True, "truncate": True, "metadata": {"axes": "TYX"}},
    "BigTIFF": {"bigtiff": True, "metadata": None},
    "OME-TIFF": {"bigtiff": True, "ome": True, "metadata": {"axes": "TYX"}},
}


def write_looped(path, pixels, frames):
    pages = np.resize(np.r_[0:STORED, STORED - 2 : 0 : -1], frames)
    planes = "".join(f'<TiffData FirstT="{frame}" IFD="{page}"/>' for frame, page in enumerate(pages))
    sizes = f'SizeX="{SIDE}" SizeY="{SIDE}" SizeZ="1" SizeC="1" SizeT="{frames}"'
    text = f'<OME><Image><Pixels DimensionOrder="XYCZT" Type="uint16" {sizes}>{planes}</Pixels></Image></OME>'
    tifffile.imwrite(path, pixels.astype("uint16"), description=text, metadata=None)


def first_frame(path):
    start = time.perf_counter()
    open_movie(path)[0]
    return time.perf_counter() - start


def tracking(path):
    """Seconds, the process's peak memory less the tracks table, and the table's rows."""
    from napari_pctrack import track
    from napari_pctrack.tracking.tracker import warm_up

    warm_up()
    peak = 0

    def watch():
        nonlocal peak
        while True:
            peak = max(peak, psutil.Process().memory_info().rss)
            time.sleep(0.01)

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    tracks = track(open_movie(path)).tracks
    return time.perf_counter() - start, peak - tracks.memory_usage().sum(), len(tracks)


def afresh(measure, path):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(measure, (path,))


def main(frames):
    print(f"{frames:,} frames of {SIDE} x {SIDE}: {frames * SIDE**2 * 2 / 1e9:.1f} GB")
    met, runs = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "movie.tif")
        for kind, options in KINDS.items():
            tifffile.imwrite(path, shape=(frames, SIDE, SIDE), dtype="uint16", **options)
            seconds = afresh(first_frame, path)
            met.append(seconds < 1.5)
            print(f"first frame of {kind}: {seconds:.2f} s (target: about 1)", flush=True)
        movie, _ = simulate(Scene(frames=STORED, size=(SIDE, SIDE), count=SPOTS, snr=6, lifetime=100))
        afresh(_compile, None)
        for count in frames // 10, frames:
            write_looped(path, np.asarray(movie), count)
            seconds, memory, points = afresh(tracking, path)
            runs.append((seconds, memory))
            print(f"{count:,} frames: {seconds:.1f} s, {memory / 1e6:.0f} MB beyond {points:,} points", flush=True)
    longer, larger = np.divide(runs[1], runs[0])
    print(f"ten times the frames: {longer:.1f} times as long (at most 12), {larger:.2f} times the memory (at most 1.5)")
    return all([*met, longer <= 12, larger <= 1.5, runs[1][1] < 1e9])


def _compile(_):
    """So that compiling counts toward neither run's memory."""
    from napari_pctrack.tracking.tracker import warm_up

    warm_up()


if __name__ == "__main__":
    sys.exit(0 if main(int(sys.argv[1]) if sys.argv[1:] else 20_000) else 1)
