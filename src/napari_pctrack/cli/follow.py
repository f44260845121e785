"""Follow a cell, nucleus or organelle from a box drawn around it.

Saves one track: the region's centre, with its angle, scale and outline in each frame.
Ctrl-C stops, and saves the track so far.

examples:
  pctrack follow cells.tif --box 55,60,95,92 --out golgi.csv
  pctrack follow cells.tif --box 55,60,95,92 --frame 10 --out golgi.csv --picture golgi.png
"""

import argparse
from pathlib import Path

from napari_pctrack.cli import options
from napari_pctrack.cli.console import note, say, say_saved, status_after, watch
from napari_pctrack.cli.outputs import check_ending, check_outputs, check_picture
from napari_pctrack.cli.setting_flags import add_setting_options, settings_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from napari_pctrack.regions.outlines import REGION_SETTINGS

    parser.usage = "pctrack follow MOVIE --box TOP,LEFT,BOTTOM,RIGHT --out FILE.csv [options]"
    parser.add_argument("movie", type=Path, metavar="MOVIE", help="a movie, or a folder of numbered frames")
    box = "the box around the object, in pixels from 0"
    parser.add_argument("--box", type=options.numbers, required=True, metavar="TOP,LEFT,BOTTOM,RIGHT", help=box)
    parser.add_argument("--frame", type=int, metavar="N", help="the frame that the box fits (default: the first)")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.csv", help="the track")
    parser.add_argument(
        "--picture", type=Path, metavar="FILE", help="also draw its path and last outline: .png, .svg, .pdf"
    )
    options.add_movie_options(parser)
    add_setting_options(parser, REGION_SETTINGS)


def run(args: argparse.Namespace) -> int:
    from napari_pctrack.io.figures import save_overlay
    from napari_pctrack.io.tracks.formats import write_tracks
    from napari_pctrack.regions.outlines import with_last_outline

    settings, movie = settings_from(args), options.movie_from(args, args.movie)
    check_ending(args.out, "A region's track", ".csv")
    check_picture(args.picture)
    check_outputs([args.out, args.picture], [args.movie])

    from napari_pctrack.regions.follow import region_run

    frame = settings.first_frame if args.frame is None else args.frame
    result, complete = watch(region_run(movie, args.box, frame, settings))
    track = result.tracks
    notes = write_tracks(track, args.out, movie=movie)
    if args.picture:
        save_overlay(args.picture, movie, with_last_outline(track), frame=int(track.frame.iloc[-1]))
    first, last = track.iloc[0], track.iloc[-1]
    say(
        f"Followed from frame {first.frame} to {last.frame} ({result.effort.seconds:.1f} s). It moved "
        f"{last.y - first.y:.1f} px in y and {last.x - first.x:.1f} in x, turned by {last.angle - first.angle:.1f}°, "
        f"and ended {last.scale / first.scale:.2f} times as large."
    )
    note(*result.notes, *notes)
    say_saved(args.out, args.picture)
    return status_after(complete)
