"""tighten, repair, project and center."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import linfeas_gpu as lf
import optima
from judges import refutes, satisfies
from linfeas_gpu._cli import main
from support.places import shared
from support.systems import (
    arrays,
    at_its_limit,
    conflicting,
    mixed,
    none_is_small,
    only_stages,
    problem,
    tuned,
)

INF = np.inf
QUESTIONS = ["tighten", "repair 1", "repair 2", "project", "center"]


def posed(question, w, seed):
    """Return the question as a function of a problem, and HiGHS's answer as a function of ours."""
    rng, (p, n) = np.random.default_rng(seed), w.A.shape
    if question == "tighten":
        rates = rng.random((2, p)) * (rng.random((2, p)) < rng.choice([0.3, 1]))
        rates[:, 0] = 0
        rates[0, np.isfinite(w.upper).nonzero()[0][-1]] = 1
        return lambda P, **o: lf.tighten(P, *rates, **o), lambda _: optima.tighten(w, *rates)
    if question == "project":
        point = 3 * rng.normal(size=n)
        return lambda P, **o: lf.project(P, point, **o), lambda _: optima.project(w, point)
    if question == "center":
        return lf.center, lambda ours: t if (t := optima.center(w, ours.flat)) > -1e-7 else -INF
    weights, norm = (
        rng.choice([0, 0.5, 1, 3, INF], p, p=[0.02, 0.3, 0.3, 0.18, 0.2]),
        int(question[-1]),
    )
    bounds = rng.choice([1, INF], n) if seed % 2 else INF
    return (
        lambda P, **o: lf.repair(P, weights, bound_weights=bounds, norm=norm, **o),
        lambda _: optima.repair(w, weights, bounds, norm),
    )


def agrees(found, truth):
    assert not optima.wrong_side(found, truth)
    if np.isfinite(truth):
        assert found.status == "optimal", found
        assert found.value == pytest.approx(truth, rel=1.1e-3, abs=2e-5)
    else:
        assert found.status in ("infeasible", "unbounded")


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("question", QUESTIONS)
def test_agreement_with_highs(question, seed):
    w = (mixed(seed), conflicting(seed), mixed(seed, p=5, n=6))[seed % 3]
    ours, theirs = posed(question, w, seed)
    found = ours(problem(w))
    agrees(found, theirs(found))
    assert lf.verify(problem(w), found)
    if found.success and question.startswith("repair"):
        assert satisfies(found.problem, found.x)
        assert lf.solve(found.problem).success


@pytest.mark.parametrize("question", QUESTIONS)
def test_in_every_place(place, question):
    w = (conflicting if "repair" in question else mixed)(1, p=20, n=5)
    ours, theirs = posed(question, w, 1)
    A = place.put(w.A if place.has_sparse else w.A.toarray())
    model = lf.Problem(A, w.upper, lower=w.lower, bounds=np.c_[w.lo, w.hi])
    agrees(found := ours(model), theirs(found))
    assert (found.backend, place.get(found.x).shape) == (place.backend, (5,))
    assert lf.verify(model, found)


def without_newton_on_all_rows(monkeypatch, *others):
    none_is_small(monkeypatch)
    kept = "first_point", "ray", "bisection", *(others or ["augmented_lagrangian"])
    only_stages(monkeypatch, *kept, optimising=True)


@pytest.mark.parametrize("way", ["matrix-free", "estimated norms", "multipliers", "deciding rows"])
@pytest.mark.parametrize("question", QUESTIONS)
def test_the_ways_for_large_problems(question, way, monkeypatch):
    w = at_its_limit(2, -0.01 if "repair" in question else 0.01, p=500, n=6)
    w.hi[:] = 2
    ours, theirs = posed(question, w, 2)
    if way == "estimated norms":
        monkeypatch.setattr("linfeas_gpu._device.operators.matrix_free._REVEAL_PRODUCTS", 0)
    if way in ("multipliers", "deciding rows"):
        without_newton_on_all_rows(
            monkeypatch, "augmented_lagrangian", *["deciding_rows"] * (way != "multipliers")
        )
        tuned(monkeypatch, "deciding_rows.fewest_rows", 10)
    else:
        w = w._replace(A=aslinearoperator(w.A))
    agrees(found := ours(problem(w)), theirs(found))
    assert lf.verify(problem(w), found)


def test_repair_moves_few_rows_and_shows_hard_rows_that_conflict():
    w = arrays(
        [[1, 0], [1, 0], [0, 1], [0, 0], [1, 0]], [0, INF, 7, -2, 0], [-INF, 1, 7, -INF, -INF], hi=5
    )
    found = lf.repair(problem(w))
    assert_allclose(found.shifts, [0, -1, -2, 2, 0], atol=1e-7)
    assert np.count_nonzero(found.shifts) == 3
    assert np.count_nonzero(lf.repair(lf.Problem([[1], [-1]], [0, -1])).shifts) == 1
    assert_allclose(lf.repair(problem(w), bound_weights=0.5).bound_shifts, [0, 2], atol=1e-7)
    hard = lf.repair(problem(w), [INF, INF, 1, 1, 1])
    assert (hard.status, {m.position for m in hard.conflict}) == ("infeasible", {0, 1})
    assert refutes(w, hard.certificate, hard.x)
    assert lf.repair(problem(mixed(0))).value == 0
    assert "repair" in lf.solve(problem(w)).message


def test_flat_sets_single_points_and_sets_without_end():
    strip = lf.Problem([[1, 1], [-2, -2], [1, -1]], [2, -4, 2**0.5], lower=[None, None, -(2**0.5)])
    found = lf.center(strip)
    assert (found.value, [m.position for m in found.flat]) == (pytest.approx(1), [0, 1])
    assert lf.verify(strip, found)
    assert not lf.verify(strip, dataclasses.replace(found, _flat_proofs=()))
    point = lf.center(lf.Problem([[1, 1]], 0, bounds=(0, None)))
    assert (point.status, point.value, len(point.flat)) == ("optimal", 0, 3)
    assert lf.center(lf.Problem([[1, 0]], 3, lower=1)).value == pytest.approx(1)
    assert lf.center(lf.Problem(np.zeros((0, 2)), bounds=(0, 4))).value == pytest.approx(2)
    cone = lf.Problem([[1, 1], [1, -1]], [0, 0], lower=[None, 0])
    for found in (lf.center(cone), lf.tighten(cone, upper=[1, 0])):
        assert (found.status, found.bound) == ("unbounded", INF)
        assert found.ray[0] == pytest.approx(found.ray[1])
        assert lf.verify(cone, found)
        assert not lf.verify(cone, dataclasses.replace(found, ray=found.ray + np.array([1e-6, 0])))


def test_a_point_inside_is_its_own_projection():
    found = lf.project(lf.Problem([[1, 1]], 2), [0.5, 1])
    assert (found.status, found.value, found.x.tolist()) == ("optimal", 0, [0.5, 1])


@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_data_far_from_1(scale):
    model = lf.Problem([[3, 4]], 12 * scale, bounds=(0, None))
    crossed = lf.Problem([[1], [-1]], [0, -scale])
    found = (
        lf.center(model),
        lf.tighten(model, 1),
        lf.project(model, [4 * scale, 5 * scale]),
        lf.repair(crossed),
    )
    assert_allclose([each.value / scale for each in found], [1, 12, 4, 1], rtol=1e-3)


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_stopped_run_keeps_a_true_bracket_and_verify_takes_no_better_claim(question):
    w = (conflicting if "repair" in question else mixed)(4)
    ours, theirs = posed(question, w, 4)
    found, seen = ours(problem(w)), []
    truth = theirs(found)
    for options in ({"time_limit": 0}, {"max_iter": 2}, {"max_iter": max(1, found.iterations - 7)}):
        early = ours(problem(w), **options, callback=lambda state: seen.append(state.bound))
        assert not optima.wrong_side(early, truth)
        assert lf.verify(problem(w), early)
    assert seen

    def interrupt(state):
        raise KeyboardInterrupt

    assert ours(problem(w), callback=interrupt).reason == "interrupted"
    better = 0.01 * abs(truth) * (1 if question in ("tighten", "center") else -1)
    for change in ({"value": truth + better}, {"bound": truth - better}, {"x": found.x + 0.1}):
        assert not lf.verify(problem(w), dataclasses.replace(found, **change))


def labelled():
    return pytest.importorskip("pandas").DataFrame(
        [[1.0, 1], [1, 0], [0, 1]], index=["need", "cap_a", "cap_b"], columns=["a", "b"]
    )


SMALL = lf.Problem(labelled(), [None, 1, 2], lower=[5, None, None], groups={"caps": [1, 2]})


def test_ways_to_give_a_number_for_each_row():
    series = pytest.importorskip("pandas").Series({"cap_b": 1, "need": 0, "cap_a": 1})
    for upper in (1, "caps", {"caps": 1}, [0, 1, 1], series, series[::2], ["cap_a", "cap_b"]):
        assert lf.tighten(SMALL, upper).value == pytest.approx(-1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: lf.repair(SMALL, [1, -1, 1]), r"weights\[1\] is -1.0, but none may be negative"),
        (lambda: lf.repair(SMALL, {"caps": np.nan}), r"weights\['caps'\]"),
        (lambda: lf.repair(SMALL, norm=3), "norm must be 0, 1 or 2"),
        (lambda: lf.tighten(SMALL, np.nan), "upper is NaN"),
        (lambda: lf.tighten(SMALL, INF), "infinite"),
        (lambda: lf.tighten(SMALL), "move nothing"),
        (lambda: lf.tighten(SMALL, lower="caps"), "move nothing"),
        (lambda: lf.tighten(SMALL, "cups"), "'cups', which is no group"),
        (lambda: lf.project(SMALL, [1, 2, 3]), "point must have"),
        (lambda: lf.center(labelled()), "takes a Problem"),
        (lambda: lf.center(SMALL, gap=-1), "gap"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


def test_an_optimum_saves_loads_and_shows(tmp_path):
    flat = lf.Problem([[1, 1]], 0, bounds=(0, None))
    for model, found in (
        (SMALL, lf.repair(SMALL)),
        (flat, lf.center(flat)),
        (SMALL, lf.center(SMALL)),
    ):
        found.save(tmp_path / "o.npz")
        for twin in (lf.load(tmp_path / "o.npz"), pickle.loads(pickle.dumps(found))):
            assert (repr(twin), twin._repr_html_()) == (repr(found), found._repr_html_())
            assert lf.verify(model, twin)
    lines = (found := lf.repair(SMALL)).plot().lines
    assert [line.get_ydata()[-1] for line in lines] == [found.value, found.bound]


def test_the_commands(tmp_path, capsys):
    SMALL.save(path := str(tmp_path / "m.npz"))
    for output in ("fixed.mps", "fixed.npz"):
        assert main(["repair", path, "--hard", "cap_*", "-o", str(tmp_path / output)]) == 0
        assert "need  lower side  5 -> 3" in capsys.readouterr().out
        assert main(["solve", str(tmp_path / output)]) == 0
        assert lf.read(tmp_path / output).row_names == SMALL.row_names
    capsys.readouterr()
    assert main(["tighten", path, "--upper", "caps=2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(-0.5)
    assert main(["center", path, "-o", str(tmp_path / "c.csv")]) == 1
    assert main(["repair", path, "--max-iter", "0"]) == 3
    lf.Problem([[1]], 0).save(path)
    assert main(["center", path]) == 4
    assert main(["tighten", path, "--upper", "x*"]) == main(["tighten", path]) == 2


def with_faulty_rays(bounds=(0, 1)):
    scan, rng = lf.gallery.tomography(0.003), np.random.default_rng(0)
    rays = rng.choice(np.flatnonzero(scan.lower > 4), 12, replace=False)
    shift = np.bincount(rays, np.full(12, 15.0), scan.shape[0])
    return lf.Problem(scan.A, scan.upper + shift, lower=scan.lower + shift, bounds=bounds), rays


def test_repair_finds_faulty_rays():
    scan, rays = with_faulty_rays()
    found = lf.repair(scan)
    assert found.success
    assert np.isin(np.argsort(-abs(found.shifts))[:12], rays).sum() >= 10


@pytest.mark.parametrize("bounds", [(0, 1), (0, None)])
def test_sweeps_alone_raise_the_bound_of_a_repair(bounds, monkeypatch):
    least = lf.repair(scan := with_faulty_rays(bounds)[0]).value
    without_newton_on_all_rows(monkeypatch)
    found = lf.repair(scan, max_iter=2000)
    assert 0.9 * least < found.bound <= least <= 1.001 * found.value
    assert lf.verify(scan, found)


def test_a_band_that_one_negative_reading_decides_is_proved_soon(monkeypatch):
    without_newton_on_all_rows(monkeypatch)
    scan = lf.gallery.tomography(0.01)
    readings = scan.A @ scan.details["image"].ravel()
    readings[np.flatnonzero(scan.A.sum(axis=1) > 5)[0]] = -0.5
    bands = lf.Problem(scan.A, readings + 0.6, lower=readings - 0.6, bounds=(0, None))
    found = lf.tighten(bands, 1, 1, max_iter=400)
    assert found.success
    assert found.value == pytest.approx(0.1, rel=1e-3)


@pytest.mark.parametrize(("name", "most"), [("agg", 0.0), ("perold", 0.8785)])
def test_tighten_keeps_its_best_point_on_badly_scaled_models(name, most):
    model = lf.read(shared(f"netlib/{name}.mps.gz"))
    found = lf.tighten(model, *[(model.lower < model.upper) * 1.0] * 2)
    assert -1e-6 < found.value <= most + 1e-4 <= found.bound + 1e-3
    assert lf.verify(model, found)
