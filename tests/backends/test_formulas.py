"""Compiled formulas trust their pointers, so what does not fit is refused before they run."""

import numpy as np
import pytest
from scipy import sparse

import linfeas_gpu as lf
from linfeas_gpu._device.services.fusion import fuser_of
from linfeas_gpu._search.descent import lbfgs
from linfeas_numpy._plain import PlainSparse
from support.systems import assert_feasible, mixed, none_is_small, problem


@pytest.fixture
def fuse(monkeypatch):
    monkeypatch.setattr("linfeas_numpy._plain._COMPILE_FROM", 0)
    monkeypatch.setattr("linfeas_numpy._fuser._FROM_LENGTH", 1)
    return fuser_of(PlainSparse(sparse.eye_array(3, format="csr")))


def added(xp, a, b):
    return (a + b,)


def test_vectors_of_another_type_or_length_are_refused(fuse):
    a = np.arange(50.0)
    assert fuse(added, a, a)[0].tolist() == (2 * a).tolist()
    with pytest.raises(TypeError, match="float64"):
        fuse(added, a, a.astype(np.float32))
    with pytest.raises(ValueError, match="length"):
        fuse(added, a, a[:40])
    with pytest.raises(ValueError, match="length"):
        fuse(added, a, a, out=(np.empty(40),))


def test_a_branch_on_a_traced_value_is_refused(fuse):
    with pytest.raises(TypeError, match="where"):
        fuse(lambda xp, a: (a if a > 0 else -a,), np.arange(50.0))


def test_all_rows_are_swept_again_after_a_stage_runs_out_of_memory(fused, monkeypatch):
    none_is_small(monkeypatch)
    step, failed = lbfgs.QuasiNewton.step, []

    def short_of_memory(self):
        if self._system.share < 1 and not failed:
            failed.append(self._system)
            raise MemoryError
        return step(self)

    monkeypatch.setattr(lbfgs.QuasiNewton, "step", short_of_memory)
    assert_feasible(w := mixed(0, p=3000, n=30), lf.solve(problem(w)))
    assert failed[0].share == 1
