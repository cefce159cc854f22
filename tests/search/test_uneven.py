"""Planted systems with uneven columns, big-M rows, duplicates and dense rows."""

import pytest

import linfeas_gpu as lf
from support.uneven import TRAITS, uneven

MIXES = [TRAITS, ("scales",), ("scales", "big_m"), ("scales", "duplicates", "dense")]


@pytest.mark.parametrize("feasible", [True, False])
@pytest.mark.parametrize("seed", range(16))
def test_the_planted_verdict_is_found(seed, feasible, request):
    long = request.config.getoption("--long")
    rows = (20_000, 50_000, 100_000)[seed % 3] if long else 600
    problem = uneven(seed, rows, feasible, MIXES[seed % 4])
    result = lf.solve(problem, time_limit=120)
    assert result.status == ("feasible" if feasible else "infeasible")
    assert lf.verify(problem, result)
