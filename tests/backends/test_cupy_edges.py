"""The CUDA backend's edges: other formats, other devices and awkward sizes.

`.ci/sanitised` runs these with the kernels under the address and undefined-behaviour sanitisers.
"""

import numpy as np
import pytest
from scipy import sparse

import linfeas_gpu as lf
from support.systems import arrays, assert_feasible, assert_infeasible, mixed, only_stages

SIZES = (1, 31, 33, 257)


@pytest.mark.parametrize("layout", ["csc", "coo"])
def test_any_sparse_format_may_be_solved_on_the_host(cuda, layout):
    import cupyx.scipy.sparse as on_device

    w = mixed(0, p=12, n=12)
    A = getattr(on_device, f"{layout}_matrix")(w.A.asformat(layout))
    found = lf.solve(A, w.upper, lower=w.lower, bounds=np.c_[w.lo, w.hi], backend="numpy")
    assert_feasible(w, found, cuda.get)


@pytest.mark.parametrize("backend", [None, "numpy"])
def test_a_batch_on_a_device_that_is_not_current(cuda, machine, backend):
    import cupy

    with cupy.cuda.Device(1):
        A, points = cuda.put(np.array([[1.0, 1]])), cuda.put(np.array([[2.0, 1], [0, 0]]))
        b, problem = cuda.put(np.array([[1.0], [-1]])), lf.Problem(A, 1, bounds=(0, None))
    many = lf.batch.project(problem, points, b=b, backend=backend)
    assert many.status.tolist() == ["optimal", "infeasible"]
    assert many[0].x.device.id == many._multipliers().device.id == many.x.device.id == 1
    assert lf.batch.solve(problem, b, backend=backend)[1].status == "infeasible"
    assert lf.batch.least_squares(A, b, noise=0.1, backend=backend).success.all()


@pytest.mark.parametrize("form", ["csr", "C", "F"])
@pytest.mark.parametrize("p", [0, *SIZES, 1025])
def test_kernels_at_awkward_sizes(cuda, p, form):
    for n in SIZES:
        rng = np.random.default_rng([p, n])
        A = rng.normal(size=(p, n)) * (rng.random((p, n)) < rng.random((p, 1)) ** 2)
        given = sparse.csr_array(A) if form == "csr" else np.asarray(A, order=form)
        w = arrays(given, A @ rng.uniform(-1, 1, n) + 1, lo=-1, hi=1)
        assert_feasible(w, cuda.solve(w, presolve=False), cuda.get)
        if p <= 33:
            assert_feasible(w, cuda.solve(w, method="pdhg"), cuda.get)


@pytest.mark.parametrize("n", [2, 31, 33, 258])
def test_propagation_at_awkward_sizes(cuda, monkeypatch, n):
    only_stages(monkeypatch, "propagation")
    A = sparse.csr_array(sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n))
    w = arrays(A, np.inf, 1, 0, n - 1.5)
    assert_infeasible(w, cuda.solve(w), cuda.get)
