"""A shuffled network is searched in a better order, and its answers are turned back."""

import numpy as np
import pytest
from scipy import sparse

import linfeas_gpu as lf
from judges import judged
from limits import shuffled
from linfeas_gpu._search.presolve import reordering
from support.systems import arrays, only_stages, problem, tuned
from systems import families


def network(room, chains=100, length=12):
    """Chains of tasks that each take an hour, with a deadline of `room` times their length."""
    follows = sparse.diags_array([-1.0, 1], offsets=[0, 1], shape=(length - 1, length))
    A = sparse.csr_array(sparse.kron(sparse.eye_array(chains), follows, format="csr"))
    return arrays(A, np.inf, 1, lo=0, hi=room * (length - 1))


@pytest.fixture
def copies(monkeypatch):
    """Lets small networks count as large, and lists the copies that are searched."""
    tuned(monkeypatch, "reordering.fewest_columns", 0)
    tuned(monkeypatch, "reordering.scattered", 0.8)
    tuned(monkeypatch, "search.opening_descent", 0)
    monkeypatch.setattr(reordering, "_SAMPLE_LENGTH", 64)
    monkeypatch.setattr(reordering, "_PER_CACHE_LINE", 4)
    seen, solving = [], reordering.solving_instead

    def noted(search, inner, *rest):
        seen.append(inner.system)
        return solving(search, inner, *rest)

    monkeypatch.setattr(reordering, "solving_instead", noted)
    return seen


@pytest.mark.parametrize(("room", "verdict"), [(1.1, "feasible"), (0.9, "infeasible")])
@pytest.mark.parametrize("backend", ["numpy", pytest.param("cupy", marks=pytest.mark.gpu)])
def test_the_answer_is_in_the_callers_order(copies, backend, room, verdict, request, monkeypatch):
    if backend == "cupy":
        request.getfixturevalue("cupy")
    only_stages(monkeypatch, "reordering", "propagation")
    w = shuffled(network(room))
    indices = w.A.indices.copy()
    assert judged(w, lf.solve(problem(w), backend=backend)) == verdict
    assert len(copies) == 1
    assert np.array_equal(w.A.indices, indices)


def test_no_copy_is_made_of_an_ordered_network_or_without_presolve_or_of_a_random_one(copies):
    w = network(1.1)
    assert lf.solve(problem(w)).success
    assert lf.solve(problem(shuffled(w)), presolve=False).success
    assert lf.solve(problem(shuffled(families.pagerank(1.1, 0.02)))).success
    assert not copies
