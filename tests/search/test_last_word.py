"""HiGHS's simplex method proposes where our stages have stalled, and is checked."""

import numpy as np
import pytest

import linfeas_gpu as lf
from linfeas_gpu._highs import linear
from support.systems import conflicting, mixed, only_stages, problem, ran

QUESTIONS = {
    "repair": lambda p: lf.repair(p),
    "tighten": lambda p: lf.tighten(p, upper=1),
    "center": lambda p: lf.center(p),
    "ranges": lambda p: lf.ranges(p, np.ones(p.shape[1]), ends="lower")[0].lower,
}


def test_it_gives_both_verdicts_alone(monkeypatch):
    only_stages(monkeypatch, "highs")
    for w, status in ((mixed(0), "feasible"), (conflicting(0), "infeasible")):
        found = lf.solve(problem(w))
        assert (found.status, "highs" in ran(found)) == (status, True)
        assert lf.verify(problem(w), found)


@pytest.mark.parametrize("name", QUESTIONS)
def test_it_finds_each_linear_optimum_alone(name, monkeypatch):
    given = problem(conflicting(1) if name == "repair" else mixed(1))
    right = QUESTIONS[name](given)
    assert "highs" not in ran(right)
    only_stages(monkeypatch, "highs", optimising=True)
    found = QUESTIONS[name](given)
    assert (found.status, "highs" in ran(found)) == ("optimal", True)
    assert found.value == pytest.approx(right.value, 2e-3)


def test_a_false_proposal_decides_nothing(monkeypatch):
    only_stages(monkeypatch, "highs")
    honest = linear.Simplex.least_shifts

    def lying(*arguments):
        found = honest(*arguments)
        return found._replace(x=found.x + 1, y=np.ones_like(found.y))

    monkeypatch.setattr(linear.Simplex, "least_shifts", lying)
    assert lf.solve(problem(mixed(0))).status == "undecided"


def test_lazy_tangents_bound_free_variables():
    """The least of c x on the unit ball is -|c|."""

    def tangent(x):
        size = np.linalg.norm(x)
        return None if size <= 1 else ([x / size], None, [1])

    c = np.arange(1.0, 11)
    spans = lf.ranges(lf.Problem(np.ones((1, 10)), lower=-100), of=c, ends="lower", lazy=tangent)
    assert abs(spans.lower[0] + np.linalg.norm(c)) < 0.05, spans[0].lower.message


def test_the_least_ripple_of_a_band_pass_is_found():
    """HiGHS attains 0.001824. Most frequencies are left free, so A is nearly singular."""
    frequencies = np.r_[np.linspace(0.4, 0.6, 200), np.linspace(0.1, 0.3, 200)]
    gain = (frequencies > 0.35).astype(float)
    A = np.cos(np.pi * np.outer(frequencies, np.arange(24)))
    found = lf.tighten(
        lf.Problem(A, gain + 0.05, lower=gain - 0.05), upper=1, lower=1, max_iter=4000
    )
    assert 0.05 - found.value < 0.0019, f"ripple {0.05 - found.value:.3g}: {found.message}"


def test_the_greatest_growth_of_e_coli_is_found():
    """One end of one flux, in a model that comes with COBRApy. GLPK gives 0.98237 in 0.1 s."""
    import cobra

    cobra.Configuration().solver = "glpk"
    model = cobra.io.load_model("iJO1366")
    spans = lf.ranges(model, of=["BIOMASS_Ec_iJO1366_core_53p95M"], ends="upper")
    assert spans.success and abs(spans.upper[0] - 0.98237) < 2e-3, spans[0].upper.message
