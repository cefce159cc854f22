"""Models that only their whole numbers make infeasible."""

import itertools
import json
from dataclasses import replace

import highspy
import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import linfeas_gpu as lf
from linfeas_gpu._cli import main
from support.places import python
from support.systems import ran
from systems import integer_models

pytestmark = pytest.mark.filterwarnings("ignore:this answer rests on HiGHS")

SMALL = {
    "commitment": lambda: integer_models.commitment(12),
    "exams": lambda: integer_models.exams(12, 3),
    "machine": lambda: integer_models.machine(18),
}
ODD = lf.Problem(
    [[2, 2, 0], [0, 0, 1]],
    [7, 1],
    lower=[7, None],
    bounds=(0, 9),
    row_names=["seats", "spare"],
    column_names=["a", "b", "c"],
    integrality=[1, 1, 1],
)


def has_solution(model):
    model.run()
    return model.getModelStatus() == highspy.HighsModelStatus.kOptimal


@pytest.mark.parametrize("name", SMALL)
def test_a_model_is_explained_and_its_mend_works_in_the_tool(name, capfd):
    model = SMALL[name]()
    capfd.readouterr()  # The user's own first model prints HiGHS's banner.
    relaxed = lf.explain(model, integer=False)
    assert (relaxed.status, "relaxation" in relaxed.message) == ("feasible", True)

    why = lf.explain(model, integer=True, limit=1)
    found = why.conflicts[0]
    assert (why.status, found.proof, found.irreducible) == ("infeasible", "branch and bound", True)
    assert (found.certificate, "highs" in ran(found), len(found.whole) > 0) == (None, True, True)
    assert lf.verify(lf.from_model(model), found)
    assert capfd.readouterr() == ("", "")
    assert max(map(len, str(why).splitlines())) <= 100

    undo = why.repair.apply()
    assert has_solution(model)
    undo()
    assert not has_solution(model)


@pytest.mark.parametrize("seed", range(25))
def test_verdicts_and_conflicts_agree_with_trying_every_point(seed):
    rng = np.random.default_rng(seed)
    A = rng.integers(-4, 5, (7, 4))
    middle = A @ rng.uniform(0, 3, 4)
    lower, upper = middle - rng.uniform(0.2, 3, 7), middle + rng.uniform(0.2, 3, 7)
    activities = np.array(list(itertools.product(range(4), repeat=4))) @ A.T
    holds = (lower <= activities) & (activities <= upper)
    problem = lf.Problem(A, upper, lower=lower, bounds=(0, 3), integrality=np.ones(4))

    found = list(lf.conflicts(problem, integer=True, limit=1))
    assert bool(found) != holds.all(axis=1).any()
    for result in found:
        rows = [member.position for member in result.conflict]
        assert result.irreducible
        assert not holds[:, rows].all(axis=1).any()
        assert all(holds[:, np.setdiff1d(rows, row)].all(axis=1).any() for row in rows)


def test_a_big_m_row_does_not_leak_through_a_nearly_whole_gate():
    A = [[1, -1e9], [1, 0], [0, 1]]  # A flow of 100 needs the gate open by only 1e-7.
    sides = {"b": [0, None, 0.5], "lower": [None, 100, None]}
    why = lf.explain(lf.Problem(A, **sides, bounds=(0, None), integrality=[0, 1]), integer=True)
    assert (why.status, why.conflicts[0].whole) == ("infeasible", ("x[1]",))


def test_a_conflict_of_the_relaxation_comes_first_with_its_certificate():
    both = ODD.with_rows([[0, 0, 1]], lower=2, row_names=["more"])
    proofs = [found.proof for found in lf.conflicts(both, integer=True)]
    assert proofs == ["certificate", "branch and bound"]


def test_only_the_variables_that_matter_are_named_and_a_false_conflict_fails_verify():
    (found,) = lf.conflicts(ODD, integer=True)
    assert ([member.name for member in found.conflict], found.whole) == (["seats"], ("a", "b"))
    assert not lf.verify(ODD.replace(b=[8, 1]), found)


def test_a_solution_is_whole_by_default():
    assert (lf.solve(ODD).status, lf.solve(ODD.relaxed()).status) == ("infeasible", "feasible")
    assert not (lf.solve(ODD.replace(b=[8, 1])).x % 1).any()
    assert lf.explain(ODD.replace(b=[8, 1]), integer=True).status == "feasible"
    assert "whole" in lf.explain(ODD.replace(b=[8, 1]), integer=True).message


def test_a_run_that_is_cut_short_shows_its_smallest_conflict_as_such(monkeypatch):
    from linfeas_gpu._questions.integer.branching import Brancher

    calls, usual = itertools.count(), Brancher.is_refuted

    def interrupted(self, *arguments, **options):
        if next(calls) == 5:
            raise KeyboardInterrupt
        return usual(self, *arguments, **options)

    monkeypatch.setattr(Brancher, "is_refuted", interrupted)
    why = lf.explain(model := SMALL["exams"](), integer=True)
    assert (why.status, why.reason) == ("infeasible", "interrupted")
    assert not why.conflicts[0].irreducible
    assert lf.verify(lf.from_model(model), why.conflicts[0])
    assert lf.explain(model, integer=True, time_limit=0).status == "undecided"


def test_files_keep_whole_variables_and_conflicts(tmp_path, capsys):
    SMALL["exams"]().writeModel(str(tmp_path / "exams.mps"))
    problem = lf.read(tmp_path / "exams.mps")
    problem.save(tmp_path / "exams.npz")
    assert lf.load(tmp_path / "exams.npz").integrality.all()
    found = next(lf.conflicts(problem, integer=True))
    found.save(tmp_path / "found.npz")
    loaded = lf.load(tmp_path / "found.npz")
    assert (loaded.proof, loaded.whole, loaded.conflict) == (
        found.proof,
        found.whole,
        found.conflict,
    )
    assert lf.verify(problem, loaded)
    assert not lf.verify(problem, replace(loaded, _find_conflict=lambda: loaded.conflict[1:]))

    mended = str(tmp_path / "mended.mps")
    assert main(["explain", str(tmp_path / "exams.npz"), "--integer", "--json", "-o", mended]) == 1
    assert json.loads(capsys.readouterr().out)["conflicts"][0]["proof"] == "branch and bound"
    assert main(["explain", mended, "--integer"]) == 0
    assert lf.read(mended).integrality.all()


def test_what_cannot_be_branched_on_is_refused_by_name():
    free = lf.Problem(aslinearoperator(np.ones((1, 2))), 1, integrality=[1, 0])
    with pytest.raises(ValueError, match="matrix-free"):
        lf.explain(free, integer=True)
    with pytest.raises(ValueError, match="semi-continuous"):
        lf.Problem([[1, 1]], 1, integrality=[2, 0])


def test_highs_is_never_loaded_into_the_callers_process():
    code = (
        "import sys, linfeas_gpu as lf\n"
        "p = lf.Problem([[2, 2]], 7, lower=7, bounds=(0, 9), integrality=[1, 1])\n"
        "print(lf.explain(p).status, 'highspy' in sys.modules)"
    )
    assert python(code).split() == ["infeasible", "False"]


@pytest.mark.parametrize(
    "ask",
    [
        lf.center,
        lf.ranges,
        lambda p: lf.tighten(p, 1),
        lambda p: lf.project(p, np.zeros(3)),
        lambda p: lf.repair(p, norm=2),
        lambda p: lf.batch.solve(p),
        lambda p: lf.least_squares(np.eye(3), np.ones(3), within=p),
    ],
)
def test_other_questions_refuse_whole_numbers_and_name_the_way_out(ask):
    with pytest.raises(ValueError, match=r"relaxed\(\)"):
        ask(ODD)
