"""Newton steps on a linear cost: its start, the bounds that it leaves out, and a budget row."""

import numpy as np
import pytest
from scipy import optimize, sparse

import linfeas_gpu as lf
from judges import judged, satisfies
from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.newton import interior_point, mehrotra
from linfeas_gpu._search.newton.progress import JamDetector, StallDetector, Step
from linfeas_gpu._search.presolve.implied import without_implied_bounds
from linfeas_gpu._search.presolve.reduction import Reduction
from linfeas_numpy._plain import PlainSparse
from support.systems import arrays, only_stages, problem, tuned
from systems.miplib import with_budget


def facilities(seed, sites=12, customers=60):
    """Each customer is served once, by open sites. The last variable adds up the large costs."""
    rng = np.random.default_rng(seed)
    each = sparse.eye_array(sites * customers)
    served = sparse.kron(np.ones((1, sites)), sparse.eye_array(customers))
    opened = sparse.kron(sparse.eye_array(sites), np.ones((customers, 1)))
    fares, rents = (1e4 * rng.random((1, size)) for size in (sites * customers, sites))
    A = sparse.block_array([[served, None, None], [each, -opened, None], [fares, rents, [[-1]]]])
    n = A.shape[1]
    upper = np.r_[np.ones(customers), np.zeros(sites * customers + 1)]
    lower = np.r_[np.ones(customers), np.full(sites * customers, -np.inf), 0]
    w = arrays(sparse.csr_array(A), upper, lower, 0, np.r_[np.ones(n - 1), np.inf])
    cost = 1.0 * (np.arange(n) == n - 1)
    rows = optimize.LinearConstraint(w.A, w.lower, w.upper)
    return w, cost, optimize.milp(cost, constraints=rows, bounds=optimize.Bounds(w.lo, w.hi)).fun


@pytest.fixture
def runs(monkeypatch):
    """Lists the method of each run of Newton steps on a cost, on a model that counts as large."""
    tuned(monkeypatch, "sizes.small", 0)
    seen, started = [], mehrotra.PredictorCorrector.started

    def noted(self, start):
        seen.extend([self] * (self._objective.cost is not None))
        return started(self, start)

    monkeypatch.setattr(mehrotra.PredictorCorrector, "started", noted)
    return seen


@pytest.mark.parametrize("seed", range(3))
def test_the_least_cost_is_found_once_and_not_again_after_presolve(runs, seed):
    w, cost, least = facilities(seed)
    end = lf.ranges(problem(w), of=cost, ends="lower")[0].lower
    assert end.status == "optimal"
    assert end.bound <= least * (1 + 1e-9) and least <= end.value * (1 + 1e-6)
    assert len(runs) == 1


@np.errstate(all="ignore")
def test_a_total_of_many_large_costs_meets_its_equation_on_the_way_back_from_presolve():
    """Summed with the total first, the row rounds otherwise than its other terms do alone."""
    rng = np.random.default_rng(0)
    costs = rng.uniform(1e7, 2e7, (1, 20_000))
    choices = sparse.kron(sparse.eye_array(400), np.ones((1, 50)))
    A = sparse.block_array([[[[-1.0]], costs], [None, choices]], format="csr")
    sides = np.r_[0, np.ones(400)]
    w = arrays(A, sides, sides, lo=0)
    system = System(PlainSparse(A), Rows(sides, sides, np.ones(401)), w.lo, w.hi, 1e-6)
    reduction = Reduction(system, np.zeros(20_001), cost=np.eye(1, 20_001)[0])
    for _ in range(10):
        shares = rng.dirichlet(np.ones(50), 400).ravel()
        assert satisfies(w, reduction.point(shares))


def test_the_same_steps_run_on_a_device(cupy, runs, monkeypatch):
    w, cost, least = facilities(0, sites=5, customers=20)
    only_stages(monkeypatch, "first_point", "interior_point", optimising=True)
    end = lf.ranges(problem(w), of=cost, ends="lower", backend="cupy")[0].lower
    assert end.status == "optimal" and end.value == pytest.approx(least, rel=1e-3)
    assert runs[0]._columns.strays


@pytest.mark.parametrize(("spare", "verdict"), [(0.01, "feasible"), (-0.01, "infeasible")])
def test_a_budget_is_decided_without_the_bounds_that_rows_imply(runs, spare, verdict):
    w, _, least = facilities(0)
    costs = w.A[[-1]].toarray()[0, :-1]
    w = with_budget(arrays(w.A[:-1, :-1], w.upper[:-1], w.lower[:-1], 0, 1), costs, least, spare)
    assert judged(w, lf.solve(problem(w))) == verdict
    has_upper_bound = runs[0]._inequalities.of_variables.upper > 0
    assert has_upper_bound.tolist() == [False] * 720 + [True] * 12


@pytest.mark.parametrize("sign", [1, -1])
def test_steps_on_a_budget_with_two_sides_end_between_them(runs, monkeypatch, sign):
    w, _, least = facilities(0)
    A = sparse.vstack([w.A[:-1, :-1], sign * w.A[[-1], :-1]], format="csr")
    low, high = sorted(sign * least * np.array([1.5, 1.5001]))
    w = arrays(A, np.r_[w.upper[:-1], high], np.r_[w.lower[:-1], low], 0, 1)
    only_stages(monkeypatch, "interior_point")
    monkeypatch.setattr(interior_point, "proximity", None)  # No later attempt may be needed.
    assert judged(w, lf.solve(problem(w))) == "feasible"
    assert len(runs) == 1


def test_a_bound_is_implied_only_by_one_signed_rows_and_lower_bounds():
    rows = [[2, 1, 0, 0, 0, 0], [0, 0, -1, -1, 0, 0], [0] * 6, [0, 0, 0, 0, 1, -1]]
    sides = Rows(np.array([-np.inf, -3, 0, 0]), np.array([2, np.inf, 0, 0]), np.ones(4))
    lo, hi = np.array([0.0, 0, 1, 1, 0, 0]), np.array([1, 1, 2, 1.5, 1, 1])
    system = System(PlainSparse(sparse.csr_array(rows, dtype=float)), sides, lo, hi, 1e-6)
    assert without_implied_bounds(system).tolist() == [np.inf, 1, np.inf, 1.5, 1, 1]


def test_a_long_row_with_no_least_value_is_left_before_the_point_runs_away(monkeypatch):
    rng = np.random.default_rng(0)
    A = sparse.random_array((200, 600), density=0.01, rng=rng, data_sampler=rng.standard_normal)
    A = sparse.csr_array(sparse.vstack([A, -np.ones((1, 600))]))
    sides = A @ rng.random(600)
    w = arrays(A, np.r_[sides[:-1], -1e3], np.r_[sides[:-1], -np.inf], lo=0)
    sizes, steps = [], interior_point.steps_on_budget

    def followed_to_the_end(*arguments):
        taken = list(steps(*arguments))
        sizes.extend(step.squared_norm**0.5 for step in taken)
        return iter(taken)

    monkeypatch.setattr(interior_point, "steps_on_budget", followed_to_the_end)
    only_stages(monkeypatch, "interior_point")
    assert judged(w, lf.solve(problem(w))) == "feasible"
    assert 0 < max(sizes) < 1e12


def step(f=1.0, gap=1.0, infeasibility=1.0, scale=1.0):
    return Step(None, None, 0.0, f, 1.0, 1.0, gap, infeasibility, scale)


@pytest.mark.parametrize(
    ("first", "fall", "jams"), [(1, 0.95, [4, 9, 14]), (1, 0.7, []), (1e-5, 1, [])]
)
def test_only_short_steps_early_on_are_a_jam(first, fall, jams):
    detector = JamDetector()
    seen = [detector.sees_jam(step(infeasibility=first * fall**k)) for k in range(30)]
    assert np.flatnonzero(seen).tolist() == jams


def test_a_gap_that_falls_for_ever_under_rounding_errors_is_a_stall():
    detector = StallDetector()
    for k in range(20):
        detector.admits(step(f=1e-11, gap=1e-3**k, infeasibility=1e-3**k, scale=1e-6**k))
    assert detector.stalled
