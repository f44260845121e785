"""How much faster pcSIR is than SIR on the pcSIR paper's two spots, and at what cost in error.

    python benchmarks/binning.py [MOVIES]

Both run the tracker's own step on one thread, with the same Poisson likelihood and with particles that follow the
motion model. Times are those of the filter's steps, and the median over the movies (default: 3).
Exits 1 if a target is missed.
"""

import sys

import pandas as pd

from napari_pctrack.experiments.spots import SIR, method_name, methods, race
from napari_pctrack.simulate import PRESETS

# Spot and particles -> bin size -> the least speed-up, and the most extra error.
TARGETS = {
    ("large-spots", 12_800): {1: (130, None), 0.6: (150, 0.05), 0.5: (57, 0.05)},
    ("small-spots", 1_024_000): {0.5: (5, None), 0.25: (10, 0.05)},
}


def main(movies: int = 3) -> int:
    missed = 0
    for (preset, particles), targets in TARGETS.items():
        rows = pd.DataFrame(race(PRESETS[preset], methods(*targets), [particles], movies))
        table = rows.groupby("method").agg(
            seconds=("seconds", "median"), speed_up=("speed_up", "median"), error=("error_px", "mean")
        )
        sir = table.loc[SIR]
        print(f"{preset}, {particles:,} particles, {movies} movies of {PRESETS[preset].frames} frames")
        print(f"  {SIR:<16}{sir.seconds:8.3f} s {'':13}{sir.error:.3f} px")
        for size, (least, most) in targets.items():
            row = table.loc[method_name(size)]
            extra = row.error / sir.error - 1
            met = row.speed_up >= least and (most is None or extra <= most)
            missed += not met
            target = f"{least} times" + (f", at most {most:+.0%}" if most else "")
            print(
                f"  {method_name(size):<16}{row.seconds:8.3f} s {row.speed_up:6.1f} times {row.error:.3f} px "
                f"{extra:+6.1%}   {'meets' if met else 'MISSES'} {target}"
            )
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
