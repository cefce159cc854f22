"""Quotas, preferences and least squares."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator, lsqr

import linfeas_gpu as lf
from judges import satisfies
from support.systems import mixed, plan, problem


def noisy_labels(flipped=4):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(200, 4))
    labels = np.sign(points @ [1, -2, 3, 1]) * np.where(np.arange(200) < flipped, -1, 1)
    return labels[:, None] * points


def test_a_classifier_may_miss_a_few(place):
    A = noisy_labels()
    model = lf.Problem(place.put(A), quotas=[lf.Quota(range(200), lower=1, share=0.97)])
    result = lf.solve(model)
    missed = np.flatnonzero(A @ place.get(result.x) < 1 - 1e-6)
    assert result.success
    assert lf.verify(model, result)
    assert len(missed) <= 6
    assert (list(result.quotas[0].let_off), result.quotas[0].reached) == (
        list(missed),
        1 - len(missed) / 200,
    )
    stricter = lf.Problem(place.put(A), quotas=[lf.Quota(range(200), lower=1, share=0.995)])
    assert not lf.verify(stricter, result)


def test_quotas_are_infeasible_only_whichever_rows_are_let_off():
    A = [[1], [-1], [2]]

    def status(share, **sides):
        model = lf.Problem(A, **sides, quotas=[lf.Quota([0, 1], lower=1, share=share)])
        result = lf.solve(model)
        assert lf.verify(model, result) == (result.status != "undecided")
        return result.status

    assert [status(0.5), status(1), status(0.5, b=-1)] == ["feasible", "infeasible", "infeasible"]
    assert status(0.5, bounds=(-0.5, 0.5)) == "undecided"


def test_a_prescription_is_met_saved_and_drawn(tmp_path):
    w, groups = plan(40)
    quotas = [lf.Quota("target", lower=60, share=0.95), lf.Quota("organ", upper=12, share=0.7)]
    lf.Problem(
        w.A, w.upper, lower=w.lower - 8, bounds=(0, None), groups=groups, quotas=quotas
    ).save(tmp_path / "p.npz")
    model = lf.load(tmp_path / "p.npz")
    lf.solve(model).save(tmp_path / "r.npz")
    result = lf.load(tmp_path / "r.npz")
    dose = w.A @ result.x
    assert satisfies(model, result.x)
    assert np.mean(dose[groups["target"]] >= 60 - 1e-4) == result.quotas[0].reached >= 0.95
    assert np.mean(dose[groups["organ"]] <= 12 + 1e-4) >= 0.7
    assert "target >= 60" in repr(result)
    lines = {line.get_label(): line.get_xydata() for line in result.plot_groups().lines}
    assert lines["organ"][-1].tolist() == pytest.approx([dose[groups["organ"]].max(), 0])
    assert [[60, 95]] in [line.tolist() for line in lines.values()]
    assert lf.solve(model, max_iter=1).status == "undecided"
    for call in (lf.repair, lf.center, lambda p: lf.solve(p, method="sart")):
        with pytest.raises(ValueError, match="quotas"):
            call(model)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"share": 95}, "not in percent"),
        ({"lower": None}, "needs a side"),
        ({"upper": 0}, "above its upper"),
        ({"lower": np.nan}, "finite"),
        ({"rows": "core"}, "no group"),
        ({"rows": [9]}, "out of range"),
        ({"rows": []}, "no rows"),
    ],
)
def test_bad_quotas(arguments, words):
    with pytest.raises(ValueError, match=words):
        quota = lf.Quota(**{"rows": [0], "lower": 1, "share": 0.5} | arguments)
        lf.solve(lf.Problem([[1]], quotas=[quota]))


@pytest.mark.parametrize("shape", [(7,), (4, 5), (3, 1, 4), (2, 3, 4)])
def test_total_variation_and_its_gradient(shape):
    image, measure = np.random.default_rng(0).random(shape), lf.TotalVariation(shape)
    steps = [np.diff(image, axis=k, append=image.take([-1], k)) for k in range(len(shape))]
    assert measure(image.ravel())[0] == pytest.approx(np.linalg.norm(steps, axis=0).sum())
    assert (
        optimize.check_grad(lambda x: measure(x)[0], lambda x: measure(x)[1], image.ravel()) < 1e-5
    )


def test_a_preferred_image_is_smoother_and_as_feasible():
    scan = lf.gallery.tomography(0.02)
    measure = lf.TotalVariation(scan.details["image"].shape)
    plain, smooth = lf.solve(scan), lf.solve(scan, prefer=measure)
    assert satisfies(scan, smooth.x)
    assert measure(smooth.x)[0] < 0.8 * measure(plain.x)[0]
    cut = lf.solve(scan, prefer=measure, max_iter=plain.iterations + 5)
    assert (cut.success, "cut short" in cut.message) == (True, True)


def test_a_vector_or_a_function_is_preferred(place):
    w, c = mixed(0), np.ones(12)
    plain = place.get(place.solve(w).x)
    there = place.put(c)
    for prefer in (c, lambda x: (there @ x, there), lf.TotalVariation((3, 4))):
        x = place.get(place.solve(w, prefer=prefer).x)
        measure = (
            np.sum if not isinstance(prefer, lf.TotalVariation) else lambda v, f=prefer: f(v)[0]
        )
        assert satisfies(w, x)
        assert measure(x) < measure(plain)


def test_preferences_that_cannot_be_had():
    assert lf.solve([[1]], 0, prefer=[1]).success  # It falls without end.
    assert lf.solve([[1], [-1]], [0, -1], prefer=[1]).status == "infeasible"
    for prefer, words in [
        (lf.TotalVariation((2, 2)), "shape"),
        (3, "prefer must"),
        (sum, "gradient"),
    ]:
        with pytest.raises((ValueError, TypeError), match=words):
            lf.solve(problem(mixed(0)), prefer=prefer)


def fit(seed=0, p=60, n=20):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(p, n)) * np.logspace(0, 1, n), rng.normal(size=p)


def test_the_iterates_are_those_of_lsqr():
    A, b = fit()
    for form in (np.asarray, sparse.csr_array, aslinearoperator):
        assert_allclose(
            lf.least_squares(form(A), b, max_iter=5).x, lsqr(A, b, iter_lim=5)[0], atol=1e-12
        )


def test_bounds_and_masked_rows(place):
    A, b = fit()
    M = np.where(np.arange(60) % 7, 2.0, 0.0)
    result = lf.least_squares(place.put(A), np.where(M > 0, b, np.nan), M, bounds=(0, None))
    x, residual = optimize.nnls(A[M > 0], b[M > 0])
    assert result.success
    assert_allclose(place.get(result.x), x, atol=1e-9)
    assert result.residual == pytest.approx(2**0.5 * residual)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("relaxation", [None, 1.8])
def test_success_is_true_of_x_whatever_the_columns_scales(dtype, relaxation):
    A, b = fit(1, 30, 6)
    cases = [([[1000, 0], [0, 1]], [1000, 1]), ([[1000, 1], [1000, -1], [1000, 1]], [3, 1, 3])]
    for matrix, side in [*cases, (A * np.logspace(-6, 6, 6), b)]:
        matrix = np.array(matrix, dtype)
        scale = np.linalg.norm(matrix.astype(float), axis=0)
        result = lf.least_squares(matrix, side, relaxation=relaxation, max_iter=300)
        assert result.success == (relaxation is None)
        if result.success:
            assert_allclose(result.x, np.linalg.lstsq(matrix / scale, side)[0] / scale, rtol=1e-3)


def test_the_limit_is_the_smallest_solution_or_the_nearest_to_the_start():
    A, b = fit(2, 8, 20)
    A, b, start = np.vstack([A, A]) * np.logspace(0, 2, 20), np.r_[b, -2 * b], np.ones(20)
    assert_allclose(lf.least_squares(A, b).x, np.linalg.pinv(A) @ b, atol=1e-10)
    assert_allclose(
        lf.least_squares(A, b, x0=start).x, start + np.linalg.pinv(A) @ (b - A @ start), atol=1e-8
    )


@pytest.mark.parametrize("bounds", [None, (0, 1)])
def test_it_stops_at_the_first_iterate_within_the_noise(bounds):
    scan, seen = lf.gallery.tomography(0.003), []
    b = scan.details["sinogram"].ravel()
    for noise in (0.05, np.full(len(b), 0.05)):
        result = lf.least_squares(scan.A, b, bounds=bounds, noise=noise, callback=seen.append)
        before, last = (np.sqrt(np.mean((scan.A @ state.x - b) ** 2)) for state in seen[-2:])
        assert (result.success, "noise" in result.message) == (True, True)
        assert last <= 0.05 < before


def test_limits_stop_a_fit():
    A, b = fit()
    for options in ({"time_limit": 0}, {"max_iter": 2}, {"callback": lambda state: True}):
        assert not lf.least_squares(A, b, **options).success
    assert "residual" in dataclasses.replace(lf.least_squares(A, b), residual=1.0)._repr_html_()
