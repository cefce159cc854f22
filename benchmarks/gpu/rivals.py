"""The GPU peers. Each function sets up off the clock, and returns the timed call, which gives x."""

from __future__ import annotations

import time

import numpy as np
from scipy import sparse

from gpu.device import put
from judges import Arrays
from peers import TOL, Run, unit_rows


def suppy(w: Arrays, limit: float) -> Run:
    import cupy
    from suppy.feasibility import ExtrapolatedLandweberHyperslab

    A, lower, upper, lo, hi = map(put, unit_rows(w))
    method = ExtrapolatedLandweberHyperslab(A, lower, upper, relaxation=1.9)

    def run() -> np.ndarray:
        x, deadline = cupy.zeros(A.shape[1]).clip(lo, hi), time.perf_counter() + limit
        while time.perf_counter() < deadline:
            for _ in range(5):
                x = cupy.minimum(cupy.maximum(method.project(x), lo), hi)
            activity = A @ x
            if float(cupy.maximum(activity - upper, lower - activity).max()) <= TOL:
                break
        return x.get()

    return run


def mpax(w: Arrays, limit: float) -> Run:
    """It takes equations and lower sides, so a row with two sides is stated twice.

    It has no time limit, and also waits for its dual residual and gap to reach the tolerance.
    """
    import jax

    jax.config.update("jax_enable_x64", True)
    from jax.experimental.sparse import BCOO
    from mpax import create_lp, r2HPDHG

    A, lower, upper, lo, hi = unit_rows(w)
    equal = lower == upper
    above, below = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    is_sparse = sparse.issparse(A)
    G = (sparse.vstack if is_sparse else np.vstack)([A[above], -A[below]])
    convert = BCOO.from_scipy_sparse if is_sparse else jax.numpy.asarray
    cost, h = np.zeros(A.shape[1]), np.r_[lower[above], -upper[below]]
    program = create_lp(cost, convert(A[equal]), lower[equal], convert(G), h, lo, hi, is_sparse)
    solver = r2HPDHG(eps_abs=TOL, eps_rel=1e-12)
    solve = jax.jit(lambda: solver.optimize(program).primal_solution).lower().compile()
    return lambda: np.asarray(solve())
