"""`lazy=`: rows that the caller's function finds."""

import signal

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import linfeas_gpu as lf
from support.systems import tuned

BOX = lf.Problem(np.zeros((0, 2)), bounds=(-5, 5))


def disc(x):
    """The tangent of the unit circle that x is furthest beyond."""
    angle = np.arctan2(float(x[1]), float(x[0]))
    return [[np.cos(angle), np.sin(angle)]], None, [1.0], [f"tangent at {angle:.3f}"]


def band_errors(taps, ripple):
    """A low-pass filter's response is within `ripple` of 1 up to 0.8, and of 0 from 1.2 on."""
    frequencies = np.r_[np.linspace(0, 0.8, 4000), np.linspace(1.2, np.pi, 8000)]
    cosines = np.cos(np.outer(frequencies, range(taps)))
    wanted = 1.0 * (frequencies < 1)

    def worst_rows(x):
        worst = np.argsort(-abs(cosines @ x - wanted))[:400:50]
        names = [f"at {frequency:.4f}" for frequency in frequencies[worst]]
        return cosines[worst], wanted[worst] - ripple, wanted[worst] + ripple, names

    return worst_rows, lambda x: abs(cosines @ x - wanted).max()


@pytest.mark.parametrize(("ripple", "status"), [(0.05, "feasible"), (0.005, "infeasible")])
def test_a_filter_has_endless_rows(ripple, status):
    worst_rows, largest_error = band_errors(11, ripple)
    result = lf.solve(lf.Problem(np.zeros((0, 11))), lazy=worst_rows, irreducible=True)
    assert (result.status, lf.verify(result.problem, result)) == (status, True)
    assert result.problem.shape[0] < 400
    if result.success:
        assert largest_error(result.x) <= ripple + 1e-5
    else:
        assert result.irreducible
        assert all(member.name.startswith("at ") for member in result.conflict)


def test_both_verdicts_on_every_backend(place):
    def on_the_host(x):
        return disc(place.get(x))

    for least, status in [(1.4, "feasible"), (1.42, "infeasible")]:
        stated = lf.Problem(place.put(np.ones((1, 2))), lower=least, row_names=["sum"])
        result = lf.solve(stated, lazy=on_the_host)
        assert (result.status, lf.verify(result.problem, result)) == (status, True)
        assert (np.linalg.norm(place.get(result.x)) <= 1 + 1e-6) or not result.success


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_the_stated_rows_may_have_any_form(form):
    stated = lf.Problem(form(np.ones((1, 2))), lower=1.42, row_names=["sum"])
    result = lf.solve(stated, lazy=disc)
    assert (result.status, lf.verify(result.problem, result)) == ("infeasible", True)
    assert "sum" in [member.name for member in result.conflict]


def test_the_questions_see_the_disc():
    nearest = lf.project(BOX, [3, 4], lazy=disc)
    assert (nearest.status, nearest.value) == ("optimal", pytest.approx(4, 1e-3))
    assert lf.verify(nearest.problem, nearest)
    deepest = lf.center(BOX, lazy=lambda x, margin: disc(x), gap=0.01)
    assert (deepest.status, deepest.value) == ("optimal", pytest.approx(1, 0.02))
    spans = lf.ranges(lf.Problem(np.zeros((0, 2))), np.array([3.0, 4.0]), lazy=disc)
    assert [*spans.lower, *spans.upper] == pytest.approx([-5, 5], 2e-3)
    assert lf.verify(spans.problem, spans)


def test_a_saved_result_keeps_the_rows_that_were_taken(tmp_path):
    lf.solve(lf.Problem([[1, 1]], lower=1.42), lazy=disc).save(tmp_path / "result.npz")
    loaded = lf.load(tmp_path / "result.npz")
    assert loaded.problem.shape[0] > 1
    assert lf.verify(loaded.problem, loaded)


@pytest.mark.parametrize("rows", [None, (np.zeros((0, 2)), [], []), ([[1, 0]], None, [9], None)])
def test_rows_that_hold_end_the_search(rows):
    result = lf.solve(BOX, lazy=lambda x: rows)
    assert (result.status, result.problem.shape[0]) == ("feasible", 0)


@pytest.mark.parametrize(
    ("rows", "error", "words"),
    [
        (([[1, 2, 3]], None, [1]), ValueError, "lazy.*3 columns"),
        (([[np.nan, 1]], None, [1]), ValueError, "lazy.*NaN"),
        (([[1, 1]], None, [np.nan]), ValueError, "lazy.*NaN"),
        (([[1, 1]], None, [1, 2]), ValueError, "lazy.*one value a row"),
        (lf.Problem([[1, 1]], 1, bounds=(0, 1)), ValueError, "lazy.*no bounds"),
        (np.ones((1, 2)), TypeError, "lazy.*is needed"),
    ],
)
def test_bad_rows_are_named(rows, error, words):
    with pytest.raises(error, match=words):
        lf.solve(BOX, lazy=lambda x: rows)


def test_the_functions_own_error_comes_through():
    with pytest.raises(ZeroDivisionError):
        lf.solve(BOX, lazy=lambda x: 1 / 0)
    with pytest.raises(TypeError, match="lazy must be a function"):
        lf.solve(BOX, lazy=[1])


def test_a_function_that_never_relents_is_not_believed_to(monkeypatch):
    def further(x):
        return [[1, 0]], [x[0] + 1], None

    free = lf.Problem(np.zeros((0, 2)))
    tuned(monkeypatch, "row_generation.most_lazy_rounds", 20)
    limits = {"max_iter": 3, "time_limit": 0, "callback": lambda state: True}
    for reason, options in [("endless", {}), *((k, {k: v}) for k, v in limits.items())]:
        result = lf.solve(free, lazy=further, **options)
        assert (result.status, result.reason) == ("undecided", reason)


def test_ctrl_c_in_the_function_keeps_the_point():
    result = lf.solve(BOX, x0=[1, 2], lazy=lambda x: signal.raise_signal(signal.SIGINT))
    assert (result.status, result.reason) == ("undecided", "interrupted")
    assert result.x.tolist() == [1, 2]
