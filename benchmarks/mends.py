"""Repairs and explanations: python benchmarks/mends.py SHARED [PART ...]

A part is vertices, energy or integer. SHARED holds the models, in infeasible/ and energy/.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import sparse

import linfeas_gpu as lf
import real
from common import SEEDS, describe_machine, header, row
from judges import Arrays
from limits import ENERGY, family
from peers import highs_model
from systems import integer_models


def moves_at_a_vertex(w):
    """Give each row a variable to either side, and let the simplex method minimise their sum."""
    p, n = w.A.shape
    units = sparse.eye_array(p)
    lo, hi = np.r_[w.lo, np.zeros(2 * p)], np.r_[w.hi, np.full(2 * p, np.inf)]
    highs = highs_model(Arrays(sparse.hstack([w.A, units, -units]), w.lower, w.upper, lo, hi))
    highs.changeColsCost(2 * p, np.arange(n, n + 2 * p), np.ones(2 * p))
    highs.run()
    return int(np.count_nonzero(np.array(highs.getSolution().col_value)[n:] > 1e-9))


def vertices(shared):
    header("rows shuffled", "status", "seconds", "moves", "at HiGHS's vertex")
    for path in sorted((shared / "infeasible").iterdir()):
        w = Arrays.of(lf.read(path))
        order = np.random.default_rng(SEEDS[0]).permutation(len(w.upper))
        w = w._replace(A=w.A[order], lower=w.lower[order], upper=w.upper[order])
        found = lf.repair(problem := real.problem(w), time_limit=20)
        assert lf.verify(problem, found)
        row(path.name, found.status, f"{found.seconds:.2g}", len(found.moves), moves_at_a_vertex(w))


def energy(shared):
    header("a budget 1% too low", "repair", "seconds", "moves")
    for name in ENERGY:
        found = lf.repair(real.problem(family(shared, name, 0.99)), time_limit=30)
        row(name, found.status, f"{found.seconds:.2g}", len(found.moves))


def integer(_):
    header("whole numbers", "seconds", "rows in the conflict", "irreducible", "moves")
    for name, build in integer_models.MODELS.items():
        why = lf.explain(build())
        first = why.conflicts[0]
        sizes = len(first.conflict), first.irreducible, len(why.repair.moves)
        row(name, f"{why.seconds:.2g}", *sizes)


if __name__ == "__main__":
    describe_machine(["highspy"])
    parts = {part.__name__: part for part in (vertices, energy, integer)}
    for name in sys.argv[2:] or parts:
        parts[name](Path(sys.argv[1]))
