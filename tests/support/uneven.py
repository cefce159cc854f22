"""Planted systems with uneven columns, big-M rows, duplicates and dense rows.

All the data are small integers times powers of two, so the planted answers hold exactly.
"""

import numpy as np
from scipy import sparse

import linfeas_gpu as lf

TRAITS = ("scales", "big_m", "duplicates", "dense", "equations")


def uneven(seed, rows, feasible, traits=TRAITS):
    """Return a problem. If it is infeasible, that is by a sum of some twenty of its rows."""
    rng = np.random.default_rng(seed)
    n = rows // int(rng.choice([2, 4, 10]))
    per_row = int(rng.integers(3, 9))
    x = rng.integers(-64, 65, n) / 8
    A = _rows(rng, rows, n, per_row)
    if "big_m" in traits:
        gated = rng.choice(rows, rows // 50, replace=False)
        gates = rng.integers(0, n // 20, len(gated))
        A = A + sparse.csr_array((np.full(len(gated), -(2.0**13)), (gated, gates)), A.shape)
    if "dense" in traits:
        A = sparse.vstack([A, rng.integers(-4, 5, (3, n)).astype(float)], format="csr")
    if "duplicates" in traits:
        A = sparse.vstack([A, 4 * A[rng.choice(rows, rows // 10)]], format="csr")

    p = A.shape[0]
    upper = A @ x + rng.integers(1, 17, p) / 16
    lower = np.where(rng.random(p) < 0.2, A @ x - rng.integers(1, 17, p) / 16, -np.inf)
    if "equations" in traits:
        fixed = rng.choice(p, n // 10, replace=False)
        lower[fixed] = upper[fixed] = (A @ x)[fixed]
    if not feasible:
        y = np.zeros(p)
        y[rng.choice(rows, 20, replace=False)] = rng.integers(1, 5, 20)
        A = sparse.vstack([A, -(y @ A)[None]], format="csr")
        upper = np.r_[upper, -(y @ upper) - 1]
        lower = np.r_[lower, -np.inf]

    bounds = np.c_[x - rng.integers(1, 80, n), x + rng.integers(1, 80, n)]
    bounds[rng.random(n) < 0.3] = -np.inf, np.inf
    scales = 2.0 ** rng.integers(-10, 11, n) if "scales" in traits else np.ones(n)
    return lf.Problem(A * scales, upper, lower=lower, bounds=bounds / scales[:, None])


def _rows(rng, p, n, per_row):
    columns = rng.integers(0, n, (p, per_row))
    values = rng.integers(1, 9, (p, per_row)) * rng.choice([-0.25, 0.25], (p, per_row))
    rows = np.repeat(np.arange(p), per_row)
    return sparse.csr_array((values.ravel(), (rows, columns.ravel())), (p, n))
