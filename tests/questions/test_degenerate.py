"""Tiny problems with no interior, redundant rows or mixed units, whose answers are known."""

from dataclasses import replace

import numpy as np
import pytest
from numpy import inf
from numpy.testing import assert_allclose
from scipy import sparse

import linfeas_gpu as lf
from support.models import e_coli
from support.places import shared

FORMS = pytest.mark.parametrize("form", [np.array, sparse.csr_array])
# A, the upper and lower sides, the bounds, the margin, and how many ends are flat.
CENTERS = {
    "a repeated equation": (
        [[1, -3], [2, 0], [1, 2], [2, 4]], [1, 13, 10, 20], [-inf, -inf, 10, 20],
        [(5, inf), (2, inf)], 1 / 3, 0,
    ),
    "an empty row": (
        [[2, -2], [-2, 1], [1, -3], [0, 0]], [4001, -5998, -1997, 0], None,
        [(3999, 4002), (2000, 2000)], 0.592359147, 0,
    ),
    "no end along an equation": (
        [[2, -1], [2, 2], [4, 4]], [13, 18, 36], [-inf, 18, 36], [(-inf, 8), (0, inf)], inf, 0,
    ),
    "a hidden equation among redundant ones": (
        [[-2, -2], [-2, 1], [-2, -3], [2, 5]], [0, 0, 0, inf], [0, 0, 0, -inf],
        [(-2, inf), (0, inf)], 2, 1,
    ),
    "a single point": (
        [[2, 1], [0, 5]], [15000, inf], [-inf, 25000], [(5000, inf), (4995, inf)], 5, 3,
    ),
}  # fmt: skip


@FORMS
@pytest.mark.parametrize("case", CENTERS)
def test_margins(case, form):
    A, upper, lower, bounds, margin, flat = CENTERS[case]
    given = lf.Problem(form(np.array(A, float)), upper, lower=lower, bounds=bounds)
    found = lf.center(given)
    assert found.status == ("unbounded" if margin == inf else "optimal")
    assert found.bound == pytest.approx(margin, 1e-3)
    assert (len(found.flat), lf.verify(given, found)) == (flat, True)


@FORMS
@pytest.mark.parametrize(
    ("A", "b", "bounds", "point", "nearest"),
    [
        ([[1.0, 1]], 0, (0, None), [3, 1], [0, 0]),
        ([[1.0, 0], [0, 1], [-1, -1]], 0, None, [3, 4], [0, 0]),
        ([[1.0, 1]], 10, (0, None), [1e6 + 3, 1e6 + 7], [3, 7]),
    ],
)
def test_a_projection_is_the_point_itself(A, b, bounds, point, nearest, form):
    found = lf.project(lf.Problem(form(A), b, bounds=bounds), point)
    assert found.status == "optimal"
    assert_allclose(found.x, nearest, atol=1e-6)


def test_tightening_beside_a_split_equation_and_in_mixed_units():
    A, free = [[2, -1, 1], [0, 2, -2], [0, -2, 2]], (None, None)
    split = lf.Problem(A, [3, -2, 2], bounds=[(None, 3), free, free])
    assert lf.tighten(split, [1, 0, 0]).status == "unbounded"
    A = np.array([[-3, 4, 3], [3, -1, -3], [-3, 1, -2]]) * [[1e6], [1e-4], [1e3]]
    found = lf.tighten(lf.Problem(A, [2e6, -14e-4, -18e3], lower=[2e6, -14e-4, None]), 1, 1)
    assert (found.status, found.value) == ("optimal", pytest.approx(0, abs=1e-6))


def test_float32_with_x_in_the_thousands():
    assert lf.solve(np.float32([[2, 3]]), 20000, lower=20000).success
    found = lf.center(lf.Problem(np.float32([[-4, 1]]), 12e3, bounds=[(None, -4e3), (-4002, None)]))
    assert (found.status, found.value) == ("optimal", pytest.approx(2 / (5 + 17**0.5), 2e-3))


@pytest.mark.parametrize("growth", [0.9, 1, 1.2, 2, 5])
def test_a_repaired_metabolic_model_has_a_solution(growth):
    mended = lf.repair(lf.from_model(e_coli(growth)), inf, bound_weights=1)
    assert (mended.status, lf.solve(mended.problem).status) == ("optimal", "feasible")


def test_verify_is_not_softened_by_what_it_checks():
    given = lf.Problem([[1, 1], [0, 0]], [2, 0])
    padded = {"x": np.array([-7.0, -9]), "value": 200**0.5, "multipliers": np.array([1, 1e12])}
    assert not lf.verify(given, replace(lf.project(given, [3, 1]), **padded))
    given = lf.Problem([[1, 1], [1, -1]], [2, 0], lower=[2, 0])
    assert not lf.verify(given, replace(lf.center(given), value=10.0))
    given = lf.Problem([[1, 1]], lower=3, bounds=(0, 1))
    assert not lf.verify(given, replace(lf.repair(given), problem=given))


HOURS = np.arange(24.0)


@pytest.mark.parametrize(
    ("A", "x", "bounds"),
    [
        (np.array([[-0.4, -0.3], [500, -200]]), [2, 5], None),
        (np.vander(1990 + HOURS, 3), [0.01, -39.9, 39803], None),
        (np.vander(1.7e9 + 3600 * HOURS, 2), [1 / 14400, -118000], [(0, None), (None, None)]),
        (np.array([[-3, 2], [-0.02, -0.01], [-2e6, 1e6]]), [2, 7], (0, None)),
    ],
)
def test_exact_fits_in_poor_units(A, x, bounds):
    fit = lf.least_squares(A, A @ x, bounds=bounds)
    assert fit.success
    assert_allclose(fit.x, x, 1e-6)


def test_a_float32_fit_is_right_or_no_success():
    A = np.vander(np.arange(21), 6).astype(np.float32)
    fit = lf.least_squares(A, A.sum(axis=1))
    assert fit.success == np.allclose(fit.x, 1, atol=1e-2)


def test_a_model_that_is_feasible_only_within_tol_has_no_negative_margin():
    model = lf.read(shared("infeasible") / "cplex2.mps.gz")
    found = lf.center(model, max_iter=2500)
    assert (found.value >= 0, lf.verify(model, found)) == (True, True)
