"""Every question on one seeded small model, beside HiGHS, Clarabel and SciPy."""

import numpy as np
from scipy import optimize, sparse

import linfeas_gpu as lf
import optima
from judges import Arrays, judged
from support.systems import problem

KINDS = (
    "plain",
    "apex",
    "no interior",
    "two inequalities",
    "repeated",
    "empty row",
    "units",
    "big M",
)
STRICT = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "time_limit": 2.0,
    "presolve": "off",
}


def model(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    p, n = rng.integers(1, 14), rng.integers(1, 8)
    A, x = (
        rng.integers(-3, 4, (p, n)) * (rng.random((p, n)) < 0.7) + 0.0,
        rng.integers(-4, 5, n) + 0.0,
    )
    slack = rng.integers(1, 4, (2, p)) * (
        rng.random((2, p)) > {"apex": 1, "no interior": 0.5}.get(kind, 0.1)
    )
    lower, upper = np.where(rng.random(p) < 0.3, A @ x - slack[0], -np.inf), A @ x + slack[1]
    lo, hi = (
        np.where(rng.random(n) < 0.5, x + s * rng.integers(0, 5, n), s * np.inf) for s in (-1, 1)
    )
    value = A[0] @ x
    added = {
        "two inequalities": ([A[0], -A[0]], [-np.inf] * 2, [value, -value]),
        "repeated": ([A[0], 2 * A[0]], [value, 2 * value], [value, 2 * value]),
        "empty row": ([0 * x], [-np.inf], [rng.integers(0, 2)]),
    }.get(kind, (np.zeros((0, n)), [], []))
    A, lower, upper = (np.concatenate(pair) for pair in zip((A, lower, upper), added, strict=True))
    if rng.random() < 0.35:
        shift = rng.integers(0, 9, len(A)) * (rng.random(len(A)) < 0.4)
        lower, upper = lower - shift, upper - shift
    rows, columns = (10.0 ** (rng.integers(-2, 3, size) * (kind == "units")) for size in A.shape)
    A, lower, upper, lo, hi = (
        A * rows[:, None] * columns,
        lower * rows,
        upper * rows,
        lo / columns,
        hi / columns,
    )
    if kind == "big M":  # A gate, which a row may close, lets the first variable be positive.
        gate = np.zeros((2, n + 1))
        gate[0, [0, n]], gate[1, n] = (1, -1e5), 1
        A, lower, upper = (
            np.r_[np.c_[A, np.zeros(len(A))], gate],
            np.r_[lower, -np.inf, -np.inf],
            np.r_[upper, 0, rng.integers(0, 2)],
        )
        lo, hi = np.r_[lo, 0], np.r_[hi, 1]
    return Arrays(sparse.csr_array(A) if seed % 3 else A, lower, upper, lo, hi), rng


def _spare_member(w, conflict):
    for left_out in conflict:
        ends = [np.full(len(v), s * np.inf) for v, s in zip(w[1:], (-1, 1, -1, 1), strict=True)]
        for m in (m for m in conflict if m is not left_out):
            k = 2 * (m.kind == "bound") + (m.side == "upper")
            ends[k][m.position] = w[1 + k][m.position]
        if optima.least(Arrays(w.A, *ends), 0 * np.nan_to_num(w.lo), **STRICT) == np.inf:
            return True
    return False


def calls(seed):
    """Yield the name of each call, and "right", "wrong" or "undecided"."""
    w, rng = model(seed)
    given, (p, n) = problem(w), w.A.shape
    solvable = optima.least(w, np.zeros(n), **STRICT) == 0
    found = lf.solve(given, irreducible=True)
    wrong = judged(w, found) != ("feasible" if solvable else "infeasible")
    wrong = wrong or (found.irreducible and _spare_member(w, found.conflict))
    yield (
        "solve",
        "undecided"
        if found.status == "undecided" or found.irreducible is False
        else "wrong"
        if wrong
        else "right",
    )
    rates, weights = rng.integers(0, 3, p) + (np.arange(p) == 0), rng.choice([0.5, 1, 3, np.inf], p)
    point, form = rng.normal(size=n) * rng.choice([1, 1000]), rng.integers(-2, 3, n) + 0.0
    answers = [
        (lf.tighten(given, rates), lambda _: optima.tighten(w, rates, 0, **STRICT)),
        (lf.repair(given, weights), lambda _: optima.repair(w, weights, **STRICT)),
        (
            lf.repair(given, weights, norm=2),
            lambda _: optima.repair(w, weights, norm=2, clarabel=True),
        ),
        (lf.project(given, point), lambda _: optima.project(w, point, clarabel=True)),
        (lf.batch.project(given, [point])[0], lambda _: optima.project(w, point, clarabel=True)),
        (
            lf.center(given),
            lambda found: optima.center(w, found.flat, **STRICT) if solvable else -np.inf,
        ),
        (lf.ranges(given, form, ends="lower")[0].lower, lambda _: optima.least(w, form, **STRICT)),
    ]
    for found, highs in answers:
        truth = (
            highs(found)
            if not (found.question == "center" and found.status == "unbounded")
            else np.inf
        )
        wrong = not lf.verify(given, found) or optima.wrong_side(found, truth, 1e-4)
        if found.problem is not None and not wrong:
            wrong = not lf.solve(found.problem).success
        yield (
            found.question,
            "wrong" if wrong else "undecided" if found.status == "undecided" else "right",
        )
    A = sparse.csr_array(w.A).toarray()
    A[:, 0] += 1.7e9 * (seed % 5 == 0)  # timestamps
    b, free = A @ form + rng.normal(size=p) * (seed % 2), w.lo < w.hi
    for bounds in (None, np.where(free[:, None], np.c_[w.lo, w.hi], [-1, 1])):
        fit = lf.least_squares(A, b, bounds=bounds)
        best = optimize.lsq_linear(
            A, b, (-np.inf, np.inf) if bounds is None else bounds.T, "bvls"
        ).x
        rounding = 1e-13 * np.linalg.norm(abs(A) @ (abs(best) + abs(fit.x))) + 1e-9
        wrong = np.linalg.norm(A @ fit.x - b) > (1 + 1e-6) * np.linalg.norm(A @ best - b) + rounding
        yield "least_squares", "undecided" if not fit.success else "wrong" if wrong else "right"
