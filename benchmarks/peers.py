"""The solvers under comparison. Each function sets up off the clock and returns the timed call.

Imports are local: OR-Tools and highspy each bundle HiGHS, and cannot share a process.
"""

from __future__ import annotations

import functools
import time
from collections.abc import Callable

import numpy as np
from scipy import optimize, sparse

from common import without_highs
from judges import Arrays, row_norms

TOL = 1e-6
LIMIT = 30.0
THREADS = 2
Run = Callable[[], np.ndarray]


def unit_rows(w: Arrays) -> Arrays:
    norms = row_norms(w.A)
    keep = np.flatnonzero(norms)
    scale = 1 / norms[keep]
    A = sparse.diags_array(scale) @ w.A[keep]
    if sparse.issparse(A):
        A.sort_indices()
    return Arrays(A, w.lower[keep] * scale, w.upper[keep] * scale, w.lo, w.hi)


def _violations(w: Arrays, x: np.ndarray) -> np.ndarray:
    activity = w.A @ x
    return activity - activity.clip(w.lower, w.upper)


def linfeas(w: Arrays) -> Run:
    import linfeas_gpu as lf

    without_highs()
    bounds = optimize.Bounds(w.lo, w.hi)
    return lambda: lf.solve(w.A, w.upper, lower=w.lower, bounds=bounds, time_limit=LIMIT).x


def suppy(w: Arrays) -> Run:
    from suppy.feasibility import ExtrapolatedLandweberHyperslab

    w = unit_rows(w)
    method = ExtrapolatedLandweberHyperslab(w.A, w.lower, w.upper, relaxation=1.9)

    def run() -> np.ndarray:
        x, deadline = np.zeros(w.A.shape[1]).clip(w.lo, w.hi), time.perf_counter() + LIMIT
        while time.perf_counter() < deadline:
            for _ in range(5):
                x = method.project(x).clip(w.lo, w.hi)
            if abs(_violations(w, x)).max() <= TOL:
                break
        return x

    return run


def pdlp(w: Arrays, whole: bool = False) -> Run:
    """The call gives x, or else the `whole` result."""
    from ortools.pdlp import solvers_pb2
    from ortools.pdlp.python import pdlp as engine

    w = unit_rows(w)
    program = engine.QuadraticProgram()
    program.objective_vector = np.zeros(w.A.shape[1])
    program.constraint_matrix = sparse.csc_matrix(w.A)
    program.constraint_lower_bounds, program.constraint_upper_bounds = w.lower, w.upper
    program.variable_lower_bounds, program.variable_upper_bounds = w.lo, w.hi
    options = solvers_pb2.PrimalDualHybridGradientParams(num_threads=THREADS)
    stop = options.termination_criteria
    stop.time_sec_limit, stop.optimality_norm = LIMIT, solvers_pb2.OPTIMALITY_NORM_L_INF
    detail = stop.detailed_optimality_criteria
    detail.eps_optimal_primal_residual_absolute = TOL
    detail.eps_optimal_primal_residual_relative = 0.0
    detail.eps_optimal_dual_residual_absolute = detail.eps_optimal_dual_residual_relative = np.inf
    detail.eps_optimal_objective_gap_absolute = detail.eps_optimal_objective_gap_relative = np.inf
    run = functools.partial(engine.primal_dual_hybrid_gradient, program, options)
    return run if whole else lambda: run().primal_solution


def highs_model(w: Arrays, **options: object):
    """Return a silent HiGHS instance that holds the constraints and a zero objective."""
    import highspy

    A, model, solver = sparse.csc_array(w.A), highspy.HighsLp(), highspy.Highs()
    model.num_row_, model.num_col_ = A.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = np.zeros(A.shape[1]), w.lo, w.hi
    model.row_lower_, model.row_upper_ = w.lower, w.upper
    matrix = model.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = A.indptr, A.indices, A.data
    for name, value in {"output_flag": False, **options}.items():
        if solver.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refuses {name}={value}: HiPO needs highspy-extras")
    solver.passModel(model)
    return solver


def highs(w: Arrays) -> Run:
    options = {"solver": "hipo", "run_crossover": "off", "time_limit": LIMIT, "threads": THREADS}
    solver = highs_model(unit_rows(w), primal_feasibility_tolerance=TOL, **options)

    def run() -> np.ndarray:
        solver.clearSolver()
        solver.run()
        return np.array(solver.getSolution().col_value)

    return run


def lbfgsb(w: Arrays) -> Run:
    w = unit_rows(w)
    free = np.isinf(w.lo).all() and np.isinf(w.hi).all()

    class Done(Exception):
        pass

    def run() -> np.ndarray:
        deadline = time.perf_counter() + LIMIT

        def proximity(x: np.ndarray) -> tuple[float, np.ndarray]:
            r = _violations(w, x)
            if abs(r).max() <= TOL or time.perf_counter() > deadline:
                raise Done(x.copy())
            return r @ r / 2, w.A.T @ r

        try:
            return optimize.minimize(
                proximity,
                np.zeros(w.A.shape[1]),
                jac=True,
                method="L-BFGS-B",
                bounds=None if free else optimize.Bounds(w.lo, w.hi),
                options={"ftol": 0, "gtol": 0, "maxiter": 10**6, "maxfun": 10**6},
            ).x
        except Done as done:
            return done.args[0]

    return run


SOLVERS = {"linfeas": linfeas, "SupPy": suppy, "PDLP": pdlp, "HiGHS": highs, "L-BFGS-B": lbfgsb}
