"""The scheduler, its prices, and the log."""

import json
import math

import numpy as np
import pytest
from scipy import sparse

import linfeas_gpu as lf
from linfeas_gpu._cli import main
from linfeas_gpu._device.place.space import HOST
from linfeas_gpu._device.services.factorisation import DenseNewtonSolver
from linfeas_gpu._engine.log import Tally
from linfeas_gpu._search.scheduler import Bid, Scheduler, Task
from linfeas_gpu._settings import SETTINGS
from linfeas_gpu.backend import Rates, Space
from linfeas_numpy._plain import PlainSparse
from support.systems import (
    arrays,
    assert_feasible,
    assert_infeasible,
    conflicting,
    mixed,
    only_stages,
    problem,
    ran,
    tuned,
)


class Toy(Task):
    """Ends after `needs` units of work, whatever it forecasts."""

    name = "toy"

    def __init__(self, tally, needs, forecast):
        self.tally, self.needs, self.forecast = tally, needs, forecast

    def bid(self):
        return Bid(1.0, self.forecast)

    def run(self):
        while (needs := self.needs) > 0:
            self.tally.spend(1.0)
            self.needs = needs - 1
            yield None
        yield self


def schedule(stages, tally, limit):
    steps = Scheduler(tally, lambda: limit - tally.work, lambda: False, False).share(stages)
    return (item for item in steps if item is not None)


@pytest.mark.parametrize("needs", [3, 100, 5000])
def test_a_wrong_forecast_costs_a_bounded_factor(needs):
    tally = Tally()
    liar, modest = Toy(tally, math.inf, 1.0), Toy(tally, needs, math.inf)
    assert next(schedule([liar, modest], tally, math.inf)) is modest
    assert tally.work <= 3 * SETTINGS.scheduler.most_need * (needs + 1)


def test_a_true_forecast_wastes_little_and_the_limit_holds():
    tally = Tally()
    stages = [Toy(tally, math.inf, math.inf), Toy(tally, 1000, 1000.0)]
    assert next(schedule(stages, tally, math.inf)) is stages[1]
    assert tally.work < 1100
    assert (list(schedule(stages[:1], tally, 1500)), tally.work < 1700) == ([], True)


def test_a_factorisation_goes_where_the_rates_make_it_cheaper():
    rng = np.random.default_rng(0)
    band = (np.arange(4000)[:, None] * 2 + rng.integers(0, 600, (4000, 5))) % 8000
    A = sparse.csr_array((np.ones(20_000), (np.repeat(np.arange(4000), 5), band.ravel())))
    on_host, on_device = PlainSparse(A), PlainSparse(A)
    on_device.space = Space(np, "cpu")
    assert on_device.space.rates == HOST.rates
    on_device.space.rates = Rates(entry=2e-11, element=1.5e-11, flop=1e-14, wait=2e-5, byte=1e-10)
    assert not isinstance(on_host.newton_solver(), DenseNewtonSolver)
    assert isinstance(on_device.newton_solver(), DenseNewtonSolver)


@pytest.mark.parametrize("ask", [lf.solve, lf.repair])
def test_the_stretches_add_up_to_the_stages(ask, capsys, tmp_path):
    given, seen = problem(conflicting(0)), []
    found = ask(given, verbose=seen.append)
    assert (
        sum(each.iterations for each in seen)
        == found.iterations
        == sum(s.iterations for s in found.stages)
    )
    assert ({each.name for each in seen}, capsys.readouterr().out) == (ran(found), "")
    ask(given, verbose=True)
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("61 rows, 12 variables") and lines[0].endswith("on numpy")
    assert [line.split()[0] for line in lines[2:]] == [each.name for each in seen]
    found.save(tmp_path / "found.npz")
    assert lf.load(tmp_path / "found.npz").stages == found.stages


def test_the_log_keeps_out_of_json(capsys):
    assert main(["demo", "--size", "0.01", "--verbose", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["stages"][0]["name"] in err


@pytest.mark.parametrize("compiled", [False, True])
def test_propagation_decides_a_chain_both_ways(place, compiled, monkeypatch):
    only_stages(monkeypatch, "propagation")
    monkeypatch.setattr("linfeas_numpy._plain._COMPILE_FROM", 0 if compiled else 10**9)
    A = sparse.csr_array(np.eye(30, k=1) - np.eye(30))[:-1]
    assert_feasible(w := arrays(A, np.inf, 2.0, 0, 58.5), place.solve(w), place.get)
    assert_infeasible(w := arrays(A, np.inf, 2.0, 0, 57.5), place.solve(w), place.get)


def test_compiled_formulas_take_the_same_steps(fused, monkeypatch):
    def runs():
        found = [lf.solve(problem(mixed(3)), method="pdhg"), lf.repair(problem(conflicting(3)))]
        return np.concatenate([each.x for each in found])

    only_stages(monkeypatch, "first_point", "interior_point", optimising=True)
    plain = runs()
    monkeypatch.setattr("linfeas_numpy._fuser._FROM_LENGTH", 1)
    np.testing.assert_allclose(runs(), plain, atol=1e-5)


def test_pdhg_mends_a_norm_that_was_estimated_too_low(monkeypatch):
    tuned(monkeypatch, "equilibration.safety", 0.6)
    assert lf.solve(problem(mixed(3)), method="pdhg", max_iter=100).success
