"""The charts of docs/speed.md, from what speed.py, limits.py and relaxations.py write with --json.

python benchmarks/chart.py bars RACE.json LIMITS.json OUT.png
python benchmarks/chart.py profiles RELAXATIONS.json OUT.png
"""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import relaxations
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


def bars(race, limits):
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
    return figure


def profiles(times):
    """Dolan and Moré's performance profiles. A case that hit the limit is never counted."""
    figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.4), layout="constrained", sharey=True)
    for ax, title in zip(axes, ("A budget 1% either side", "The least cost"), strict=True):
        seconds = np.array(
            [t for case, t in times.items() if ("least" in case) == ("least" in title)]
        )
        ratios = np.where(seconds < relaxations.LIMIT, seconds / seconds.min(axis=1)[:, None], 1e9)
        for solver, own in zip(
            ("linfeas", "HiGHS at its best", "the best of all peers"), ratios.T, strict=True
        ):
            ax.ecdf(own, label=solver)
        ax.set(xscale="log", xlim=(1, 100), title=f"{title}: {len(seconds)} cases")
        ax.set(xlabel="within this factor of the fastest")
    axes[0].set(ylabel="share of the cases (higher is better)", ylim=(0, 1.02))
    axes[0].legend(frameon=False, loc="lower right")
    return figure


if __name__ == "__main__":
    kind, *inputs, output = sys.argv[1:]
    measured = (json.loads(Path(name).read_text()) for name in inputs)
    {"bars": bars, "profiles": profiles}[kind](*measured).savefig(output, dpi=100)
