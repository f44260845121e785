"""Link spots that another program found into tracks.

SPOTS is a table with frame, [z,] y and x, or a movie of labels. No search radius is needed.

examples:
  pctrack link spots.csv --out tracks.csv
  pctrack link spots.csv --out tracks.csv --movie cells.tif     also refine the points, and fill the gaps
  pctrack link labels.tif --out tracks.xml --branching
"""

import argparse
from pathlib import Path
from typing import Any

from napari_pctrack.cli import options
from napari_pctrack.cli.console import note, say, say_saved
from napari_pctrack.cli.outputs import check_outputs
from napari_pctrack.cli.setting_flags import add_setting_options, settings_from
from napari_pctrack.movie import Calibration

_SETTINGS = ("max_gap", "min_length", "branching", "motion", "step_size", "speed", "first_frame", "last_frame")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "pctrack link SPOTS --out FILE [options]"
    parser.add_argument("spots", type=Path, metavar="SPOTS", help="a table of spots, or a movie of labels")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the tracks: .csv, .xml or .geff")
    parser.add_argument("--movie", type=Path, help="move each point onto its spot in this movie, and fill the gaps")
    options.add_column_option(parser)
    options.add_movie_options(parser)
    add_setting_options(parser, _SETTINGS)


def run(args: argparse.Namespace) -> int:
    from napari_pctrack.io.tracks.formats import format_for, write_tracks
    from napari_pctrack.study.methods import events_in_words
    from napari_pctrack.tracking.given.link import link_spots

    format_for(args.out)
    check_outputs([args.out], [args.spots, args.movie])
    settings, movie = settings_from(args), options.movie_from(args, args.movie) if args.movie else None
    spots, calibration = _read(args, movie.calibration if movie else options.calibration_from(args))
    result = link_spots(spots, settings, movie)
    tracks = result.tracks
    note(*result.notes, *write_tracks(tracks, args.out, None, calibration, movie))
    found = f"{tracks['track_id'].nunique():,} tracks with {len(tracks):,} points ({result.effort.seconds:.1f} s)"
    say("\n".join([found, *events_in_words(tracks)]))
    say_saved(args.out)
    return 0


def _read(args: argparse.Namespace, given: Calibration) -> tuple[Any, Calibration]:
    from napari_pctrack.io.movies.formats import is_movie, open_movie
    from napari_pctrack.io.tracks.spots import load_spots

    if is_movie(args.spots) or args.spots.is_dir():
        labels = open_movie(args.spots) if args.movie else options.movie_from(args, args.spots)
        return labels, given.filled_from(labels.calibration)
    found = options.as_given(load_spots(args.spots, given, dict(args.column)), args)
    return found.tracks, given.filled_from(found.calibration)
