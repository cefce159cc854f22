"""`ranges` with many ends: HiGHS proposes, and we check."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import linfeas_gpu as lf
import optima
from linfeas_gpu._highs.client import Proposed
from support.systems import mixed, problem, ran


def stages_of(spans):
    return set().union(*(ran(end) for k in range(len(spans.names)) for end in spans[k][-2:]))


def true_ends(w):
    units = np.eye(len(w.lo))
    return [optima.least(w, c) for c in units], [-optima.least(w, -c) for c in units]


@pytest.mark.parametrize(("seed", "p"), [(0, 40), (1, 40), (2, 8), (3, 8)])
def test_every_end_is_proved_and_highs_is_silent(seed, p, capfd):
    w = mixed(seed, p, 12)
    spans = lf.ranges(problem(w))
    assert (spans.status, "highs" in stages_of(spans)) == ("optimal", True)
    assert capfd.readouterr() == ("", "")
    assert_allclose([spans.lower, spans.upper], true_ends(w), 1e-3, 1e-6)
    assert lf.verify(problem(w), spans)


def test_few_ends_stay_ours():
    log = []
    assert lf.ranges(problem(mixed(0)), [1, 2], verbose=log.append).success
    assert "highs" not in {line.name for line in log}


@pytest.mark.parametrize("lie", ["x", "y"])
def test_a_false_proposal_costs_time_and_not_truth(lie, monkeypatch):
    usual = Proposed.of

    def lying(found, scaled):
        each = usual(found, scaled)
        return each if each.ray is not None else each._replace(**{lie: 1.3 * getattr(each, lie)})

    monkeypatch.setattr(Proposed, "of", lying)
    w = mixed(0, 40, 8)
    spans = lf.ranges(problem(w))
    assert (spans.status, lf.verify(problem(w), spans)) == ("optimal", True)
    assert_allclose([spans.lower, spans.upper], true_ends(w), 2e-3, 1e-5)


def test_a_conflict_is_ours_even_behind_a_big_m():
    A = sparse.csr_array(np.c_[[[1, -1e9], [1, 0], [0, 1]], np.zeros((3, 10))])
    gated = lf.Problem(A, [0, None, 0], lower=[None, 100, None], bounds=(0, 1000))
    spans = lf.ranges(gated)
    assert (spans.status, lf.verify(gated, spans.verdict)) == ("infeasible", True)


def test_a_time_limit_leaves_true_ranges():
    w = mixed(0, 40, 12)
    spans = lf.ranges(problem(w), time_limit=0)
    least, greatest = true_ends(w)
    assert (spans.status, spans.reason) == ("undecided", "time_limit")
    assert np.all(spans.lower <= np.add(least, 1e-6))
    assert np.all(spans.upper >= np.subtract(greatest, 1e-6))


def test_proofs_are_saved_without_a_dense_vector_each(tmp_path):
    n = 600
    pairs = lf.Problem(sparse.kron(sparse.eye_array(n // 2), [[1, 2]]), 4, bounds=(0, None))
    lf.ranges(pairs).save(tmp_path / "spans.npz")
    assert (tmp_path / "spans.npz").stat().st_size < 8 * n * n  # Dense, they take 24 n^2.
    loaded = lf.load(tmp_path / "spans.npz")
    assert_allclose(loaded.upper, [4, 2] * (n // 2), 1e-6)
    assert lf.verify(pairs, loaded)
