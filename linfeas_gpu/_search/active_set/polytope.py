"""The primal active-set method, for a linear or a least-squares objective on ``G z <= h``.

Equations are eliminated once, by the SVD, so repeated ones do no harm. Each step factors the
working rows afresh, by QR, so no error builds up. For a linear objective this is the simplex
method, and Bland's rule takes over wherever steps stop moving.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from linfeas_gpu._device.place.space import Array

_RANK = 1e-12
_PIVOT = 1e-10
_ROUNDING = 1e-13
RANK_TOLERANCE = 1e-14  # of a least-squares matrix


class Solution(NamedTuple):
    z: Array
    y: Array  # a multiplier for each row of the caller's G: positive at its high side
    ray: Array | None = None  # along which the objective falls for ever
    refuted: bool = False  # whether y is a Farkas vector instead


def equilibrated(G: Array) -> tuple[Array, Array]:
    """Return scales that give G's columns like sizes, and its rows the length 1."""
    used = G != 0
    columns = np.ones(G.shape[1])
    used &= (used.sum(axis=1) > 1)[:, None]  # A bound says nothing of its variable's unit.
    logs = np.log2(abs(np.where(used, G, 1.0)))
    of_columns = 0 * columns
    for _ in range(4):
        of_rows = ((logs - of_columns) * used).sum(axis=1) / np.maximum(used.sum(axis=1), 1)
        of_columns = ((logs - of_rows[:, None]) * used).sum(axis=0) / np.maximum(
            used.sum(axis=0), 1
        )
    columns = 2.0 ** -np.round(of_columns)
    lengths = np.linalg.norm(G * columns, axis=1)
    return 1 / np.where(lengths > 0, lengths, 1.0), columns


class Polytope:
    """``low <= G z <= high``. Each objective starts from where the last one ended."""

    def __init__(
        self, G: Array, low: Array, high: Array, z: Array, poll: Callable[[], None]
    ) -> None:
        self._rows, self._columns = rows, columns = equilibrated(G)
        G = G * rows[:, None] * columns
        low = low * rows
        high = high * rows
        self._poll = poll
        self.steps = 0
        self._equations = equations = np.flatnonzero(low == high)
        U, values, Vt = np.linalg.svd(G[equations])
        rank = int((values > _RANK * max(1.0, values.max(initial=0))).sum())
        self._inverse = Vt[:rank].T / values[:rank] @ U[:, :rank].T
        self._basis = Vt[rank:].T
        self._E = G[equations]
        self._e = high[equations]
        self._z = z / columns
        uppers, lowers = (np.flatnonzero(np.isfinite(v) & (low != high)) for v in (high, low))
        self._row = np.r_[uppers, lowers]
        self._sign = np.repeat([1.0, -1.0], [len(uppers), len(lowers)])
        self._G = G[self._row] * self._sign[:, None]
        self._h = np.r_[high[uppers], -low[lowers]]
        self._reduced = self._G @ self._basis
        self._working = list[int]()
        self._settle()
        self._dependent = U[:, rank:]

    def _settle(self) -> None:
        """Put z on the equations and the working rows, to the last bit that refinement gives."""
        working = self._working
        for _ in range(2):
            self._z = self._z + self._inverse @ (self._e - self._E @ self._z)
            if working:
                missed = self._h[working] - self._G[working] @ self._z
                self._z = self._z + self._basis @ np.linalg.lstsq(self._reduced[working], missed)[0]

    def entered(self) -> Solution:
        """Lower the largest violation to zero. Where it stays above, that gives a certificate."""
        clash = self._dependent @ (self._dependent.T @ (self._E @ self._z - self._e))
        if abs(clash).max(initial=0) > _ROUNDING * 100 * abs(self._e).max(initial=0):
            return self._solution(0 * self._h, clash)._replace(refuted=True)
        slack = self._h - self._G @ self._z
        size = self._basis.shape[1]
        if (worst := -slack.min(initial=0)) <= 0:
            return self._solution(0 * self._h, 0 * clash)
        G = np.block([[self._reduced, -np.ones((len(slack), 1))], [np.zeros(size), -1.0]])
        cost = np.r_[np.zeros(size), 1.0]
        working: list[int] = []
        u, y, _ = self._descend(G, np.r_[slack + worst, worst], working, cost, None)
        self._z = self._z + self._basis @ u[:-1]
        y = y[:-1]
        inside = len(slack) in working or worst + u[-1] <= _ROUNDING * (abs(self._h) @ y + worst)
        return self._solution(y, -(y @ self._G) @ self._inverse)._replace(refuted=not inside)

    def least(self, cost: Array | None, fit: tuple[Array, Array] | None = None) -> Solution:
        """Minimise ``cost @ z``, or ``||W z - d||^2 / 2`` for a `fit` (W, d), from inside."""
        W = None if fit is None else fit[0] * self._columns
        for _ in range(1 if fit is None else 2):  # The second round mends the first's rounding.
            reduced = None if fit is None else (W @ self._basis, fit[1] - W @ self._z)
            slack = np.maximum(self._h - self._G @ self._z, 0.0)
            pull = None if cost is None else cost * self._columns
            size = 0.0 if pull is None else float(np.linalg.norm(pull))
            u, y, ray = self._descend(
                self._reduced,
                slack,
                self._working,
                None if pull is None else pull @ self._basis,
                reduced,
                size,
            )
            self._z = self._z + self._basis @ u
            self._settle()
        pull = pull if fit is None else (W @ self._z - fit[1]) @ W
        found = self._solution(y, -(pull + y @ self._G) @ self._inverse)
        return found if ray is None else found._replace(ray=self._columns * (self._basis @ ray))

    def _solution(self, of_ends: Array, of_equations: Array) -> Solution:
        y = np.bincount(self._row, of_ends * self._sign, len(self._rows)).astype(float)
        y[self._equations] = of_equations
        y[abs(y) < 1e-14 * abs(y).max(initial=0)] = 0.0
        return Solution(self._z * self._columns, y * self._rows)

    def _descend(
        self,
        G: Array,
        slack: Array,
        working: list[int],
        cost: Array,
        fit: tuple[Array, Array] | None,
        size: float = 1.0,
    ) -> tuple[Array, Array, Array | None]:
        """Move from u = 0 within ``G u <= slack``. Return u, the multipliers, and any ray."""
        u = np.zeros(G.shape[1])
        y = 0 * slack
        slack = slack.copy()
        stalls = 0
        lowest = False
        for _ in range(100 + 20 * sum(G.shape)):
            self._poll()
            self.steps += 1
            Q, R = np.linalg.qr(G[working].T, "complete")
            count = len(working)
            Z = Q[:, len(working) :]
            if fit is None:
                gradient = cost
                move = -Z @ (cost @ Z)
                longest = math.inf
                lowest = bool(np.linalg.norm(move) <= _RANK * size)
            else:
                residual = fit[1] - fit[0] @ u
                gradient = -residual @ fit[0]
                move = Z @ fitted(fit[0] @ Z, residual)
                longest = 1.0
            if lowest or not move.any():
                weights = np.linalg.solve(R[:count], -(gradient @ Q[:, :count]))
                y[:], y[working] = 0.0, np.maximum(weights, 0.0)
                wrong = np.flatnonzero(
                    weights < -_ROUNDING * max(abs(weights).max(initial=0), size)
                )
                if not len(wrong) or stalls > 50 + 4 * len(G):
                    break
                bland = min(wrong, key=working.__getitem__)
                del working[bland if stalls > len(u) else int(weights.argmin())]
                lowest = False
                continue
            rates = G @ move
            rates[working] = 0.0
            blocking = np.flatnonzero(rates > _PIVOT * np.linalg.norm(move))
            steps = slack[blocking] / rates[blocking]
            if (step := min(steps.min(initial=math.inf), longest)) == math.inf:
                return u, y, move
            lowest = step == longest
            stalls = 0 if step > 0 and step != longest else stalls + 1
            if not lowest:
                tied = blocking[steps <= step * (1 + _ROUNDING)]
                working.append(int(tied[0 if stalls > len(u) else rates[tied].argmax()]))
            u = u + step * move
            before = slack
            slack = slack - step * rates
            slack[slack < _ROUNDING * before] = 0.0
        return u, y, None


def fitted(W: Array, d: Array, rank_tolerance: float = RANK_TOLERANCE) -> Array:
    """Return some least-squares solution, whatever the units of W's rows and columns.

    The rank is judged with both equilibrated. Householder's QR then bears heavy rows if they come
    first and the columns are pivoted.
    """
    from scipy.linalg import qr, solve_triangular

    z = np.zeros(W.shape[1])
    if not W.any():
        return z
    rows, columns = equilibrated(W)
    R, pivots = qr(W * rows[:, None] * columns, mode="r", pivoting=True, check_finite=False)
    chosen = pivots[
        : np.count_nonzero(abs(R.diagonal()) > rank_tolerance * max(W.shape) ** 0.5 * abs(R[0, 0]))
    ]
    order = np.argsort(-abs(W * columns).max(axis=1))
    Q, R, pivots = qr(
        (W * columns)[order][:, chosen], mode="economic", pivoting=True, check_finite=False
    )
    z[chosen[pivots]] = solve_triangular(R, d[order] @ Q, check_finite=False)
    return z * columns
