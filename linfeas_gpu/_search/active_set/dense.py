"""A small system, with its objective, as one dense polytope on the host."""

from __future__ import annotations

import math

import numpy as np

from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.rates import HOST_RATES
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.block import dense_rows
from linfeas_gpu._engine.objective import Objective, PerMember
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.active_set.polytope import Polytope, Solution

_MOST_VARIABLES = 400  # An active-set step costs their cube.
_MOST_POSITIONS = 400_000  # Of the dense copy.
_ROUNDING_TRIALS = 300  # More finds a float32 point more often.


def price(system: System, objective: Objective) -> float:
    """Return what the method would cost, or infinity if the system is too large for it."""
    p = system.operator.total_rows
    n = system.operator.shape[1]
    n += p * bool(objective.prices or objective.softness)
    if n > _MOST_VARIABLES or p * n > _MOST_POSITIONS or not system.certifiable:
        return math.inf
    free = max(n // 4, n - system.count_rows(system.rows.lower == system.rows.upper))
    step = HOST_RATES.price(elements=3 * p * free, flops=30 * free**3, launches=6)
    return (2 * free + 5) * step + HOST_RATES.price(flops=30 * n**3)


def on_host(system: System) -> tuple[Array, Array, Array, int]:
    """Return all ranks' unit rows under the identity, their two ends, and this rank's first row."""
    A = system.operator
    space = system.space
    lower, upper, unit, _ = system.rows
    rows = space.to_host(dense_rows(A)) if A.total_rows else np.zeros((0, A.shape[1]))
    unit, first = A.team.joined(unit)
    low, high = (members(system, PerMember(*v)) for v in ((system.lo, lower), (system.hi, upper)))
    scale = np.r_[np.ones(A.shape[1]), space.to_host(unit)]
    return np.r_[np.eye(A.shape[1]), rows] * scale[:, None], low * scale, high * scale, first


def members(system: System, values: PerMember) -> Array:
    rows = system.operator.team.joined(values.rows)[0]
    return np.concatenate([system.space.to_host(v) for v in (values.bounds, rows)])


class Lifted:
    """The variables are x, then t or the shifts. A member whose ends move has a row for each."""

    def __init__(self, system: System, objective: Objective, x: Array) -> None:
        self._system = system
        space = system.space
        G, low, high, self._first = on_host(system)
        size, n = G.shape
        self._fit = None
        self._cost = None if objective.cost is None else space.to_host(objective.cost)
        down = up = np.zeros((size, 0))
        if objective.anchor is not None:
            self._fit = np.eye(n), space.to_host(objective.anchor)
        elif objective.rates is not None:
            down, up = (members(system, rates)[:, None] for rates in objective.rates)
            self._cost = np.r_[np.zeros(n), -1.0]
        elif (terms := objective.prices or objective.softness) is not None:
            values = members(system, terms)
            soft = np.flatnonzero((values > 0) & (values < math.inf))
            down = up = -np.eye(size)[:, soft]
            if objective.prices is not None:
                self._cost = np.r_[np.zeros(n), values[soft]]
            else:
                self._fit = (
                    np.c_[np.zeros((len(soft), n)), np.diag(values[soft] ** -0.5)],
                    0.0 * soft,
                )
        moves = down.any(axis=1) | up.any(axis=1)
        extra = up.shape[1]
        self._member = np.r_[np.arange(size), np.flatnonzero(moves)]
        shifts = np.eye(n + extra)[n:] if objective.prices is not None else np.zeros((0, n + extra))
        self.polytope = Polytope(
            np.r_[np.c_[G, up], np.c_[G, -down][moves], shifts],
            np.r_[np.where(moves, -math.inf, low), low[moves], np.zeros(len(shifts))],
            np.r_[high, np.full(moves.sum() + len(shifts), math.inf)],
            np.r_[space.to_host(x), np.zeros(extra)],
            poll,
        )

    def least(self, cost: Array | None = None) -> Solution:
        """Minimise the objective, or from where that ended, another cost."""
        cost = self._cost if cost is None else self._system.space.to_host(cost)
        return self.polytope.least(cost, self._fit)

    def parts(self, found: Solution) -> tuple[Array, Array]:
        """Return x, and this rank's multipliers for its unit rows, on the system's device."""
        system = self._system
        p, n = self._system.operator.shape
        y = np.bincount(self._member, found.y[: len(self._member)])[n + self._first :][:p]
        return system.space.asarray(found.z[:n]), system.space.asarray(y)


def in_float32(system: System, x: Array) -> Array:
    """Return a float32 point near x that meets the rows as well as one can be found to.

    Rounding each variable alone can miss a row by more than tol. So they are rounded in turn, each
    making up for those before it, which is Babai's nearest plane, from many nearby starts.
    """
    G, low, high, _ = on_host(system)
    x = system.space.to_host(x)
    start = x.astype(np.float32).astype(float)
    values = G @ x
    ulps = np.spacing(np.maximum(abs(start), 1e-3 * abs(start).max()).astype(np.float32)).astype(
        float
    )
    tight = np.minimum(values - low, high - values) < 4 * abs(G) @ ulps
    B = np.r_[G[tight] * ulps, 1e-2 * ulps.min() * np.eye(len(x))]
    order = np.argsort(np.linalg.norm(B, axis=0))
    rng = np.random.default_rng(0)
    Q, R = np.linalg.qr(B[:, order])
    away = (
        rng.normal(size=(len(x), _ROUNDING_TRIALS))
        * np.geomspace(0.01, 40, _ROUNDING_TRIALS)
        * 1e-2
        * ulps.min()
    )
    wanted = Q.T @ np.r_[np.tile((G @ (x - start))[tight][:, None], _ROUNDING_TRIALS), away]
    steps = np.zeros_like(wanted)
    for j in reversed(range(len(x))):
        steps[j] = np.round((wanted[j] - R[j] @ steps) / R[j, j])
    steps = np.c_[steps[np.argsort(order)], rng.integers(-2, 3, (len(x), _ROUNDING_TRIALS))]
    points = (start + steps.T * ulps).astype(np.float32).astype(float)
    missed = np.maximum(low - points @ G.T, points @ G.T - high)
    missed[:, : len(x)] *= np.where(missed[:, : len(x)] > 0, 1e6, 0.0)  # Bounds must hold exactly.
    return system.space.asarray(points[np.maximum(missed.max(axis=1), 0.0).argmin()])
