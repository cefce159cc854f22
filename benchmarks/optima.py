"""The questions with an optimum put to HiGHS, for the benchmarks and the tests."""

import numpy as np
from scipy import sparse

from judges import Arrays, row_norms
from peers import highs_model

INF = np.inf


def _optimum(w, cost, hessian=None, **options):
    """Return the least cost: infinity if infeasible, -infinity if unbounded, NaN if unknown."""
    if options.pop("clarabel", False):
        return _by_clarabel(w, cost, hessian)
    highs = highs_model(w, **options)
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    if hessian is not None:
        used = np.flatnonzero(hessian)
        highs.passHessian(
            len(cost), len(used), 1, np.r_[0, np.cumsum(hessian != 0)], used, hessian[used]
        )
    highs.run()
    status = highs.modelStatusToString(highs.getModelStatus())
    known = {"Optimal": highs.getObjectiveValue(), "Infeasible": INF, "Unbounded": -INF}
    if status not in known and hessian is not None:
        return _by_clarabel(w, cost, hessian)
    return known.get(status, np.nan)


def _by_clarabel(w, cost, hessian):
    """HiGHS's method for quadratic objectives is often a few percent out on badly scaled rows."""
    import clarabel

    w, settings = _with_bounds_as_rows(w), clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_feas = False, 1e-12, 1e-11
    equal = w.lower == w.upper
    high, low = (np.isfinite(side) & ~equal for side in (w.upper, w.lower))
    A, b = (
        sparse.vstack([w.A[equal], w.A[high], -w.A[low]], format="csc"),
        np.r_[w.upper[equal], w.upper[high], -w.lower[low]],
    )
    cones = [
        clarabel.ZeroConeT(int(equal.sum())),
        clarabel.NonnegativeConeT(int(high.sum() + low.sum())),
    ]
    found = clarabel.DefaultSolver(
        sparse.diags_array(hessian, format="csc"), cost, A, b, cones, settings
    ).solve()
    if str(found.status).endswith("Solved") and abs(found.obj_val) < 4e-10:  # It cannot close at 0.
        return 0.0
    return {"Solved": found.obj_val, "PrimalInfeasible": INF}.get(str(found.status), np.nan)


def least(w, cost, **options):
    """HiGHS's presolve can take an unbounded problem for an infeasible one."""
    return _optimum(w, cost, **{"presolve": "off"} | options)


def _with_bounds_as_rows(w):
    n = len(w.lo)
    A = sparse.vstack([sparse.csr_array(w.A), sparse.eye_array(n)], format="csr")
    return Arrays(A, np.r_[w.lower, w.lo], np.r_[w.upper, w.hi], np.full(n, -INF), np.full(n, INF))


def tighten(w, upper, lower, **options):
    A, (p, n) = sparse.csr_array(w.A), w.A.shape
    upper, lower = np.broadcast_to(upper, p) * 1.0, np.broadcast_to(lower, p) * 1.0
    split = np.flatnonzero((upper + lower > 0) & np.isfinite(w.lower))
    first = np.where(upper + lower > 0, -INF, w.lower)
    rows = sparse.block_array([[A, upper[:, None]], [A[split], -lower[split, None]]], format="csr")
    sides = np.r_[first, w.lower[split]], np.r_[w.upper, np.full(len(split), INF)]
    lifted = Arrays(rows, *sides, np.r_[w.lo, -INF], np.r_[w.hi, INF])
    return -_optimum(lifted, np.r_[np.zeros(n), -1.0], **options)


def center(w, flat=(), **options):
    """The margin once the ends in `flat` are equations."""
    w, p = _with_bounds_as_rows(w), len(w.lower)
    for member in flat:
        i = member.position + p * (member.kind == "bound")
        w.lower[i] = w.upper[i] = (w.upper if member.side == "upper" else w.lower)[i]
    rates = row_norms(w.A) * (w.lower < w.upper) * (np.isfinite(w.lower) | np.isfinite(w.upper))
    return tighten(w, rates, rates, **options) if rates.any() else 0.0


def repair(w, weights, bound_weights=INF, norm=1, **options):
    p, n = w.A.shape
    weights = np.broadcast_to(weights, p)
    if np.isfinite(bound_weights).any():
        w, weights = _with_bounds_as_rows(w), np.r_[weights, np.broadcast_to(bound_weights, n)]
    soft = np.flatnonzero(np.isfinite(weights))
    shifts = sparse.eye_array(len(weights), format="csc")[:, soft]
    A = sparse.hstack([sparse.csr_array(w.A), shifts, -shifts], format="csr")
    lifted = Arrays(
        A, w.lower, w.upper, np.r_[w.lo, [0] * 2 * len(soft)], np.r_[w.hi, [INF] * 2 * len(soft)]
    )
    cost = np.r_[np.zeros(n), weights[soft], weights[soft]]
    if norm == 1:
        return _optimum(lifted, cost, **options)
    return np.sqrt(np.maximum(0.0, _optimum(lifted, 0 * cost, 2 * cost**2, **options)))


def project(w, point, **options):
    moved = w.A @ point
    shifted = Arrays(w.A, w.lower - moved, w.upper - moved, w.lo - point, w.hi - point)
    return np.sqrt(
        np.maximum(0.0, _optimum(shifted, 0 * point, np.full(len(point), 2.0), **options))
    )


def wrong_side(optimum, truth, slack=1e-5):
    """Whether the value or the bound is past the true optimum."""
    sense = 1 if optimum.question in ("tighten", "center", "greatest") else -1
    slack *= 1 + (abs(truth) if np.isfinite(truth) else 0)
    return (
        sense * optimum.value > sense * truth + slack
        or sense * optimum.bound < sense * truth - slack
    )
