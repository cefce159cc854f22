"""Pictures of a result. Matplotlib is imported when one is drawn."""

from __future__ import annotations

from typing import Any

import numpy as np

from linfeas_gpu._device.space import Array


def axes(ax: Any, size: tuple[float, float]) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError('plots need Matplotlib: pip install "linfeas-gpu[plot]"') from error
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def plot_history(history: Array, tol: float, label: str, title: str, ax: Any) -> Any:
    ax = axes(ax, (6, 3.6))
    floor = min(history[history > 0].min(initial=1.0), tol or 1.0) / 10
    first = not ax.lines
    marker = "." if len(history) <= 60 else None
    ax.semilogy(np.where(history > 0, history, floor), marker=marker, label=label)
    if first and tol:
        ax.axhline(tol, color="0.4", linestyle="--", linewidth=1, label="tolerance")
    ax.set(xlabel="iteration", ylabel="largest distance to a constraint")
    ax.set_title(title if first else "")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.grid(visible=True, alpha=0.3)
    ax.legend()
    return ax


def plot_bracket(history: Array, title: str, ax: Any) -> Any:
    ax = axes(ax, (6, 3.6))
    value, bound = np.where(np.isfinite(history), history, np.nan).T
    steps = np.arange(len(history))
    ax.step(steps, value, where="post", marker=".", markevery=[-1], label="value, attained")
    ax.step(steps, bound, where="post", marker=".", markevery=[-1], label="bound, proved")
    ax.fill_between(steps, value, bound, step="post", color="0.5", alpha=0.15, linewidth=0)
    ax.set(xlabel="iteration", ylabel="the optimum lies between", title=title)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.grid(visible=True, alpha=0.3)
    ax.legend()
    return ax
