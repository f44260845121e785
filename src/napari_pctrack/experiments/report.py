"""What an experiment gives back: a table, a figure, and our results beside the paper's."""

from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_pctrack.io.atomic import atomic_write
from napari_pctrack.io.tables.text import write_table


class Finding(NamedTuple):
    what: str
    ours: str
    paper: str = ""


@dataclass(frozen=True, eq=False)
class Report:
    table: pd.DataFrame
    figure: Figure
    findings: list[Finding]

    def save(self, table: Path, figure: Path) -> None:
        write_table(self.table, table)
        with atomic_write(figure) as temporary:
            self.figure.savefig(temporary, format="png", dpi=90)

    def __str__(self) -> str:
        rows = [Finding("", "here", "paper"), *self.findings]
        left, middle = (max(len(row[column]) for row in rows) for column in range(2))
        return "\n".join(f"{what:<{left}}   {ours:<{middle}}   {paper}".rstrip() for what, ours, paper in rows)


Run = Generator[float, None, Report]  # yields the share that is done


def summarise(rows: Any, by: list[str]) -> pd.DataFrame:
    """Each other column's mean over the repetitions, with its standard deviation as NAME_sd."""
    groups = pd.DataFrame(rows).groupby(by, sort=False)
    return groups.mean().join(groups.std().add_suffix("_sd")).assign(repeats=groups.size()).reset_index()


def panels(count: int) -> tuple[Figure, list[Axes]]:
    figure = Figure((3.7 * count, 3.3), layout="constrained")
    row = list(figure.subplots(1, count, squeeze=False)[0])
    for axes in row:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, row


def draw_lines(axes: Axes, table: pd.DataFrame, x: str, y: str, by: str, **labels: Any) -> None:
    """A line for each value of `by`, with bars of one standard deviation where the table has them."""
    for name, line in table.groupby(by, sort=False):
        axes.errorbar(line[x], line[y], line.get(f"{y}_sd"), marker="o", markersize=3, capsize=2, lw=1, label=name)
    axes.set(**{"xlabel": x.capitalize(), **labels})
    axes.tick_params("x", which="minor", labelbottom=False)
    axes.title.set_fontsize("medium")
    axes.legend(frameon=False, fontsize="small")
