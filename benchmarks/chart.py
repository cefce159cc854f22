"""The chart of docs/speed.md, from what relaxations.py writes with --json.

python benchmarks/chart.py RELAXATIONS.json OUT.png
"""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import relaxations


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
    measured, output = sys.argv[1:]
    profiles(json.loads(Path(measured).read_text())).savefig(output, dpi=100)
