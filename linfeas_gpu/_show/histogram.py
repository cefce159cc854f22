"""For each group, the share of its rows above each value: a dose-volume histogram."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._show.plots import axes

_POINTS = 512


class Curve(NamedTuple):
    """One group's values at evenly spaced ranks, the ends of its sides, and its quotas."""

    name: str
    values: list[float]
    sides: list[float]
    quotas: list[tuple[str, float, float]]  # the side's name and value, and the share


def curve(
    name: str, activity: Array, lower: Array, upper: Array, quotas: list[tuple[str, float, float]]
) -> Curve:
    """A side is marked if most of the rows share it."""
    values = np.sort(activity)[
        np.linspace(0, len(activity) - 1, min(len(activity), _POINTS)).astype(int)
    ]
    middles = (np.sort(side)[len(side) // 2] for side in (lower, upper))
    sides = [m for m, side in zip(middles, (lower, upper), strict=True) if np.mean(side == m) > 0.5]
    return Curve(name, values.tolist(), [float(m) for m in sides if np.isfinite(m)], quotas)


def plot_curves(curves: Sequence[Curve], title: str, ax: Any) -> Any:
    ax = axes(ax, (6.4, 4))
    least = min(0.0, *(each.values[0] for each in curves))
    for name, values, sides, quotas in curves:
        shares = 100 * (1 - np.arange(len(values) + 1) / len(values))
        (line,) = ax.step([least, *values], shares, where="post", label=name.replace("$", r"\$"))
        for side in sides:
            ax.axvline(side, color=line.get_color(), linestyle=":", linewidth=1)
        for side_name, value, share in quotas:
            # The curve must pass on the side to which the triangle points.
            height, marker = (share, "^") if side_name == "lower" else (1 - share, "v")
            ax.plot(value, 100 * height, marker, color=line.get_color(), markeredgecolor="black")
    ax.set(xlabel="value of the row", ylabel="rows above it, %", title=title, ylim=(-3, 103))
    ax.grid(visible=True, alpha=0.3)
    ax.legend()
    return ax
