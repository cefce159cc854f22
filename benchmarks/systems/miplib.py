"""LP relaxations of real MIPLIB models, under a budget near their least cost, and HiGHS on the same
question.

Needs NumPy, SciPy, highspy 1.16 and highspy-extras (for HiPO, HiGHS's newer interior-point method).
"""

from __future__ import annotations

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
    "neos-3352863-ancoa": 27300.428219,
    "nsrand-ipx": 48880.0,
    "planar150_s": 565068.0,
    "square23": 8.333333,
    "supportcase34": 72.664116,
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
