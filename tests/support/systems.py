"""Seeded systems whose verdict is known."""

import numpy as np
from scipy import sparse

import linfeas_gpu as lf
from judges import Arrays, refutes, row_norms, satisfies, with_conflict
from linfeas_gpu._search import stages
from linfeas_gpu._settings import SETTINGS


def arrays(A, upper, lower=-np.inf, lo=-np.inf, hi=np.inf):
    A = A if sparse.issparse(A) else np.asarray(A, dtype=getattr(A, "dtype", float))
    p, n = A.shape
    sizes = zip((lower, upper, lo, hi), (p, p, n, n), strict=True)
    return Arrays(A, *(np.broadcast_to(np.asarray(v, float), size).copy() for v, size in sizes))


def problem(w):
    return lf.Problem(w.A, w.upper, lower=w.lower, bounds=np.column_stack([w.lo, w.hi]))


def half_spaces(seed, p=30, n=5, slack=1.0):
    """Return A, b and a solution."""
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((p, n)) * rng.uniform(0.2, 5, (p, 1)), 3 * rng.standard_normal(n)
    return A, A @ x + slack * rng.random(p), x


def mixed(seed, p=60, n=12, dtype=np.float64):
    """A roomy sparse system with every kind of row and bound."""
    rng = np.random.default_rng(seed)
    A = (rng.standard_normal((p, n)) * (rng.random((p, n)) < 0.5)).astype(dtype)
    A[p // 2] = 0
    x = 2 * rng.standard_normal(n)

    def ends(values):
        gaps = rng.uniform(0.1, 1, (2, len(values)))
        gaps[rng.random(gaps.shape) < 0.3] = np.inf
        gaps[:, 0] = 0
        return values - gaps[0], values + gaps[1]

    return Arrays(sparse.csr_array(A), *ends(A @ x), *ends(x))


def conflicting(seed, **options):
    return with_conflict(mixed(seed, **options), seed, gap=0.5, rows=4)


def uneven_columns(decades, p, n, density):
    """Roomy half spaces whose variables' units differ by up to so many decades."""
    rng, scales = np.random.default_rng(decades), np.logspace(0, decades, n)
    A = sparse.random_array((p, n), density=density, rng=rng, data_sampler=rng.standard_normal)
    A = sparse.csr_array(A @ sparse.diags_array(scales))
    return arrays(A, A @ (rng.random(n) / scales) + 0.1 * rng.random(p))


def overdosed(seed, p=60, n=12):
    """With x >= 0, half of the rows need more than the other half allow."""
    A, needs = np.random.default_rng(seed).random((p, n)) ** 2, np.arange(p) % 2 == 0
    upper, lower = np.where(needs, np.inf, 1.0), np.where(needs, 1.5, -np.inf)
    return arrays(sparse.csr_array(A), upper, lower, lo=0)


def only_stages(monkeypatch, *names, optimising=False):
    """Let no other stage bid: in searches for a solution, or else in those for an optimum."""
    assert set(names) <= {stage.name for stage in stages.STAGES}
    for stage in stages.STAGES:
        if stage.name not in names:

            def bid(self, usual=stage.bid):
                return None if self.optimising == optimising else usual(self)

            monkeypatch.setattr(stage, "bid", bid)


def tuned(monkeypatch, name, value):
    section, field = name.split(".")
    assert field in vars(getattr(SETTINGS, section))
    monkeypatch.setitem(vars(getattr(SETTINGS, section)), field, value)


def none_is_small(monkeypatch):
    tuned(monkeypatch, "sizes.small", 0)


def ran(answer):
    return {stage.name for stage in answer.stages}


def only_first_order(monkeypatch):
    """Leave the equilibrated descent and PDHG as the only help for a small system."""
    none_is_small(monkeypatch)
    only_stages(monkeypatch, "lbfgs", "equilibrated_lbfgs", "pdhg")
    tuned(monkeypatch, "descent.equilibrated_after", 0)
    monkeypatch.setattr("linfeas_gpu._search.descent.stage.whitening", lambda *_: None)


def nasty(seed, conflict):
    """A degenerate, badly scaled system with a planted solution, and perhaps a planted conflict."""
    rng = np.random.default_rng(seed)
    p, n = rng.integers(1, 60), rng.integers(1, 25)
    A = rng.integers(-3, 4, (p, n)).astype(float) if rng.random() < 0.4 else rng.normal(size=(p, n))
    A *= rng.random((p, n)) < rng.choice([0.15, 0.5, 1.0])
    A[0, 0] = 1.0
    x = rng.standard_normal(n) * rng.choice([1, 100])
    tight = rng.choice([0.0, 0.3, 1.0])  # With all rows tight, a tall system is a single point.
    slack = rng.random(p) * (rng.random(p) >= tight)
    copied = rng.integers(0, p, rng.integers(0, 10))
    factors = rng.choice([1.0, 2.0, -1.0, -0.3], len(copied))  # Opposite rows imply equations.
    A = np.vstack([A, factors[:, None] * A[copied]])
    upper = A @ x + np.r_[slack, abs(factors) * slack[copied]]
    lower = np.where(rng.random(len(A)) < rng.choice([0, 0.3]), A @ x, -np.inf)
    boxed = rng.choice([0.0, 0.5, 1.0])
    gaps = np.where(rng.random((2, n)) < boxed, rng.choice([0, 0.1, 10], (2, n)), np.inf)
    w = Arrays(A, lower, upper, x - gaps[0], x + gaps[1])
    if conflict:
        chosen = rng.integers(1, min(8, np.count_nonzero(row_norms(A))) + 1)
        w = with_conflict(w, seed, rng.choice([0.01, 1.0]), rows=chosen)
        if row_norms(w.A)[-1] < 1e-9:  # The combination cancelled.
            w.A[-1], w.upper[-1] = -w.A[0], -w.upper[0] - 1
    rows = 10.0 ** rng.uniform(-12, 12, len(w.A)) if rng.random() < 0.5 else np.ones(len(w.A))
    columns = 10.0 ** rng.uniform(-4, 4, n) if rng.random() < 0.5 else np.ones(n)
    A = rows[:, None] * w.A * columns
    A = sparse.csr_array(A) if rng.random() < 0.5 else A
    return Arrays(A, rows * w.lower, rows * w.upper, w.lo / columns, w.hi / columns)


def assert_feasible(w, result, get=np.asarray, tol=1e-6):
    x = get(result.x)
    assert result.status == "feasible", result
    assert satisfies(w, x, tol)
    assert result.certificate is None


def assert_infeasible(w, result, get=np.asarray):
    assert result.status == "infeasible", result
    assert refutes(w, get(result.certificate), get(result.x))


def plan(cap, size=0.03):
    """The gallery's dose matrix with a plain prescription, and a cap on the organ."""
    case = lf.gallery.dose(size)
    upper = np.where(case.details["organ"], cap, 64.0)
    return arrays(case.A, upper, np.where(case.details["target"], 58.0, -np.inf), 0), case.groups


def only_deciding_rows(monkeypatch):
    """Send even a small system to Newton steps on a block, early, and leave it no other way."""
    none_is_small(monkeypatch)
    only_stages(monkeypatch, "lbfgs", "deciding_rows")
    tuned(monkeypatch, "deciding_rows.sweeps_from_afar", 6)
    tuned(monkeypatch, "deciding_rows.steps_for_a_solution", 0)
    tuned(monkeypatch, "deciding_rows.fewest_rows", 10)


def at_its_limit(seed, room, p=900, n=14):
    """A tall system whose few tightest rows leave this much room, or lack it."""
    rng = np.random.default_rng(seed)
    A, x = rng.random((p, n)) ** 3, rng.random(n) * (np.arange(n) > 2)
    slack = np.where(np.arange(p) % 20 == 0, 0.0, rng.uniform(0.01, 1, p))
    capped = np.arange(p) % 40 == 0
    upper, lower = A @ x + slack + room, A @ x - slack - room
    return arrays(
        sparse.csr_array(A), np.where(capped, upper, upper + 1), np.where(capped, -np.inf, lower), 0
    )
