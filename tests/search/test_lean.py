"""Large operators are searched in few vectors, and `memory_limit` is kept."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import lsqr

import linfeas_gpu as lf
from support.operators import Counted
from support.systems import ran, tuned
from systems import families, scans


@pytest.fixture(scope="module")
def scan():
    return scans.simulate(64, views=30)


@pytest.fixture
def as_if_large(monkeypatch):
    """Shares vectors and works in blocks, as for a scan of millions of numbers."""
    monkeypatch.setattr("linfeas_gpu._inputs.checks.LONG_VECTOR", 2**12)
    tuned(monkeypatch, "lean.host_block", 2**13)
    tuned(monkeypatch, "lean.device_block", 2**11)


def with_peak(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_band_is_met_in_float32_with_no_row_norms(scan, as_if_large):
    counted = Counted(scan.A)
    lower, upper = scan.data - scan.band, scan.data + scan.band
    result, peak = with_peak(lambda: lf.solve(counted, upper, lower=lower, bounds=(0, 1)))
    assert (result.status, result.x.dtype, ran(result)) == ("feasible", np.float32, {"lean_lbfgs"})
    assert abs(scan.A @ result.x - scan.data).max() <= scan.band + 1e-4
    assert lf.verify(lf.Problem(scan.A, upper, lower=lower, bounds=(0, 1)), result)
    assert counted.products <= 2 * result.iterations + 20
    assert peak <= 8 * scan.nbytes


def test_a_bounded_fit_reaches_the_noise(scan, as_if_large):
    fit, peak = with_peak(
        lambda: lf.least_squares(scan.A, scan.data, bounds=(0, 1), noise=scan.sigma)
    )
    assert 0 <= fit.x.min() <= fit.x.max() <= 1
    assert np.linalg.norm(scan.A @ fit.x - scan.data) <= 1.1 * scan.sigma * len(scan.data) ** 0.5
    assert peak <= 8 * scan.nbytes


def test_an_unbounded_fit_pays_no_toll_beside_lsqr(scan):
    ours, theirs = Counted(scan.A), Counted(scan.A)
    residual = lsqr(theirs, scan.data, iter_lim=10)[3]
    fit = lf.least_squares(ours, scan.data, noise=1.001 * residual / len(scan.data) ** 0.5)
    assert np.linalg.norm(scan.A @ fit.x - scan.data) <= 1.1 * residual
    assert ours.products <= theirs.products + 6


def test_a_stall_widens_the_vectors_and_is_proved_unless_the_limit_forbids():
    small = scans.simulate(24, views=20)
    sides = {"b": small.data + small.band, "lower": small.data - small.band}
    problem = lf.Problem(small.A, **sides, bounds=(0, 0.1))
    result = lf.solve(problem)
    assert (result.status, lf.verify(problem, result)) == ("infeasible", True)
    assert {"lean_lbfgs"} < ran(result)
    limited = lf.solve(problem, memory_limit=2e6)
    assert (limited.status, limited.reason) == ("undecided", "memory_limit")


def test_a_device_holds_as_few_vectors(cuda, machine, as_if_large):
    small = scans.simulate(32, views=20)
    operator = SimpleNamespace(
        shape=small.A.shape,
        dtype=small.A.dtype,
        matvec=lambda x: cuda.put(small.A @ x.get()),
        rmatvec=lambda y: cuda.put(small.A.rmatvec(y.get())),
    )
    lower, upper = (cuda.put(small.data + band) for band in (-small.band, small.band))
    held = machine.largest["held"] = machine.held()
    result = lf.solve(operator, upper, lower=lower, bounds=(0, 1))
    assert (result.status, result.backend, ran(result)) == ("feasible", "cupy", {"lean_lbfgs"})
    assert machine.largest["held"] - held <= 8 * small.nbytes


@pytest.mark.parametrize(
    "ask",
    [lf.solve, lf.repair, lf.center, lf.ranges, lf.explain, lambda p, **o: lf.tighten(p, 1, **o)],
)
def test_a_limit_that_nothing_fits_gives_the_size_needed(ask):
    problem = lf.Problem(sparse.eye_array(100_000, format="csr"), 1)
    with pytest.raises(MemoryError, match=r"limit is 1,000,000 bytes.*needs about [\d,]{10}"):
        ask(problem, memory_limit=1e6)


@pytest.mark.parametrize("limit", [-1, "8G", float("nan")])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises((ValueError, TypeError), match="memory_limit"):
        lf.solve([[1]], 1, memory_limit=limit)


def test_dearer_stages_do_not_bid_under_a_limit():
    A, lower, upper, lo, hi = families.transport(1.01, 0.01)[:5]
    problem = lf.Problem(A, upper, lower=lower, bounds=np.c_[lo, hi])
    limit = 8 * (45 * A.shape[1] + 30 * A.shape[0]) + 2**18
    assert "interior_point" in ran(lf.solve(problem))
    result, peak = with_peak(lambda: lf.solve(problem, memory_limit=limit, max_iter=300))
    assert not {"interior_point", "presolve"} & ran(result)
    assert peak <= limit
