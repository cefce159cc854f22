"""The places where a solve can run, behind one interface."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse

SHARED = Path(__file__).parents[3] / "shared"
PARAMETERS = ["numpy", "fused", "strict", pytest.param("cuda", marks=pytest.mark.gpu)]


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"../shared/{name} is absent: the public data is not part of the project")
    return SHARED / name


def python(code, *arguments, timeout=120, **options):
    """Run code in a new interpreter, and return what it printed."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


class Place(NamedTuple):
    backend: str
    put: Callable
    get: Callable
    has_sparse: bool = True

    def problem(self, w):
        import linfeas_gpu as lf

        A = w.A if self.has_sparse or not sparse.issparse(w.A) else w.A.toarray()
        ends = {"lower": self.put(w.lower), "bounds": self.put(np.c_[w.lo, w.hi])}
        return lf.Problem(self.put(A), self.put(w.upper), **ends)

    def solve(self, w, dense=False, **options):
        import linfeas_gpu as lf

        A = w.A.toarray() if sparse.issparse(w.A) and (dense or not self.has_sparse) else w.A
        bounds = self.put(np.column_stack([w.lo, w.hi]))
        return lf.solve(
            self.put(A), self.put(w.upper), lower=self.put(w.lower), bounds=bounds, **options
        )


def force_fused(monkeypatch):
    monkeypatch.setattr("linfeas_numpy.FUSE_FROM_ENTRIES", 1)
    monkeypatch.setattr("linfeas_numpy._shares.ENTRIES_PER_THREAD", 300)
    monkeypatch.setattr("linfeas_numpy._sweeper._ENTRIES_PER_RUN", 50)
    monkeypatch.setattr("linfeas_numpy._sweeper._SCREEN_FROM_ENTRIES_PER_COLUMN", 0)
    monkeypatch.setattr("linfeas_numpy._threads.thread_count", lambda: 3)


def open_place(name, request, monkeypatch):
    if name in ("numpy", "fused"):
        if name == "fused":
            force_fused(monkeypatch)
        return Place("numpy", lambda array: array, np.asarray)
    if name == "strict":
        import array_api_strict as xp

        flags = xp.ArrayAPIStrictFlags(boolean_indexing=False, data_dependent_shapes=False)
        flags.__enter__()
        request.addfinalizer(lambda: flags.__exit__(None, None, None))
        second = xp.Device("device1")

        def get(array):
            assert array.device == second
            return np.from_dlpack(array.to_device(xp.Device()))

        return Place("array_api", lambda array: xp.asarray(array, device=second), get, False)
    cupy = request.getfixturevalue("cupy")
    from cupyx.scipy.sparse import csr_matrix

    def put(array):
        return csr_matrix(array) if sparse.issparse(array) else cupy.asarray(array)

    return Place("cupy", put, lambda array: array.get())
