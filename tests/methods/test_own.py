"""A method of the caller's own, and the classic methods that project."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import linfeas_gpu as lf
from support.systems import half_spaces


def algorithm_1(state):
    xp = state.xp
    count = xp.sum(xp.astype(state.violated, xp.float64))
    mu = xp.where(count > 1, count, xp.ones_like(count) * state.residual.shape[0])
    return state.x + 2 / mu * state.rmatvec(state.residual / state.row_norms**2)


def iterates(problem, method, get=np.asarray):
    seen = []
    lf.solve(problem, method=method, max_iter=60, callback=lambda s: seen.append(get(s.x)))
    return np.array(seen)


@pytest.mark.parametrize("seed", range(3))
def test_algorithm_1_as_a_function_is_ours_iterate_for_iterate(place, seed):
    A, b, _ = half_spaces(seed, slack=0.1)
    problem = lf.Problem(place.put(A), place.put(b))
    ours = iterates(problem, "cimmino", place.get)
    assert len(ours) > 10
    np.testing.assert_allclose(iterates(problem, algorithm_1, place.get), ours, atol=1e-9)


def test_a_function_gets_the_verdict_and_the_limits_and_cannot_cheat():
    A, b, _ = half_spaces(0)
    found = lf.solve(aslinearoperator(A), b, method=algorithm_1)
    assert (found.status, found.method) == ("feasible", "algorithm_1")

    def cheat(state):
        state.residual[:] = 0
        return state.x

    assert lf.solve(A, b, method=cheat, max_iter=5).reason == "max_iter"
    assert lf.solve(A, b, method=lambda s: s.x * np.nan).status == "undecided"
    with pytest.raises(ValueError, match=r"shape \(5,\)"):
        lf.solve(A, b, method=lambda s: s.residual)
    with pytest.raises(TypeError, match="None"):
        lf.solve(A, b, method=lambda s: None)


def test_motzkin_projects_on_the_furthest_row():
    A, b, _ = half_spaces(1)
    norms = np.linalg.norm(A, axis=1)
    x = np.zeros(5)
    for ours in iterates(lf.Problem(A, b), "motzkin")[:15]:
        i = ((A @ x - b) / norms).argmax()
        x = x - (A[i] @ x - b[i]) / norms[i] ** 2 * A[i]
        np.testing.assert_allclose(ours, x, atol=1e-10)


@pytest.mark.parametrize(("alias", "name"), [("art", "kaczmarz"), ("sirt", "sart")])
def test_the_names_of_tomography(alias, name):
    scan = lf.gallery.tomography(size=0.001)
    assert (iterates(scan, alias) == iterates(scan, name)).all()


@pytest.mark.parametrize("method", ["hildreth", "dykstra"])
def test_dual_methods_reach_the_nearest_point(method):
    A, b, _ = half_spaces(2, p=8, n=4)
    problem = lf.Problem(A, b, bounds=(-9, 9))
    found = lf.project(problem, np.full(4, 12.0), method=method)
    right = lf.project(problem, np.full(4, 12.0))
    assert (found.status, found.value) == ("optimal", pytest.approx(right.value, 1e-3))
    assert [stage.name for stage in found.stages] == [method]
    assert lf.verify(problem, found)


def test_hildreth_names_its_simultaneous_form_where_it_cannot_run():
    A, b, _ = half_spaces(2)
    with pytest.raises(ValueError, match="dykstra"):
        lf.project(lf.Problem(aslinearoperator(A), b), np.zeros(5), method="hildreth")


def test_plots_tell_runs_apart_and_a_fit_has_one():
    A, b, _ = half_spaces(0)
    ax = None
    for omega in (1.0, 1.5):
        ax = lf.solve(A, b, method=lf.Cimmino(relaxation=omega), max_iter=9).plot(ax)
    lf.solve(A, b).plot(ax, label="mine")
    labels = {line.get_label() for line in ax.lines}
    assert {"cimmino (relaxation=1)", "cimmino (relaxation=1.5)", "mine"} <= labels
    fit = lf.least_squares(A, b, relaxation=1.0, max_iter=20)
    assert fit.history[0] == pytest.approx(np.linalg.norm(b)) and fit.history[-1] < fit.history[0]
    assert len(fit.plot().lines[0].get_ydata()) == fit.iterations + 1
