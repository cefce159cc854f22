"""The classic methods against their published formulas."""

import contextlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import linfeas_gpu as lf
from support.systems import assert_feasible, mixed, problem

W = mixed(2, p=24, n=6)
A = W.A.toarray()


def inverse(values):
    return np.divide(1.0, values, out=np.zeros(np.shape(values)), where=values != 0)


def weights(scheme, B):
    """Return the diagonals of T and M."""
    counts, squares = np.count_nonzero(B, axis=0), (B * B).sum(axis=1)
    return {
        "landweber": (inverse(np.linalg.norm(B, 2) ** 2), 1),
        "cimmino": (1, inverse(len(B) * squares)),
        "cav": (1, inverse((B * B) @ counts)),
        "drop": (inverse(counts), inverse(squares)),
        "sart": (inverse(abs(B).sum(axis=0)), inverse(abs(B).sum(axis=1))),
    }[scheme]


def steps(scheme, blocks, count, omega=1.0):
    x = np.zeros(6).clip(W.lo, W.hi)
    for rows in blocks * count:
        B = A[rows]
        T, M = weights(scheme, B)
        x = x + omega * T * (B.T @ (M * ((B @ x).clip(W.lower[rows], W.upper[rows]) - B @ x)))
        x = x.clip(W.lo, W.hi)
    return x


def third_iterate(place, method, dense=False):
    seen = []
    place.solve(W, dense, method=method, max_iter=3, callback=seen.append)
    return place.get(seen[2].x)


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("scheme", ["landweber", "cav", "drop", "sart"])
def test_the_simultaneous_methods(place, scheme, dense):
    assert_allclose(
        third_iterate(place, scheme, dense), steps(scheme, [np.arange(24)], 3), atol=1e-7
    )


@pytest.mark.parametrize("scheme", ["cimmino", "sart", "cav"])
def test_blocks(place, scheme):
    given = lf.BlockIterative([range(5), np.arange(24) >= 20], scheme, 1.5)
    blocks = [np.arange(5), np.arange(20, 24), np.arange(5, 20)]
    assert_allclose(third_iterate(place, given), steps(scheme, blocks, 3, 1.5), atol=1e-12)
    dealt = [np.arange(k, 24, 3) for k in range(3)]
    assert_allclose(
        third_iterate(place, lf.BlockIterative(3, scheme)), steps(scheme, dealt, 3), atol=1e-12
    )


@pytest.mark.parametrize("dense", [False, True])
def test_kaczmarz_in_order(place, dense):
    slow = pytest.warns(UserWarning, match="slow")
    with contextlib.nullcontext() if place.backend == "numpy" else slow:
        x = third_iterate(place, lf.Kaczmarz(0.7), dense)
    assert_allclose(x, steps("cimmino", [[i] for i in range(24)], 3, 0.7), atol=1e-12)


def test_random_kaczmarz_repeats_by_its_seed_and_draws_by_squared_norm():
    first, again, other = (
        lf.solve(problem(W), method=lf.Kaczmarz(seed=s), max_iter=2).x for s in (0, 0, 1)
    )
    assert first.tolist() == again.tolist() != other.tolist()
    scales = np.tile([1.0, 2.0], 2000)
    x = []
    lf.solve(
        sparse.diags_array(scales),
        -scales,
        method=lf.Kaczmarz(seed=0),
        max_iter=1,
        callback=x.append,
    )
    assert_allclose(-x[0].x.reshape(-1, 2).mean(axis=0), 1 - np.exp([-0.4, -1.6]), atol=0.04)


@pytest.mark.parametrize(
    "method", ["landweber", "cav", "drop", "sart", "kaczmarz", lf.BlockIterative()]
)
def test_each_solves_inequalities_and_equations(method):
    model = lf.Problem(
        W.A, W.upper, lower=W.lower, bounds=np.c_[W.lo, W.hi], groups={"g": range(9)}
    )
    assert_feasible(W, lf.solve(model, method=method))


def test_what_a_matrix_free_a_allows(monkeypatch):
    monkeypatch.setattr("linfeas_gpu._device.operators.matrix_free._REVEAL_PRODUCTS", 0)
    b = abs(A).sum(axis=1)
    ours, stored = (
        lf.solve(B, lower=b, method="sart", max_iter=1).x
        for B in (aslinearoperator(abs(A)), abs(A))
    )
    assert_allclose(ours, stored)
    for method, words in (("cav", "hides"), ("sart", "negative")):
        with pytest.raises(ValueError, match=words):
            lf.solve(aslinearoperator(A), W.upper, method=method)
