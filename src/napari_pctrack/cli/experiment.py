"""Reproduce an experiment of the papers behind the tracker.

Writes NAME.csv and NAME.png, and prints our results beside the paper's.
A full run follows the paper's set-up and can take a quarter of an hour; --quick takes under a minute.

examples:
  pctrack experiment large-spots --out results --quick
  pctrack experiment convergence --out results --repeats 100
"""

import argparse
from pathlib import Path

from napari_pctrack.cli.console import progress_bar, say
from napari_pctrack.cli.outputs import check_outputs
from napari_pctrack.experiments import EXPERIMENTS, run_experiment


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "pctrack experiment NAME --out FOLDER [--quick] [--repeats N]"
    parser.epilog = "\n".join(["experiments:", *(f"  {name:<18}{each.about}" for name, each in EXPERIMENTS.items())])
    parser.add_argument("name", metavar="NAME", help="one of the experiments below")
    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER", help="made if it does not exist")
    parser.add_argument("--quick", action="store_true", help="fewer repetitions and particle counts")
    parser.add_argument("--repeats", type=int, metavar="N", help="how often to repeat it, with other random numbers")


def run(args: argparse.Namespace) -> int:
    steps = run_experiment(args.name, args.quick, args.repeats)
    table, figure = args.out / f"{args.name}.csv", args.out / f"{args.name}.png"
    args.out.mkdir(parents=True, exist_ok=True)
    check_outputs([table, figure], [])
    with progress_bar() as bar:
        task = bar.add_task(args.name, total=1)
        try:
            while True:
                bar.update(task, completed=next(steps))
        except StopIteration as end:
            report = end.value
    report.save(table, figure)
    say(f"{report}\nSaved {table}, {figure}")
    return 0
