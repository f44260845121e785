"""Two defaults of the tracker that go beyond the papers: the auxiliary proposal, and bins that suit each cloud."""

from dataclasses import replace

import pandas as pd

from napari_pctrack import simulate
from napari_pctrack.experiments.report import Finding, Report, Run, draw_lines, panels, summarise
from napari_pctrack.experiments.spots import ADAPTIVE, SIR, methods, race
from napari_pctrack.settings import Settings

_WANDERER = simulate.Scene(count=1, size=(160, 160), stay_in_view=True)
_FAST = replace(_WANDERER, step=4, snr=7)
_PROPOSALS = {name: Settings(proposal=name) for name in ("motion", "auxiliary")}
_BINS = {**methods(1, 0.5, 0.25, 0.125), ADAPTIVE: Settings(proposal="motion")}
_HELD = 1.0  # px of error, over a movie, beyond which the spot counts as lost


def run(repeats: int, quick: bool) -> Run:
    rows, counts, snrs = [], [16, 32, 64, 128, 256, 1024, 4096], [2, 4, 8, 16]
    total = repeats * (len(counts) * len(_PROPOSALS) + len(snrs) * len(_BINS))
    for snr, setting, rivals, sizes in [
        (_FAST.snr, _FAST, _PROPOSALS, counts),
        *((snr, replace(_WANDERER, snr=snr), _BINS, [12_800]) for snr in snrs),
    ]:
        for row in race(setting, rivals, sizes, repeats):
            rows.append({"snr": snr, **row, "held": row["error_px"] < _HELD})
            yield len(rows) / total
    table = summarise(rows, ["method", "snr", "particles"])
    fast, binned = table[table.method.isin(_PROPOSALS)], table[table.method.isin(_BINS)].copy()
    exact = binned.snr.map(binned[binned.method == SIR].set_index("snr").error_px)
    binned["extra"] = 100 * (binned.error_px / exact - 1)
    figure, (proposals, error, cost) = panels(3)
    logs = {"xscale": "log", "yscale": "log"}
    lines = fast.drop(columns="error_px_sd"), "particles", "error_px", "method"
    draw_lines(proposals, *lines, ylabel="Error (px)", title="A spot with steps of 4 px", **logs)
    by_snr = {"xlabel": "SNR", "xticks": snrs, "title": "A spot with steps of 1 px"}
    draw_lines(error, binned, "snr", "extra", "method", ylabel="Error beyond SIR's (%)", ylim=(-5, 60), **by_snr)
    draw_lines(cost, binned, "snr", "likelihoods_per_frame", "method", ylabel="Likelihoods", yscale="log", **by_snr)
    return Report(table, figure, _findings(fast, binned))


def _findings(fast: pd.DataFrame, binned: pd.DataFrame) -> list[Finding]:
    findings = [
        Finding(f"{row.method}, {row.particles:,} particles", f"{row.held:.0%} held; {row.error_px:.3f} px")
        for row in fast[fast.particles.isin([32, 64, 128, 256, 1024, 4096])].itertuples()
    ]
    for name, line in binned[binned.method != SIR].groupby("method", sort=False):
        parts = [f"{row.extra:+.1f}% ({row.likelihoods_per_frame:.0f})" for row in line.itertuples()]
        findings.append(Finding(f"{name}: extra error (likelihoods) by SNR", ", ".join(parts)))
    return findings
