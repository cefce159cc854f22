"""A problem in two variables, and the path of its iterates, as a picture."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.system import System
from linfeas_gpu._show.plots import axes

_MOST_LINES = 200


class Plane(NamedTuple):
    """A two-variable problem as ``normals @ x <= offsets``, and the iterates, on the host."""

    normals: Array
    offsets: Array
    path: Array


def deferred_plane(system: System, path: list[Array]) -> Callable[[], Plane]:
    space = system.space
    lower, upper, scale, _ = system.rows
    lo = system.lo
    hi = system.hi
    identity = space.identity(2)
    columns = [system.operator.matvec(identity[j, :]) for j in (0, 1)]

    def plane() -> Plane:
        with space.activate():
            units = [space.to_host(v * scale) for v in (*columns, upper, lower)]
            A = np.column_stack(units[:2])
            normals = np.vstack([A, -A, np.eye(2), -np.eye(2)])
            offsets = np.r_[units[2], -units[3], space.to_host(hi), -space.to_host(lo)]
            drawn = np.isfinite(offsets) & normals.any(axis=1)
            return Plane(normals[drawn], offsets[drawn], space.to_host(space.xp.stack(path)))

    return plane


def plot_path(plane: Plane, names: tuple[str, ...] | None, title: str, ax: Any) -> Any:
    normals, offsets, path = plane
    ax = axes(ax, (4.8, 4.8))
    low, high = _window(normals, offsets, path)
    # Far wider than the window, so that the shading is still there after zooming out.
    frame = low + (high - low) * 50 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    nearest = np.argsort(offsets - normals @ path[-1])
    region = frame
    for rank, i in enumerate(nearest):
        region = _cut(region, normals[i], offsets[i])
        if rank < _MOST_LINES:
            shade = min(0.12, 1.0 / len(nearest))
            ax.fill(*_cut(frame, -normals[i], -offsets[i]).T, color="0.3", alpha=shade, linewidth=0)
            foot = normals[i] * offsets[i]
            along = np.array([-normals[i, 1], normals[i, 0]]) * (1 + abs(offsets[i]))
            ax.axline(foot, foot + along, color="0.45", linewidth=0.8)
    if len(region):
        ax.fill(*region.T, color="tab:green", alpha=0.35, label="feasible set")
    ax.plot(*path.T, ".-", color="tab:blue", linewidth=1.2, label="iterates")
    ax.plot(*path[0], "o", color="tab:blue", markerfacecolor="white", label="start")
    ax.plot(*path[-1], "*", color="tab:red", markersize=11, label="end")
    labels = [name.replace("$", r"\$") for name in names or ("x[0]", "x[1]")]
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=labels[0], ylabel=labels[1])
    ax.set(aspect="equal", title=title)
    ax.legend(fontsize="small")
    return ax


def _window(normals: Array, offsets: Array, path: Array) -> tuple[Array, Array]:
    """Return the corners of a square round the path and the lines nearest to its end."""
    slack = offsets - normals @ path[-1]
    near = np.argsort(abs(slack))[:3]
    points = np.vstack([path, path[-1] + normals[near] * slack[near, None]])
    centre = (points.max(axis=0) + points.min(axis=0)) / 2
    half = 0.7 * np.ptp(points, axis=0).max()
    half = half if half > 1e-5 else 1.0
    return centre - half, centre + half


def _cut(polygon: Array, normal: Array, offset: float) -> Array:
    """Return the part of a convex polygon with ``normal @ x <= offset``."""
    excess = polygon @ normal - offset
    if (excess <= 0).all():
        return polygon
    corners = []
    for k, (point, here) in enumerate(zip(polygon, excess, strict=True)):
        before = excess[k - 1]
        if (here > 0) != (before > 0):
            corners.append(point + (polygon[k - 1] - point) * here / (here - before))
        if here <= 0:
            corners.append(point)
    return np.reshape(corners, (-1, 2))
