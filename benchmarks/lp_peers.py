"""LP solvers on a linear program. Each sets up off the clock, in a process that can be ended."""

import math
import multiprocessing
import time

import numpy as np
from scipy import sparse

from common import peer_result
from peers import highs_model


def _highs(method, w, cost, limit):
    highs = highs_model(w, solver=method, run_crossover="off", time_limit=limit)
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)

    def run():
        highs.run()
        return highs.modelStatusToString(highs.getModelStatus()) in ("Optimal", "Infeasible")

    return run


def _clp(w, cost, limit):
    from cylp.cy import CyClpSimplex, CyCoinPackedMatrix

    A = w.A.tocoo()
    # A zero in the last corner gives the matrix its shape.
    rows, columns = (
        np.int32(np.r_[v, size - 1]) for v, size in zip(A.coords, A.shape, strict=True)
    )
    matrix = CyCoinPackedMatrix(True, rows, columns, np.r_[A.data, 0.0])
    clp = CyClpSimplex()
    clp.logLevel = 0
    lo, hi, lower, upper = (end.clip(-1e30, 1e30) for end in (w.lo, w.hi, w.lower, w.upper))
    clp.loadProblem(matrix, lo, hi, cost, lower, upper)
    return lambda: clp.initialSolve() in ("optimal", "primal infeasible")


def _piqp(w, cost, limit):
    import piqp

    equal = w.lower == w.upper
    A, G = (sparse.csc_matrix(w.A[rows]) for rows in (equal, ~equal))
    P = sparse.csc_matrix((len(cost), len(cost)))
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_rel = 1e-6

    def run():  # Its set-up orders the factorisation, which is part of any solver's work.
        solver.setup(P, cost, A, w.upper[equal], G, w.lower[~equal], w.upper[~equal], w.lo, w.hi)
        return solver.solve() in (piqp.PIQP_SOLVED, piqp.PIQP_PRIMAL_INFEASIBLE)

    return run


def _set_up(name, *arguments):
    if name in ("HiPO", "HiGHS simplex"):
        return _highs("hipo" if name == "HiPO" else "simplex", *arguments)
    return {"Clp": _clp, "PIQP": _piqp}[name](*arguments)


def _timed(name, w, cost, limit, pipe):
    run = _set_up(name, w, np.zeros(w.A.shape[1]) if cost is None else cost, limit)
    pipe.send("ready")
    start = time.perf_counter()
    has_ended = run()
    pipe.send(time.perf_counter() - start if has_ended else math.inf)


def peer_seconds(name, case, w, cost, limit):
    """Return the seconds to an optimum or a refutation; or infinity, if that takes over `limit`."""

    def measured():
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["lp_peers"])
        ours, theirs = context.Pipe()
        process = context.Process(target=_timed, args=(name, w, cost, limit, theirs))
        process.start()
        theirs.close()
        try:
            ours.recv()
            return ours.recv() if ours.poll(limit) else math.inf
        finally:
            process.kill()
            process.join()

    return peer_result(f"{name}: {case}", measured)
