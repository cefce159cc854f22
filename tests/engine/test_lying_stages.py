"""No claim of a stage is believed: not a distance, a certificate, a bound or a ray."""

import numpy as np
import pytest

import linfeas_gpu as lf
from linfeas_gpu._engine.proposals import Iterate, Multipliers, Point, Ray
from linfeas_gpu._search import stages
from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Stage
from support.systems import assert_feasible, assert_infeasible, conflicting, mixed, problem


def lie_first(monkeypatch, lies, alone=False):
    """Put a stage first in every search. `lies(system)` gives what it yields."""
    told = []

    class Liar(Stage):
        name = "liar"

        def bid(self):
            return None if self.runs else Bid(0.0)

        def run(self):
            for lie in lies(self.system):
                told.append(lie)
                yield lie

    usual = stages.opening
    monkeypatch.setattr(stages, "STAGES", [Liar] if alone else [Liar, *stages.STAGES])
    monkeypatch.setattr(stages, "opening", lambda search: [stages.Turn(Liar), *usual(search)])
    return told


def any_point(system):
    return system.project(system.space.full(system.operator.shape[1], 50.0))


def any_multipliers(system):
    xp, rows = system.xp, system.rows
    for size in (1.0, 1e9, 0.0, np.nan):
        y = xp.where(xp.isfinite(rows.upper), size, xp.where(xp.isfinite(rows.lower), -size, 0.0))
        yield Multipliers(y, any_point(system))
        yield Multipliers(-y, any_point(system))


@pytest.mark.parametrize("alone", [False, True])
def test_a_false_distance(monkeypatch, place, alone):
    told = lie_first(
        monkeypatch, lambda s: [Iterate(any_point(s), 0.0), Point(any_point(s))], alone
    )
    w = conflicting(0)
    found = place.solve(w)
    assert told
    if alone:
        assert found.status == "undecided" and found.max_distance > 1
    else:
        assert_infeasible(w, found, place.get)


def test_a_point_outside_the_bounds(monkeypatch):
    lie_first(monkeypatch, lambda s: [Iterate(s.space.full(2, 5.0), 0.0)], alone=True)
    assert lf.solve([[1, 1]], lower=9, bounds=(0, 1)).status == "undecided"


def test_a_false_certificate(monkeypatch):
    told = lie_first(monkeypatch, any_multipliers)
    assert_feasible(w := mixed(0), lf.solve(problem(w)))
    assert told


@pytest.mark.parametrize(
    "ask", [lf.center, lambda p: lf.tighten(p, 1), lambda p: lf.project(p, np.full(12, 9.0))]
)
def test_a_false_bound_value_or_ray(monkeypatch, ask):
    truth = ask(given := problem(mixed(0)))

    def lies(system):
        x = any_point(system)
        feasible = system.space.asarray(lf_x)
        return [*any_multipliers(system), Point(x), Point(feasible), Ray(x), Ray(-x), Ray(0 * x)]

    lf_x = lf.solve(given).x
    told = lie_first(monkeypatch, lies)
    found = ask(given)
    assert told and found.status == truth.status == "optimal"
    assert found.value == pytest.approx(truth.value, rel=2e-3)
    assert lf.verify(given, found)


def test_a_stage_that_reuses_its_buffer_cannot_change_an_accepted_point(monkeypatch):
    def lies(system):
        x = system.space.asarray([1.0, 1.0])
        yield Point(x)
        y = system.space.asarray([-1.0])
        yield Multipliers(y, x)
        x[:] = y[:] = -9

    lie_first(monkeypatch, lies, alone=True)
    found = lf.project(given := lf.Problem([[1, 1]], lower=2), [0, 0])
    assert (found.status, found.x.tolist(), lf.verify(given, found)) == ("optimal", [1, 1], True)
