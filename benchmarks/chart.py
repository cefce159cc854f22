"""The chart of docs/speed.md: python benchmarks/chart.py RACE.json LIMITS.json OUT.png

The two files are what speed.py and limits.py write with --json.
"""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

from limits import LIMIT, PEERS


def draw(ax, title, solvers, seconds):
    """`seconds` holds each case's times, in the order of the solvers."""
    width = 0.85 / len(solvers)
    for k, solver in enumerate(solvers):
        times = [min(each[k], LIMIT) for each in seconds.values()]
        places = np.arange(len(times)) + (k - (len(solvers) - 1) / 2) * width
        bars = ax.bar(places, times, 0.95 * width, label=solver, alpha=0.55 if k else 1)
        ax.bar_label(bars, [f">{LIMIT:g}" if t == LIMIT else f"{t:.2g}" for t in times], fontsize=6)
    ax.set(yscale="log", ylim=(0.02, 6 * LIMIT), ylabel="seconds (lower is better)", title=title)
    ax.set_xticks(range(len(seconds)), list(seconds), fontsize=8)
    ax.legend(ncols=len(solvers), loc="upper center", frameon=False, fontsize=8)


def main():
    race, limits = (json.loads(Path(name).read_text()) for name in sys.argv[1:3])
    figure, axes = pyplot.subplots(3, figsize=(9, 8), layout="constrained")
    seconds = {name: list(times.values()) for name, times in race.items()}
    draw(axes[0], "The gallery's workloads", list(next(iter(race.values()))), seconds)
    for ax, room, verdict in zip(
        axes[1:], ("1.01", "0.99"), ("feasible", "infeasible"), strict=True
    ):
        seconds = {
            case.split()[0].replace("_", "\n", 1): [t if v == verdict else LIMIT for v, t in found]
            for case, found in limits.items()
            if case.endswith(room)
        }
        draw(ax, f"The families at room {room}: {verdict}", ["linfeas", *PEERS], seconds)
    figure.savefig(sys.argv[3], dpi=100)


if __name__ == "__main__":
    main()
