"""Make a movie of spots whose true tracks are known.

The true tracks go beside the movie, as NAME.truth.csv. A flag overrules the preset.

examples:
  pctrack synthesize --out movie.tif
  pctrack synthesize --out dim.tif --preset receptors --snr 2 --size 256,256 --random-seed 7
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_pctrack.cli import options
from napari_pctrack.cli.console import progress_bar, say
from napari_pctrack.cli.outputs import check_ending, check_outputs
from napari_pctrack.errors import PctrackError

_SCENE_FLAGS: dict[str, dict[str, Any]] = {
    "frames": {"type": int, "metavar": "N", "help": "the length of the movie"},
    "size": {"type": options.numbers, "metavar": "[Z,]Y,X", "help": "of a frame, in pixels; one number for a square"},
    "count": {"type": int, "metavar": "N", "help": "spots in view at a time"},
    "snr": {"type": float, "metavar": "N", "help": "a spot's peak over the noise at its centre"},
    "spot_sigma": {"type": options.one_or_more, "metavar": "PX", "help": "a spot's standard deviation"},
    "motion": {"type": str.lower, "metavar": "KIND", "help": "brownian, directed, or switching between the two"},
    "step": {"type": options.one_or_more, "metavar": "PX", "help": "a Brownian step's standard deviation on an axis"},
    "speed": {"type": float, "metavar": "PX", "help": "of directed motion, in each frame"},
    "blinking": {"type": float, "metavar": "P", "help": "the chance, in each frame, that a spot goes dark"},
    "seed": {"type": int, "metavar": "N", "help": "the same seed gives the same movie"},
}
_AS_SETTINGS = {"step": "step_size", "seed": "random_seed"}  # their flags are named as in `pctrack track`


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from napari_pctrack.simulate import PRESETS

    parser.usage = "pctrack synthesize --out MOVIE.tif [options]"
    parser.add_argument("--out", type=Path, required=True, metavar="MOVIE.tif", help="the movie")
    parser.add_argument("--truth", type=Path, metavar="FILE.csv", help="another name for the true tracks")
    parser.add_argument("--preset", choices=list(PRESETS), default="vesicles", help="the scene (default: vesicles)")
    scene = parser.add_argument_group("changes to the scene")
    for name, form in _SCENE_FLAGS.items():
        scene.add_argument(options.flag(_AS_SETTINGS.get(name, name)), dest=name, **form)


def run(args: argparse.Namespace) -> int:
    from napari_pctrack.io.movies.tiff import is_synthetic, write_movie
    from napari_pctrack.io.tracks.formats import write_tracks
    from napari_pctrack.simulate import PRESETS, simulate

    preset = PRESETS[args.preset]
    changes = {name: getattr(args, name) for name in _SCENE_FLAGS if getattr(args, name) is not None}
    if args.size:
        if not all(isinstance(side, int) for side in args.size):
            raise PctrackError("--size must be whole numbers of pixels, such as 256,256.")
        changes["size"] = (*preset.size[:-2], *args.size * 2) if len(args.size) == 1 else args.size
    scene = replace(preset, **changes)
    check_ending(args.out, "The movie", ".tif", ".tiff")
    check_ending(args.truth, "A table", ".csv")
    truth_path = args.truth or args.out.with_suffix(".truth.csv")
    check_outputs([args.out, truth_path], [])
    if args.out.is_file() and not truth_path.is_file() and not is_synthetic(args.out):
        raise PctrackError(f"{args.out} exists, and is not a movie that was synthesized. Choose another name.")
    with progress_bar() as bar:
        bar.add_task("Drawing the movie", total=None)
        movie, truth = simulate(scene, args.out.name)
        write_movie(movie, args.out)
        write_tracks(truth, truth_path, movie=movie)
    say(f"Saved {args.out}: {len(movie):,} frames of {' × '.join(map(str, scene.size))} px at SNR {scene.snr:g}")
    say(f"Saved {truth_path}: the true tracks, {truth['track_id'].nunique():,} in all")
    return 0
