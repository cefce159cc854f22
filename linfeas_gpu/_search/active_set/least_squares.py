"""Least squares on a small matrix, by orthogonal factorisations and an active set of bounds."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np

from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.block import dense_rows
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.active_set.polytope import RANK_TOLERANCE, equilibrated, fitted

_MOST_FIT_FLOPS = 3e8  # A direct fit that costs more is left to iterations.
_BOLD_TOLERANCE = 5e-17


def affordable(system: System) -> bool:
    A = system.operator
    p, n = A.shape
    stored = A.stores_rows or A.shape[0] <= 1000
    steps = n if system.bounded else 1
    return (
        stored and not A.is_split and p > 0 and p * n * (n + 50) * steps + n**3 <= _MOST_FIT_FLOPS
    )


def direct_fit(system: System, M: Callable[[Array], Array] | None, b: Array, x0: Array) -> Array:
    """Without bounds, return the minimiser that is nearest to x0. M is given if not diagonal."""
    space = system.space
    weights = system.rows.masses
    A, b, x0, lo, hi = map(
        space.to_host, (dense_rows(system.operator), b, x0, system.lo, system.hi)
    )
    if M is not None:
        units = space.identity(len(b))
        root = np.linalg.cholesky(
            np.stack([space.to_host(M(units[k, :])) for k in range(len(b))])
        ).T
        A = root @ A
        b = root @ b
    elif weights is not None:
        root = np.sqrt(space.to_host(weights))
        A = A * root[:, None]
        b = b * root
    rows, columns = equilibrated(A)
    _, values, Vt = np.linalg.svd(np.linalg.qr(A * rows[:, None] * columns, "r"))

    def rank(tolerance: float) -> int:
        return int(np.count_nonzero(values > tolerance * max(A.shape) ** 0.5 * values.max()))

    def fit(tolerance: float) -> Array:
        if system.bounded:
            return _within_bounds(A, b, x0, lo, hi, poll, tolerance)
        null = np.linalg.qr(Vt[rank(tolerance) :].T * columns[:, None])[0]
        x = x0
        for _ in range(3):
            x = x + fitted(A, _residual(A, b, x), tolerance)
            x = x - null @ ((x - x0) @ null)
        return x

    # Columns that are nearly dependent, such as powers of years, look like dependent ones. They
    # count if they lower the residual by more than the rounding of the larger x that they need.
    x = fit(RANK_TOLERANCE)
    if rank(_BOLD_TOLERANCE) > rank(10 * RANK_TOLERANCE):
        with contextlib.suppress(np.linalg.LinAlgError):
            bold = fit(_BOLD_TOLERANCE)
            gain = np.linalg.norm(_residual(A, b, x)) - np.linalg.norm(_residual(A, b, bold))
            if gain > 4 * system.resolution * np.linalg.norm(abs(A) @ abs(bold)):
                x = bold
    return space.asarray(x)


def _residual(A: Array, b: Array, x: Array) -> Array:
    return (b - A.astype(np.longdouble) @ x).astype(float)


def _within_bounds(
    A: Array,
    b: Array,
    x: Array,
    lo: Array,
    hi: Array,
    poll: Callable[[], None],
    rank_tolerance: float,
) -> Array:
    """Stark and Parker's method. A variable is freed only if the fit then moves it inwards.

    `Polytope` solves this too, but treats each bound as a row, and factors them all at each step.
    """
    free = (lo < x) & (x < hi)
    refused = lo == hi
    x = x.copy()
    lengths = np.linalg.norm(A, axis=0)
    last = -1
    for _ in range(30 + 10 * len(x)):
        poll()
        move = np.zeros(len(x))
        for _ in range(2):
            move[free] += fitted(A[:, free], _residual(A, b, x + move), rank_tolerance)
        room = np.where(move > 0, hi - x, lo - x) / move
        j = int(np.where(move != 0, room, np.inf).argmin())
        if move[j] and room[j] < 1:
            x = np.clip(x + room[j] * move, lo, hi)
            x[j] = hi[j] if move[j] > 0 else lo[j]
            free[j] = False
            refused = (refused if room[j] == 0 else lo == hi) | (
                (np.arange(len(x)) == last) & (j == last)
            )
            continue
        x = np.clip(x + move, lo, hi)
        refused = refused if last < 0 or not move[last] else lo == hi
        pull = np.where(x == lo, 1.0, -1.0) * (_residual(A, b, x) @ A) / lengths
        # Rounding in heavy rows can hide the sign of a light row's pull, so each is tried.
        waiting = np.flatnonzero(
            ~free & ~refused & (pull > -1e-14 * np.linalg.norm(abs(A) @ abs(x)))
        )
        if not len(waiting):
            break
        last = int(waiting[pull[waiting].argmax()])
        free[last] = True
    return x
