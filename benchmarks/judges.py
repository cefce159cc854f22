"""The judges of an answer. They share no code with the library; the tests use them too.

A problem here is anything with host arrays `A`, `lower`, `upper`, `lo` and `hi`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse


class Arrays(NamedTuple):
    A: Any
    lower: np.ndarray
    upper: np.ndarray
    lo: np.ndarray
    hi: np.ndarray

    @classmethod
    def of(cls, problem: Any) -> Arrays:
        return cls(problem.A, problem.lower, problem.upper, problem.lo, problem.hi)


def row_norms(A: Any) -> np.ndarray:
    squares = A.multiply(A).sum(axis=1) if sparse.issparse(A) else np.einsum("ij,ij->i", A, A)
    return np.sqrt(np.asarray(squares, dtype=np.float64).ravel())


def max_distance(w: Any, x: Any) -> float:
    """The largest Euclidean distance from x to one constraint, in float64."""
    x = np.asarray(x, dtype=np.float64)
    if not np.isfinite(x).all():
        return np.inf
    ax, norms = w.A @ x, row_norms(w.A)
    rows = np.maximum(w.lower - ax, ax - w.upper) / np.where(norms > 0, norms, 1.0)
    return float(max(0.0, rows.max(initial=0.0), np.maximum(w.lo - x, x - w.hi).max()))


def satisfies(w: Any, x: Any, tol: float = 1e-6) -> bool:
    """Whether x is within the bounds, near each row, and meets it in the row's own units."""
    resolution, x = np.finfo(x.dtype).eps, np.asarray(x, dtype=np.float64)
    if not (np.isfinite(x).all() and (w.lo <= x).all() and (x <= w.hi).all()):
        return False
    ax = w.A @ x
    violation = np.maximum(0.0, np.maximum(w.lower - ax, ax - w.upper))
    side = np.where(violation > 0, abs(np.where(ax > w.upper, w.upper, w.lower)), 0.0)
    norms = row_norms(w.A)
    near = violation <= np.maximum(tol * np.where(norms > 0, norms, 1.0), 1e-15 * side)
    met = violation <= tol * np.maximum(1.0, side) + 4 * resolution * (abs(w.A) @ abs(x))
    return bool((near & met).all())


def refutes(w: Any, y: Any, x: Any) -> bool:
    """Whether the Farkas vector y, returned with the point x, proves infeasibility."""
    y = np.asarray(y, dtype=np.float64)
    limit = y * np.where(y > 0, w.upper, np.where(y < 0, w.lower, 0.0))
    if not np.isfinite(limit).all():
        return False
    z = w.A.T @ y
    side = np.where(z > 0, w.lo, np.where(z < 0, w.hi, 0.0))
    open_side = ~np.isfinite(side)
    floor, left = z * np.where(open_side, 0.0, side), abs(z) * open_side
    norms = row_norms(w.A)
    unit_rows = sparse.diags_array(1 / np.where(norms > 0, norms, 1.0)) @ w.A
    small = left <= 1e-9 * np.linalg.norm(y * norms) * row_norms(unit_rows.T)
    noise = 1e-13 * (abs(limit).sum() + abs(floor).sum()) + 100 * left @ np.maximum(1, abs(x))
    return bool(small.all() and floor.sum() - limit.sum() > noise)


def with_conflict(w: Any, seed: int, gap: float, rows: int = 50) -> Arrays:
    """Add a row that contradicts a positive combination of others, by the distance `gap`."""
    rng = np.random.default_rng(seed)
    norms = row_norms(w.A)
    chosen = rng.choice(np.flatnonzero((norms > 0) & np.isfinite(w.upper)), rows, replace=False)
    weights = rng.uniform(0.5, 1.5, rows) / norms[chosen]
    row = weights @ w.A[chosen]
    side = weights @ w.upper[chosen] + gap * np.linalg.norm(row)
    if sparse.issparse(w.A):
        A = sparse.vstack([w.A, sparse.csr_array(-row[None])], format="csr")
    else:
        A = np.vstack([w.A, -row])
    return Arrays(A, np.r_[w.lower, -np.inf], np.r_[w.upper, -side], w.lo, w.hi)


def judged(w, result) -> str:
    """Return the verdict if the judges accept its evidence."""
    if result.status == "undecided":
        return "undecided"
    true = satisfies(w, result.x) if result.success else refutes(w, result.certificate, result.x)
    return str(result.status) if true else "FALSE"
