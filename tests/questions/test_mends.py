"""Mends that a person can act on: few moves, exact ones, and each said once."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import linfeas_gpu as lf
from support.places import shared
from systems import families

HOURS = 48


def island():
    """Each hour has a load of 50, a plant of 30, and a line of 0 from outside."""
    hours = sparse.eye_array(HOURS)
    A = sparse.block_array([[hours, hours], [hours, None], [None, hours]])
    names = [f"{kind}[{t}]" for kind in ("load", "plant", "line") for t in range(HOURS)]
    upper, lower = np.repeat([50, 30, 0], HOURS), np.repeat([50, -np.inf, -np.inf], HOURS)
    return lf.Problem(A, upper, lower=lower, bounds=(0, None), row_names=names)


def has_solution(problem):
    A = sparse.vstack([problem.A, -problem.A], format="csr")
    b = np.r_[problem.upper, -problem.lower]
    stated = np.isfinite(b)
    bounds = np.c_[problem.lo, problem.hi]
    return linprog(np.zeros(A.shape[1]), A[stated], b[stated], bounds=bounds).status == 0


def test_one_fault_at_every_hour_is_said_once_and_the_mend_leads():
    why = lf.explain(island(), hard="load*")
    text = str(why)
    assert f"30 to 50, the same at all {HOURS}" in text.replace("->", "to").replace("→", "to")
    assert text.index("mend") < text.index("conflict 1")
    assert len(text.splitlines()) < 25
    assert max(map(len, text.splitlines())) <= 100


def test_a_line_of_zero_is_offered_beside_the_first_mend():
    why = lf.explain(island(), hard="load*")
    assert {move.name[:5] for move in why.repair.moves} == {"plant"}
    assert {(move.name[:4], move.new) for move in why.alternative.moves} == {("line", 20)}
    assert has_solution(why.alternative.problem)


def test_an_equation_moves_whole_and_to_its_exact_value():
    stranded = lf.Problem([[1, 1], [1, 0]], [50, 9], lower=[50, None], bounds=(0, 0))
    mended = lf.repair(stranded)
    assert [move.new for move in mended.moves] == [0]
    assert (mended.problem.lower[0], mended.problem.upper[0]) == (0, 0)


def test_a_tie_is_not_split():
    n = 150
    A = sparse.vstack([sparse.eye_array(n), np.ones((1, n))])
    tied = lf.Problem(A, [*[1] * n, None], lower=[*[None] * n, n + 3])
    assert len(lf.repair(tied, [*[1] * n, np.inf]).moves) == 1


@pytest.mark.parametrize("seed", range(6))
def test_rows_on_scales_from_a_millionth_to_a_billion_are_mended(seed):
    rng = np.random.default_rng(seed)
    A = sparse.random_array((400, 100), density=0.05, rng=rng, data_sampler=rng.standard_normal)
    b = A @ rng.normal(size=100) + rng.random(400) - 3 * (rng.random(400) < 0.2)
    scales = 10 ** rng.uniform(-6, 9, 400)
    problem = lf.Problem(sparse.diags_array(scales) @ A, scales * b, bounds=(-5, 5))
    mended = lf.repair(problem, time_limit=60)
    assert (mended.status, lf.verify(problem, mended)) == ("optimal", True)


def shuffled(name):
    model = lf.read(next(shared("infeasible").glob(f"{name}.*")))
    order = np.random.default_rng(0).permutation(model.shape[0])
    sides = {"b": model.upper[order], "lower": model.lower[order]}
    return lf.Problem(model.A[order], **sides, bounds=np.c_[model.lo, model.hi])


@pytest.mark.parametrize(
    ("name", "vertex"),
    [("bgdbg1", 14), ("ex72a", 1), ("pang", 1), ("mondou2", 4), ("pilot4i", 2), ("refinery", 6)],
)
def test_public_models_with_shuffled_rows_end_near_a_vertex(name, vertex):
    mended = lf.repair(model := shuffled(name))
    assert (mended.status, lf.verify(model, mended)) == ("optimal", True)
    assert len(mended.moves) <= 2 * vertex + 2
    assert has_solution(mended.problem)


def test_a_polish_that_stalls_short_of_zero_still_gives_a_bound():
    mended = lf.repair(model := shuffled("gran"), max_iter=200)
    assert lf.verify(model, mended)
    assert 0.0286 < mended.bound <= 0.0287779 <= mended.value * (1 + 1e-5) < 0.0288


def test_an_energy_model_under_too_low_a_budget_is_repaired_to_the_gap():
    w = families.energy(shared("energy").parent, "tulipa_investment_168h", 0.99)
    model = lf.Problem(w.A, w.upper, lower=w.lower, bounds=np.c_[w.lo, w.hi])
    mended = lf.repair(model, max_iter=2000)
    assert (mended.status, lf.verify(model, mended)) == ("optimal", True)
    assert mended.value == pytest.approx(2571.6, rel=1e-3)


def test_multipliers_that_the_last_steps_spoil_are_taken_from_earlier_ones():
    mended = lf.repair(model := shuffled("pilot4i"), max_iter=200)
    assert (mended.status, lf.verify(model, mended)) == ("optimal", True)
    assert mended.value == pytest.approx(32.706968)


def test_the_second_mend_does_not_make_a_variable_negative():
    """A negative amount of the third fuel would meet the cap for less than more wind does."""
    A = [[1, 1, 0], [0.9, 0, 3]]
    names = {"row_names": ["demand", "cap"], "column_names": ["coal", "wind", "spare"]}
    model = lf.Problem(A, [None, 9], lower=[50, None], bounds=[(0, 99), (0, 5), (0, 9)], **names)
    why = lf.explain(model, hard="demand")
    assert [move.name for move in why.repair.moves] == ["cap"]
    assert [(move.name, move.new) for move in why.alternative.moves] == [
        ("wind", pytest.approx(40))
    ]
