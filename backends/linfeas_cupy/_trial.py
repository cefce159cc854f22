"""Compares our kernels with NumPy's arithmetic on a small problem, once for each device."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu.backend import Operator, Rows, Space

_TOLERANCE = 1e-10
#: Gives pairs of a result on the device and what it should be.
Trial = Callable[[], list[tuple[Array, Array]]]


def fault_of(trial: Trial) -> str | None:
    try:
        error = np.max([np.max(abs(a.get() - b)) / np.max(abs(b)) for a, b in trial()])
    except MemoryError:
        raise
    except Exception as failure:
        return " ".join(f"{type(failure).__name__}: {failure}".split())[:500]
    return None if error <= _TOLERANCE else f"it is off by {error:.2g} on a test problem"


@functools.cache
def warn_once(kernel: str, device: int, fault: str) -> None:
    warnings.warn(
        f"the CUDA kernel {kernel} is not used on GPU {device} ({fault}); "
        "CuPy's own operations do its work, which is slower",
        RuntimeWarning,
        stacklevel=2,
    )


def matrix_for(sparse: bool, dtype: str) -> Array:
    """Rows of every length, an empty and a full one among them."""
    p, n = (41, 1100) if sparse else (141, 45)
    rng = np.random.default_rng(0)
    A = rng.standard_normal((p, n)).astype(dtype)
    A[rng.random((p, n)) > rng.random((p, 1)) ** 6 + (not sparse)] = 0
    A[7] = 0
    A[8] = 1
    return A


def findings(operator: Operator) -> list[Array]:
    """Return all that a sweep, the products and a quasi-Newton step give."""
    space = operator.space
    p, n = operator.shape
    rng = np.random.default_rng(1)
    sides = np.where(rng.random((2, p)) < 0.3, [[-np.inf], [np.inf]], [[-1.0], [2.0]])
    rows = Rows(*map(space.asarray, (*sides, *rng.uniform(0.5, 2, (2, p)))))
    x = space.asarray(rng.standard_normal(n).clip(-1, 1))
    y = space.asarray(rng.standard_normal(p))

    memory = operator.box(space.full(n, -1.0), space.full(n, 1.0), True).memory(1)
    sweep = operator.sweeper(rows).sweep(x)
    memory.store(0, x, sweep.gradient)
    moved, s = memory.advance(x, sweep.gradient, x, [0.5, 0.01], -0.3)
    after = memory.secant(s, x, moved, sweep.gradient)
    sums = memory.products(2, s, after.y, after, [sweep.squares])
    norms = operator.row_norms(), operator.row_norms(x), operator.column_norms(y)
    return [*sweep, operator.matvec(x), operator.rmatvec(y), *norms, moved, *after, *sums]


def every_operation(xp: Any, a: Array, b: Array, places: Array, t: Array, c: float) -> Any:
    either = ((a < b) & (a >= -c)) | ((a > t) & (b <= 0.5) & (a != b)) | (a == c)
    v = xp.where(either, xp.maximum(a, b) * t + c, xp.sqrt(abs(a)) / xp.minimum(-b * b, -0.25))
    w = xp.take(a, places) - xp.pick(b, places)
    return v, w, xp.dot(v, w), xp.largest(abs(v))


def formula_arguments(space: Space = HOST) -> tuple[Any, ...]:
    a, b = np.random.default_rng(2).standard_normal((2, 300)).round(1)
    places = space.xp.asarray(np.arange(300, dtype=np.int64) * 7 % 300)
    return space.asarray(a), space.asarray(b), places, space.asarray(0.3), 0.7
