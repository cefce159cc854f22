"""Many cases at once, and the PyTorch layer."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import linfeas_gpu as lf
import optima
from judges import satisfies
from support.systems import arrays, mixed, problem, ran

RNG = np.random.default_rng


@pytest.fixture(params=["interior_point", "compiled"])
def steps(request, monkeypatch):
    if request.param == "compiled":
        monkeypatch.setattr("linfeas_numpy._plain._COMPILE_FROM", 0)
    else:
        monkeypatch.setattr("linfeas_numpy._plain._compiled_projector", lambda *_: None)


def sides(w, count, broken=2):
    """Wider upper sides for each case. In one case, a row is out of the others' reach."""
    B = np.where(w.lower == w.upper, w.upper, w.upper + RNG(0).random((count, len(w.upper))))
    L, row = np.tile(w.lower, (count, 1)), np.flatnonzero(w.lower < w.upper)[0]
    L[broken, row], B[broken, row] = 1e3, np.inf
    return B, L


def test_each_case_has_its_own_verdict_and_proof(place):
    w, points = mixed(1), 5 * RNG(1).normal(size=(6, 12))
    given, (B, L) = place.problem(w), sides(w, 6)
    ends = {"b": place.put(B), "lower": place.put(L)}
    for many in (lf.batch.solve(given, **ends), lf.batch.project(given, place.put(points), **ends)):
        assert many.success.tolist() == [True, True, False, True, True, True]
        assert ["batch" in ran(each) for each in many] == many.success.tolist()
        for k, each in enumerate(many):
            assert lf.verify(given.replace(b=B[k], lower=L[k]), each)
            assert_allclose(place.get(many.x)[k], place.get(each.x))
    assert many[-1].value == pytest.approx(
        optima.project(w._replace(upper=B[-1]), points[-1]), rel=1e-6
    )
    assert "1 infeasible" in repr(many)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("seed", range(4))
def test_projections_are_the_points_themselves(seed, dtype, steps, monkeypatch):
    w, points = mixed(seed, 25, 9, dtype), 10.0 ** (seed - 1) * RNG(seed).normal(size=(20, 9))
    w = w._replace(lo=np.float32(w.lo), hi=np.float32(w.hi))
    many = lf.batch.project(problem(w), points)
    assert many.x.dtype == dtype
    assert all(ran(each) == {"batch"} and lf.verify(problem(w), each) for each in many)
    monkeypatch.setattr("linfeas_gpu._search.batched.stage.is_small", lambda _: False)
    assert_allclose(
        many.x[:4],
        [lf.project(problem(w), point).x for point in points[:4]],
        atol=2e-4 if dtype == np.float32 else 1e-7,
    )


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator, lambda A: A.toarray()])
def test_large_cases_descend_together(form, fused):
    A = sparse.random_array((900, 600), density=0.02, rng=RNG(0), format="csr")
    B = RNG(1).random((11, 600)) @ A.T
    given = lf.Problem(form(A), B[0], bounds=(0, 1))
    many = lf.batch.solve(given, B + 0.1, lower=B - 0.1)
    assert all(ran(each) == {"batch"} for each in many)
    assert all(
        satisfies(arrays(A, b + 0.1, b - 0.1, 0, 1), x) for b, x in zip(B, many.x, strict=True)
    )
    fits = lf.batch.least_squares(form(A), B, bounds=(0, None), noise=0.05)
    assert all(ran(each) == {"batch"} for each in fits)
    assert 0.02 < np.sqrt(np.mean((fits.x @ A.T - B) ** 2, axis=1)).max() <= 0.05
    assert_allclose(lf.batch.least_squares(form(A), B[:2]).x @ A.T, B[:2], atol=1e-8)


def test_fits_with_bounds_and_within_a_simplex(place):
    A, B = RNG(0).random((15, 4)), RNG(1).random((7, 15))
    many = lf.batch.least_squares(place.put(A), place.put(B), bounds=(0, None))
    assert_allclose(place.get(many.x), [optimize.nnls(A, b)[0] for b in B], atol=1e-8)
    simplex = place.problem(arrays(np.ones((1, 4)), 1, 1, 0))
    many = lf.batch.least_squares(place.put(A), place.put(B), within=simplex)
    heavy = [optimize.nnls(np.r_[A, np.full((1, 4), 1e5)], np.r_[b, 1e5])[0] for b in B]
    assert_allclose(place.get(many.x), heavy, atol=1e-7)
    assert all(ran(each) == {"batch"} for each in many)


def test_a_fit_with_many_answers_has_the_smallest():
    A, B = np.ones((3, 2)), RNG(0).random((4, 3))
    assert_allclose(lf.batch.least_squares(A, B).x, B @ np.linalg.pinv(A).T)


def test_chunks_of_a_mapped_file_limits_and_pickles(tmp_path, monkeypatch):
    w, points = mixed(1), RNG(0).normal(size=(30, 12)).astype(np.float32)
    np.save(tmp_path / "points.npy", points)
    whole = lf.batch.project(problem(w), points)
    monkeypatch.setattr("linfeas_gpu._questions.batch.run._CHUNK", 7000)
    parts = lf.batch.project(problem(w), np.load(tmp_path / "points.npy", mmap_mode="r"))
    assert_allclose(pickle.loads(pickle.dumps(parts))[29].x, whole.x[29], atol=1e-9)
    late = lf.batch.project(problem(w), points, time_limit=0)
    assert (set(late.status), late[3].reason, late.x.shape) == (
        {"undecided"},
        "time_limit",
        (30, 12),
    )
    assert len(lf.batch.project(problem(w), points[:0])) == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "needs cases"),
        ({"b": [[1, 2]]}, r"shape \(cases, 1\)"),
        ({"b": [[1], [np.nan]]}, r"b\[1, 0\] is NaN"),
        ({"b": [[1], [1]], "lower": [[0]]}, "numbers of cases differ"),
        ({"b": [[1], [1]], "lower": [[0], [2]]}, "case 1.*cross"),
    ],
)
def test_bad_batches(arguments, words):
    with pytest.raises(ValueError, match=words):
        lf.batch.solve(lf.Problem([[1, 1]], 1), **arguments)


def test_the_layer_passes_gradcheck(steps):
    torch = pytest.importorskip("torch")
    from linfeas_gpu.torch import project

    rng = RNG(0)
    A = np.r_[rng.normal(size=(7, 5)), np.ones((1, 5))]
    given = lf.Problem(A, 1, lower=-1, bounds=(-0.4, 0.6))
    inputs = 2 * rng.normal(size=(4, 5)), rng.uniform(0.3, 1, (4, 8)), -rng.uniform(0.3, 1, 8)
    points, b, lower = (torch.tensor(v, requires_grad=True) for v in inputs)
    assert torch.autograd.gradcheck(
        lambda x, b, low: project(given, x, b=b, lower=low), (points, b, lower)
    )
    total, sums = (
        lf.Problem(np.ones((2, 5)), 1, lower=1, bounds=(0, None)),
        b.detach()[:, :1].requires_grad_(),
    )
    assert torch.autograd.gradcheck(
        lambda x, s: project(total, x, b=s.expand(4, 2), lower=s.expand(4, 2)), (points, sums)
    )
    assert project(given, points[0].float()).dtype == torch.float32
    with pytest.raises(ValueError, match="case 1 is infeasible"):
        project(total, points[:2], b=[[1, 1], [1, 2]], lower=[[1, 1], [1, 2]])
