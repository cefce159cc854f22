"""The passes of `FusedBox`. Empty `lo` and `hi` mean no bounds."""

from __future__ import annotations

from linfeas_gpu._device.place.space import Array
from linfeas_numpy._kernels.compiler import EXACT, REORDERED, kernel


@kernel(EXACT)
def advance(
    lo: Array, hi: Array, x: Array, g: Array, direction: Array, t: float, moved: Array, s: Array
) -> None:
    for j in range(len(x)):
        value = x[j] + t * direction[j]
        if len(lo):
            low = lo[j]
            high = hi[j]
            value = x[j] if x[j] == (low if g[j] > 0 else high) else min(max(value, low), high)
        moved[j] = value
        s[j] = value - x[j]


@kernel(REORDERED)
def secant(
    lo: Array, hi: Array, s: Array, before: Array, x: Array, g: Array, projected: Array, y: Array
) -> tuple[float, float, float, float, float, float]:
    slope_before = slope_after = sy = yy = gg = xx = 0.0
    for j in range(len(x)):
        free = g[j]
        if len(lo):
            low = lo[j]
            high = hi[j]
            free = 0.0 if x[j] == (low if free > 0 else high) else free
            projected[j] = free
        change = free - before[j]
        y[j] = change
        slope_before += before[j] * s[j]
        slope_after += g[j] * s[j]
        sy += s[j] * change
        yy += change * change
        gg += free * free
        xx += x[j] * x[j]
    return slope_before, slope_after, sy, yy, gg, xx


@kernel(REORDERED)
def with_pairs(pairs: Array, first: int, g: Array, out: Array) -> None:
    """Multiply the first pairs, from the column `first` on, by g."""
    for k in range(0, len(out), 2):
        s = pairs[k, first : first + len(g)]
        y = pairs[k + 1, first : first + len(g)]
        sg = yg = 0.0
        for j in range(len(g)):
            sg += s[j] * g[j]
            yg += y[j] * g[j]
        out[k] = sg
        out[k + 1] = yg
