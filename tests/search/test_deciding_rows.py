"""Systems next to their threshold."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import linfeas_gpu as lf
from linfeas_gpu._engine.block import Block
from support.systems import (
    arrays,
    assert_feasible,
    assert_infeasible,
    at_its_limit,
    only_deciding_rows,
    plan,
    problem,
)


@pytest.fixture
def blocks(monkeypatch):
    """The sizes of the blocks that the search makes."""
    sizes = []

    def counted(system, keep):
        sizes.append(system.count_rows(keep))
        return Block(system, keep)

    monkeypatch.setattr("linfeas_gpu._search.newton.deciding_rows.Block", counted)
    return sizes


@pytest.mark.parametrize("dense", [False, True])
def test_a_block_decides_both_ways_in_every_place(place, dense, blocks, monkeypatch):
    only_deciding_rows(monkeypatch)
    assert_feasible(w := at_its_limit(0, 1e-5), place.solve(w, dense), place.get)
    assert_infeasible(w := at_its_limit(0, -1e-4), place.solve(w, dense), place.get)
    assert len(blocks) >= 2
    assert max(blocks) < 400


def test_a_matrix_free_block_is_revealed_by_products(blocks, monkeypatch):
    only_deciding_rows(monkeypatch)
    w = at_its_limit(1, -1e-4)
    assert_infeasible(w, lf.solve(problem(w._replace(A=aslinearoperator(w.A)))))
    assert blocks


def test_a_plan_is_decided_within_one_percent_of_its_least_cap(blocks):
    w, groups = plan(0.0)
    model = lf.Problem(w.A, w.upper, lower=w.lower, bounds=(0, None), groups=groups)
    least = -lf.tighten(model, upper="organ").value
    blocks.clear()
    assert_feasible(w := plan(1.01 * least)[0], lf.solve(problem(w)))
    w = plan(0.99 * least)[0]
    result = lf.solve(lf.Problem(w.A, w.upper, lower=w.lower, bounds=(0, None), groups=groups))
    assert_infeasible(w, result)
    assert result.message.startswith("target lower sides against organ upper sides")
    assert blocks


@pytest.mark.parametrize("error", [60, -60])
def test_a_faulty_ray_leads_its_conflict(error):
    scan = lf.gallery.tomography(0.05)
    ray = scan.shape[0] // 2
    shift = error * (np.arange(scan.shape[0]) == ray)
    w = arrays(scan.A, scan.upper + shift, scan.lower + shift, 0, 1)
    result = lf.solve(problem(w))
    assert_infeasible(w, result)
    assert result.conflict[0][:2] == ("row", ray)
    assert len(repr(result).splitlines()) < 20
