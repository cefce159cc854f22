"""Pictures of a result. Matplotlib is imported when one is drawn."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array


def axes(ax: Any, size: tuple[float, float]) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plots need Matplotlib: pip install matplotlib") from error
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _distinct(label: str, ax: Any) -> str:
    """Number a label that the axes have already."""
    labels = {line.get_label() for line in ax.lines}
    numbered = (f"{label}, {k}" for k in itertools.count(2))
    return next(each for each in itertools.chain([label], numbered) if each not in labels)


def plot_history(
    history: Array,
    tol: float,
    label: str,
    title: str,
    ax: Any,
    measure: str = "largest distance to a constraint",
) -> Any:
    ax = axes(ax, (6, 3.6))
    floor = min(history[history > 0].min(initial=1.0), tol or 1.0) / 10
    first = not ax.lines
    marker = "." if len(history) <= 60 else None
    ax.semilogy(np.where(history > 0, history, floor), marker=marker, label=_distinct(label, ax))
    if first and tol:
        ax.axhline(tol, color="0.4", linestyle="--", linewidth=1, label="tolerance")
    ax.set(xlabel="iteration", ylabel=measure)
    ax.set_title(title if first else "")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.grid(visible=True, alpha=0.3)
    ax.legend()
    return ax


def plot_bracket(history: Array, label: str | None, title: str, ax: Any) -> Any:
    ax = axes(ax, (6, 3.6))
    value, bound = np.where(np.isfinite(history), history, np.nan).T
    steps = np.arange(len(history))
    for values, words in ((value, "value, attained"), (bound, "bound, proved")):
        name = _distinct(f"{label}: {words}" if label else words, ax)
        ax.step(steps, values, where="post", marker=".", markevery=[-1], label=name)
    ax.fill_between(steps, value, bound, step="post", color="0.5", alpha=0.15, linewidth=0)
    ax.set(xlabel="iteration", ylabel="the optimum lies between", title=title)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.grid(visible=True, alpha=0.3)
    ax.legend()
    return ax


def plot_ranges(names: Sequence[str], outer: Array, inner: Array, ax: Any) -> Any:
    """An end that is infinite is drawn as an arrowhead at the edge."""
    ax = axes(ax, (6, min(12, 1.2 + 0.22 * len(names))))
    rows = np.arange(len(names))
    finite = np.r_[
        outer[np.isfinite(outer)], inner[np.isfinite(inner)], [0] * (not np.isfinite(inner).any())
    ]
    edges = finite.min() - (room := np.ptp(finite) / 10 or 1.0), finite.max() + room
    ax.hlines(rows, *outer.clip(*edges), color="0.6", linewidth=1, label="not ruled out")
    known = np.isfinite(inner).all(axis=0)
    ax.hlines(rows[known], *inner[:, known], linewidth=4, label="attained")
    ax.plot(inner[:, known].ravel(), np.tile(rows[known], 2), "|", color="tab:blue")
    for ends, edge, marker in zip(outer, edges, "<>", strict=True):
        ax.plot(np.full(np.isinf(ends).sum(), edge), rows[np.isinf(ends)], marker, color="0.4")
    step = len(names) // 50 + 1
    ax.set_yticks(rows[::step], [name.replace("$", r"\$") for name in names[::step]])
    ax.set(xlabel="value over the solutions", ylim=(len(names) - 0.5, -0.5))
    ax.grid(visible=True, axis="x", alpha=0.3)
    ax.legend(fontsize="small")
    return ax
