"""Descent, and the reference problems."""

import importlib.util

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import linfeas_gpu as lf
from judges import Arrays, with_conflict
from linfeas_gpu._search.descent.compact_form import Curvature
from support.places import shared
from support.systems import (
    arrays,
    assert_feasible,
    assert_infeasible,
    half_spaces,
    nasty,
    none_is_small,
    only_stages,
    problem,
    tuned,
    uneven_columns,
)

WORKLOADS = ["dense", "scattered", "tomography", "dose", "separation"]


@pytest.mark.parametrize("preconditioned", [False, True])
def test_the_compact_form_is_bfgs_on_the_last_pairs(preconditioned):
    rng, n, pairs = np.random.default_rng(0), 9, []
    root = rng.normal(size=(n, n))
    hessian, P = (
        root @ root.T + np.eye(n),
        np.diag(rng.uniform(1, 5, n) if preconditioned else np.ones(n)),
    )
    curvature, ring, g = Curvature(3), np.zeros((6, n)), rng.normal(size=n)
    for _ in range(8):
        s = rng.normal(size=n)
        y = hessian @ s
        g = g + y
        products = list(ring[: curvature.used] @ g)
        slot = curvature.remember(s @ y, y @ P @ y, [s @ g, P @ y @ g], products)
        ring[2 * slot : 2 * slot + 2] = s, P @ y
        pairs = [*pairs[-2:], (s, y)]
        H = P * (s @ y) / (y @ P @ y)
        for s, y in pairs:
            V = np.eye(n) - np.outer(y, s) / (s @ y)
            H = V.T @ H @ V + np.outer(s, s) / (s @ y)
        weights, factor = curvature.ascent()
        assert_allclose(factor * (P @ g + weights @ ring[: len(weights)]), H @ g, rtol=1e-9)


def test_descent_goes_on_when_f_no_longer_shows_it(monkeypatch):
    """A proof needs a gradient of 1e-12, long after f has stopped changing in float64."""
    monkeypatch.setattr("linfeas_gpu._search.certificates.violations.polished", lambda *_: None)
    only_stages(monkeypatch, "lbfgs", "farkas")
    A, b, _ = half_spaces(0, p=200, n=10)
    assert lf.solve(A, b - 5).status == "infeasible"


@pytest.mark.parametrize("name", WORKLOADS)
def test_workloads_take_under_300_sweeps_and_their_conflicts_are_certified(name):
    example = getattr(lf.gallery, name)()
    result = lf.solve(example)
    assert_feasible(example, result)
    assert result.sweeps < 300
    w = with_conflict(example, seed=0, gap=0.1)
    assert_infeasible(w, lf.solve(problem(w)))


@pytest.mark.parametrize("name", WORKLOADS)
def test_the_gallery_is_the_reference_workloads(name):
    spec = importlib.util.spec_from_file_location("workloads", shared("workloads.py"))
    spec.loader.exec_module(reference := importlib.util.module_from_spec(spec))
    ours, theirs = Arrays.of(getattr(lf.gallery, name)(0.01, 3)), getattr(reference, name)(0.01, 3)
    assert (sparse.csr_array(ours.A) != sparse.csr_array(theirs.A)).nnz == 0
    assert_allclose(np.concatenate(ours[1:]), np.concatenate(theirs[1:]), rtol=1e-13)


def test_an_easy_problem_never_prices_a_factorisation(monkeypatch):
    monkeypatch.setattr("linfeas_gpu._search.search.NewtonSystems", None)
    assert lf.solve(lf.gallery.dose(0.05)).success


def test_whitening_saves_many_sweeps_on_correlated_columns(monkeypatch):
    example = lf.gallery.separation(0.3)
    whitened = lf.solve(example).sweeps
    monkeypatch.setattr("linfeas_gpu._search.descent.whitening.LARGEST_ORDER", 0)
    assert whitened < 0.6 * lf.solve(example).sweeps


@pytest.mark.parametrize("decades", [2, 4, 8])
def test_columns_of_very_different_scales_need_no_newton_steps(decades):
    w = uneven_columns(decades, p=70_000, n=10_000, density=9e-4)
    result = lf.solve(problem(w), max_iter=300)
    assert_feasible(w, result)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_prescription_is_refuted_long_before_f_has_converged(sign):
    case = lf.gallery.dose(0.1)
    upper, lower = (np.where(case.details["organ"], 4.0, 64.0), 58.0 * case.details["target"])
    lo, hi = (0, np.inf) if sign > 0 else (-np.inf, 0)
    w = arrays(sign * case.A, upper, np.where(lower > 0, lower, -np.inf), lo, hi)
    result = lf.solve(problem(w))
    assert_infeasible(w, result)
    assert result.sweeps < 2000


@pytest.mark.parametrize("name", ["25fv47", "agg", "capri", "forplan", "perold", "seba", "shell"])
def test_netlib_models_are_feasible(name):
    model = lf.read(shared("netlib") / f"{name}.mps.gz")
    assert_feasible(model, lf.solve(model))


@pytest.mark.parametrize("name", ["box1", "ceria3d", "ex72a", "klein2", "pang", "pilot4i", "vol1"])
def test_infeasible_netlib_models_are_certified(name):
    model = lf.read(shared("infeasible") / f"{name}.mps.gz")
    assert_infeasible(model, lf.solve(model))


def test_conjugate_gradients_stand_in_for_the_factorisation(monkeypatch):
    monkeypatch.setattr("linfeas_numpy._plain.PlainSparse.newton_solver", lambda *_: None)
    feasible = lf.read(shared("netlib") / "share1b.mps.gz")
    assert_feasible(feasible, lf.solve(feasible))
    infeasible = lf.read(shared("infeasible") / "forest6.mps.gz")
    assert_infeasible(infeasible, lf.solve(infeasible))


@pytest.mark.parametrize("seed", range(15))
def test_working_sets_and_blocks_keep_verdicts_right(seed, fused, monkeypatch):
    tuned(monkeypatch, "head_start.least_block_entries", 10)
    none_is_small(monkeypatch)
    for conflict, check in enumerate((assert_feasible, assert_infeasible)):
        w = nasty(seed, conflict)
        check(w, lf.solve(problem(w)))
