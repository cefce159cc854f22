"""LP relaxations of real MIPLIB models, under a budget near their least cost, and HiGHS on the same
question.

Needs NumPy, SciPy, highspy 1.16 and highspy-extras (for HiPO, HiGHS's newer interior-point method).
"""

from __future__ import annotations

import time
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse

from judges import Arrays
from systems.families import system

# The least cost of each model without integrality, as h-g-s/cbc-test-set lists it.
LEAST_COST = {
    "atlanta-ip": 81.243201,
    "blp-ar98": 5891.22658,
    "bppc6-02": 108.34,
    "ci-s4": 4.963809,
    "cmflsp50-24-8-8": 54633108.509347,
    "core4872-1529": 1509.718561,
    "ds": 57.234565,
    "dws012-03": 1469.6,
    "gmut-77-40": -14173396.636852,
    "leo2": 386421293.208919,
    "mzzv42z": -21622.998481,
    "n3div36": 114333.374741,
    "nursesched-sprint02": 54.416667,
    "proteindesign122trx11p8": 1720.461105,
    "reblock420": -886535897.522137,
    "satellites3-25": -39.0,
    "snp-02-004-104": 548044802.97507,
    "t1717": 134531.021428,
    "tbfp-network": 23.261535,
    "uccase7": 26527.789654,
}


def _quiet() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def read(path: Path) -> tuple[Arrays, np.ndarray, float]:
    """A model's constraints, its costs and the constant in its objective."""
    reader = _quiet()
    reader.readModel(str(path))
    lp = reader.getLp()
    A = sparse.csc_array(
        (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_), (lp.num_row_, lp.num_col_)
    )
    sides = map(np.array, (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_))
    return system(A, *sides), np.array(lp.col_cost_), lp.offset_


def with_budget(model: Arrays, cost: np.ndarray, least: float, spare: float) -> Arrays:
    """Add the row cost @ x <= least + spare * |least|. There is a solution if spare is positive."""
    A = sparse.vstack([model.A, sparse.csr_array(cost[None])])
    return system(
        A,
        np.r_[model.lower, -np.inf],
        np.r_[model.upper, least + spare * abs(least)],
        model.lo,
        model.hi,
    )


def highs_seconds(
    system: Arrays, cost: np.ndarray | None, limit: float, solvers=("hipo", "simplex")
) -> float:
    """Seconds for the faster of the simplex method and HiPO to finish, or limit. No crossover is
    asked for."""
    lp, A = highspy.HighsLp(), system.A.tocsc()
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_ = np.zeros(A.shape[1]) if cost is None else cost
    lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_ = (
        system.lower,
        system.upper,
        system.lo,
        system.hi,
    )
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    for solver in solvers:
        highs = _quiet()
        for option, value in (("solver", solver), ("run_crossover", "off"), ("time_limit", limit)):
            if highs.setOptionValue(option, value) != highspy.HighsStatus.kOk:
                # Otherwise the simplex method would run under HiPO's name.
                raise RuntimeError(f"HiGHS refuses {option}={value}: see the `peers` extra")
        highs.passModel(lp)
        start = time.perf_counter()
        highs.run()
        if highs.getModelStatus() in (
            highspy.HighsModelStatus.kOptimal,
            highspy.HighsModelStatus.kInfeasible,
        ):
            limit = min(limit, time.perf_counter() - start)
    return limit
