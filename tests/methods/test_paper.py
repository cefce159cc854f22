"""Censor and Elfving's formulas, transcribed literally, and what they prove about them."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import linfeas_gpu as lf
from support.systems import half_spaces

seeds = st.integers(0, 10**6)


def iterates(A, b, method, steps, x0=None, **options):
    seen = [np.zeros(A.shape[1]) if x0 is None else x0]
    options = {"tol": 0, "max_iter": steps, **options}
    lf.solve(A, b, x0=x0, method=method, callback=lambda state: seen.append(state.x), **options)
    return np.array(seen)


def algorithm_1(A, b, x, m, omega):
    m, r = m / m.sum(), b - A @ x
    violated = [i for i in range(len(b)) if r[i] < 0]
    c = [min(0, r[i] / (A[i] @ A[i])) for i in range(len(b))]
    mu = sum(m[i] for i in violated) if len(violated) >= 2 else 1
    return x + omega / mu * sum(m[i] * c[i] * A[i] for i in range(len(b)))


def algorithm_2(A, b, x, M):
    """Return A^T M^k r, rho(A^T M^k A) and <d, r>."""
    r = b - A @ x
    D = np.diag(r < 0).astype(float)
    Mk = D @ M @ D
    return A.T @ Mk @ r, np.linalg.eigvalsh(A.T @ Mk @ A)[-1], r @ Mk @ r


def random_M(seed, p, kind):
    rng = np.random.default_rng(seed)
    B = rng.random((p, p)) * (rng.random((p, p)) < 0.1)
    M = np.diag(rng.uniform(0.5, 2, p)) + (0 if kind == "diagonal" else B @ B.T)
    return {"diagonal": np.diag(M), "dense": M, "sparse": sparse.csr_array(M)}[kind], M


@pytest.mark.parametrize("relaxation", [2.0, 0.7, [0.5, 2.0, 1.3], lambda k: 1 + 1 / (k + 1)])
def test_algorithm_1_is_the_papers(relaxation):
    A, b, _ = half_spaces(1)
    m = np.random.default_rng(1).uniform(0.1, 3, len(b))
    xs = iterates(A, b, lf.Cimmino(masses=m, relaxation=relaxation), 25)
    assert len(xs) > 10
    x = xs[0]
    for k, ours in enumerate(xs[1:]):
        omega = relaxation(k) if callable(relaxation) else np.ravel(relaxation)[: k + 1][-1]
        x = algorithm_1(A, b, x, m, omega)
        assert_allclose(ours, x, atol=1e-11)


def test_one_violated_row_has_mu_one():
    A, b = np.array([[1.0, 0], [0, 1], [1, 1]]), np.array([-3.0, 9, 9])
    assert_allclose(iterates(A, b, "cimmino", 1)[1], [-2, 0])


@pytest.mark.parametrize("kind", ["diagonal", "dense", "sparse"])
def test_algorithm_2_is_the_papers_once_rho_has_converged(kind, monkeypatch):
    monkeypatch.setattr("linfeas_gpu.methods._richardson._FIRST_POWER_STEPS", 400)
    monkeypatch.setattr("linfeas_gpu.methods._richardson._POWER_STEPS", 400)
    A, b, _ = half_spaces(2)
    given_M, M = random_M(2, len(b), kind)
    xs = iterates(A, b, lf.Richardson(M=given_M, relaxation=1.5), 8)
    assert len(xs) >= 7
    x = xs[0]
    for ours in xs[1:]:
        direction, rho, _ = algorithm_2(A, b, x, M)
        x = x + 1.5 / rho * direction
        assert_allclose(ours, x, atol=1e-8)


@given(seeds)
@settings(max_examples=20)
def test_algorithm_1_is_a_case_of_algorithm_2_and_lemma_2(seed):
    A, b, _ = half_spaces(seed)
    m = np.random.default_rng(seed).dirichlet(np.ones(len(b)))
    M = m / (A * A).sum(axis=1)
    xs = iterates(A, b, lf.Cimmino(masses=m), 6)
    for x, following in itertools.pairwise(xs):
        violated = A @ x > b
        mu = m[violated].sum() if violated.sum() > 1 else 1
        assert_allclose(following, x + 2 / mu * algorithm_2(A, b, x, np.diag(M))[0], atol=1e-10)
        assert lf.spectral_radius(A, M, violated) <= m[violated].sum() * (1 + 1e-12) <= 1 + 1e-11


def test_on_equations_it_is_cimminos_method():
    A, _, solution = half_spaces(3, p=5, n=5)
    b, x = A @ solution, np.zeros(5)
    for ours in iterates(A, b, "cimmino", 20, lower=b)[1:]:
        x = np.mean([x + 2 * (bi - a @ x) / (a @ a) * a for a, bi in zip(A, b, strict=True)], 0)
        assert_allclose(ours, x, atol=1e-11)


@given(seeds, st.sampled_from(["diagonal", "dense", "sparse"]), st.floats(0.1, 1.999))
@settings(max_examples=30)
def test_richardson_meets_the_fejer_inequality_at_every_step(seed, kind, omega):
    A, b, solution = half_spaces(seed)
    given_M, M = random_M(seed, len(b), kind)
    xs = iterates(A, b, lf.Richardson(M=given_M, relaxation=omega), 30, tol=1e-6)
    for x, following in itertools.pairwise(xs):
        direction, rho, dr = algorithm_2(A, b, x, M)
        alpha = (following - x) @ direction / (direction @ direction)
        assert_allclose(following, x + alpha * direction, atol=1e-10)
        assert omega / rho * (1 - 1e-6) <= alpha < 2 * dr / (direction @ direction)
        before, after = np.sum((x - solution) ** 2), np.sum((following - solution) ** 2)
        assert after <= before + min(0, alpha * (alpha * rho - 2) * dr) + 1e-10


@given(seeds, st.sampled_from(["cimmino", "richardson", "extrapolated"]))
@settings(max_examples=24)
def test_every_step_is_fejer_monotone_and_phi_goes_to_zero(seed, method):
    A, b, solution = half_spaces(seed, p=14, n=3, slack=6)
    xs = iterates(A, b, method, 50_000, tol=1e-6)
    assert (np.diff(np.linalg.norm(xs - solution, axis=1)) <= 1e-12).all()
    assert ((A @ xs[-1] - b) / np.linalg.norm(A, axis=1)).max() <= 1e-6


@pytest.mark.parametrize(
    ("A", "sides"),
    [([[1], [2], [-1], [-3]], {}), ([[1]], {"lower": 0}), ([[1], [2]], {"lower": 0})],
)
def test_parallel_rows_do_not_reflect_for_ever(A, sides):
    result = lf.solve(A, 0, x0=[1], method="cimmino", **sides)
    assert result.success
    assert result.iterations < 5


def test_the_warm_start_survives_a_change_to_orthogonal_rows():
    A, b = np.diag([1.0, 10.0]), np.array([-1.0, -1.0])
    A = np.vstack([A, [[-1, 1]]])
    result = lf.solve(
        A, np.r_[b, 0], x0=[5, -2], method=lf.Richardson(M=np.ones(3), relaxation=1.9)
    )
    assert result.success


def test_a_lower_side_under_a_full_M_is_the_negated_row():
    A, b, _ = half_spaces(4)
    method, flip = lf.Richardson(M=random_M(4, len(b), "dense")[0]), np.arange(len(b)) % 2 == 0
    lower, upper = np.where(flip, -b, -np.inf), np.where(flip, np.inf, b)
    flipped = iterates(np.where(flip[:, None], -A, A), upper, method, 10, lower=lower)
    assert_allclose(flipped, iterates(A, b, method, 10), atol=1e-12)


@pytest.mark.parametrize("method", ["cimmino", "richardson", "extrapolated"])
def test_without_a_solution_they_end_by_themselves(method):
    result = lf.solve([[1, 0], [-1, 0], [1, 1]], [0, -1, 5], method=method)
    assert (result.status, result.reason) == ("undecided", "stalled")
    assert result.max_distance == result.history.min() >= 0.5
    assert "auto" in result.message


def indefinite_ring(p):
    ring = sparse.eye_array(p, k=1) + sparse.eye_array(p, k=p - 1)
    return sparse.eye_array(p) + 0.6 * (ring + ring.T)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: lf.Richardson(M=[[2, 1], [0, 2]]), "not symmetric"),
        (lambda: lf.Richardson(M=[[1, 2], [2, 1]]), "not positive definite"),
        (lambda: lf.Richardson(M=[[1, 1], [1, 1]]), "not positive definite"),
        (
            lambda: lf.Richardson(M=sparse.csr_array([[2, -1], [-1, 2]])),
            r"negative entry: M\[0, 1\]",
        ),
        (lambda: lf.Richardson(M=[[1, np.nan], [np.nan, 1]]), "finite"),
        (lambda: lf.Richardson(M=[1, 0]), r"M\[1\] is 0"),
        (lambda: lf.Richardson(M=np.eye(3)), "2 x 2"),
        (lambda: lf.Richardson(relaxation=2), r"relaxation must lie in \(0, 2\)"),
        (lambda: lf.Cimmino(relaxation=[1, 2.1]), r"relaxation\[1\]"),
        (lambda: lf.Cimmino(relaxation=lambda k: 0), r"relaxation\(0\)"),
        (lambda: lf.Cimmino(relaxation=[]), "non-empty"),
        (lambda: lf.Cimmino(masses=[1, -1]), r"masses\[1\]"),
    ],
)
def test_bad_options_are_refused_by_name(make, words):
    with pytest.raises(ValueError, match=words):
        lf.solve(np.eye(2), [-1, -1], method=make())


@pytest.mark.parametrize("band", [True, False])
def test_a_large_sparse_indefinite_M_is_found_out(band):
    p = 5000
    M = (
        sparse.diags_array([0.6, 1, 0.6], offsets=[-1, 0, 1], shape=(p, p))
        if band
        else indefinite_ring(p)
    )
    with pytest.raises(ValueError, match="not positive definite"):
        lf.solve(np.ones((p, 1)), -1, method=lf.Richardson(M=M))


def test_a_full_M_needs_one_sided_rows():
    with pytest.raises(ValueError, match="one-sided"):
        lf.solve(np.eye(2), 2, lower=1, method=lf.Richardson(M=[[2, 1], [1, 2]]))


@pytest.mark.parametrize("kind", ["diagonal", "dense", "sparse"])
@pytest.mark.parametrize("share", [1, 0.5, 0])
def test_power_iteration_against_dense_eigenvalues(kind, share):
    A, b, _ = half_spaces(5)
    given_M, M = random_M(5, len(b), kind)
    active = np.random.default_rng(5).random(len(b)) < share
    rho = lf.spectral_radius(A, given_M, active)
    assert rho.shape == ()
    assert_allclose(
        rho, np.linalg.eigvalsh(A.T @ (M * np.outer(active, active)) @ A)[-1], rtol=1e-8
    )


def test_an_unsettled_power_iteration_warns():
    with pytest.warns(UserWarning, match="not settled"):
        lf.spectral_radius(np.diag([1, 0.999]), max_iter=20)


@pytest.mark.parametrize("kind", ["diagonal", "dense", "sparse"])
@pytest.mark.parametrize("shape", [(20, 8), (8, 20)])
def test_least_squares_has_minimum_norm_on_rank_deficient_matrices(kind, shape):
    rng = np.random.default_rng(6)
    A, b = (
        rng.normal(size=(shape[0], 4)) @ rng.normal(size=(4, shape[1])),
        rng.normal(size=shape[0]),
    )
    given_M, M = random_M(6, shape[0], kind)
    root = np.linalg.cholesky(M).T
    result = lf.least_squares(A, b, given_M)
    assert result.success
    assert_allclose(result.x, np.linalg.pinv(root @ A, rtol=1e-10) @ root @ b, atol=1e-9)
    assert_allclose(result.residual, np.linalg.norm(root @ (b - A @ result.x)))


def test_least_squares_says_when_it_has_not_converged():
    assert not lf.least_squares(np.diag([1, 1e-3]), [1, 1], relaxation=1, max_iter=100).success
    assert not lf.least_squares(np.vander([1, 2, 3, 4]), [1, 0, 0, 1], max_iter=2).success
    assert lf.least_squares([[1], [1]], [1, -1]).success
    assert lf.least_squares([[0, 0]], [1]).x.tolist() == [0, 0]
