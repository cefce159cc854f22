"""The CUDA backend's own Python code and kernels, against the stand-in."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import linfeas_gpu as lf
from support.places import open_place, python
from support.stand_in import state
from support.stand_in.sparse import CLASSES
from support.systems import (
    assert_feasible,
    assert_infeasible,
    conflicting,
    mixed,
    only_stages,
    problem,
)

ROOT = Path(__file__).parents[2]


@pytest.fixture
def cuda(request, monkeypatch):
    return open_place("stand_in", request, monkeypatch)


@pytest.fixture
def untested_kernels(cuda):
    from linfeas_cupy import _kernels, _setup

    caches = _kernels.kernel, _kernels.module, _setup._works, _setup._fault
    yield [cache.cache_clear() for cache in caches]
    for cache in caches:
        cache.cache_clear()


def counted(work):
    state.counts.clear()
    return work(), state.counts.copy()


def test_the_stand_in_is_strict(cuda, stand_in):
    from linfeas_cupy._kernels import VARIANTS, kernel

    x = cuda.put(np.ones(40))
    for mixing in (lambda: x + np.ones(40), lambda: np.ones(40) * x, lambda: np.asarray(x)):
        with pytest.raises(TypeError):
            mixing()
    with stand_in.cuda.Device(1), pytest.raises(ValueError, match="device 0"):
        x + 1
    with pytest.raises(AssertionError, match="data is float64"):
        kernel(VARIANTS[0], 0)((1,), (128,), (x,) * 27)
    assert counted(x.get)[1]["vectors_to_host"] == counted(lambda: bool(x[0]))[1]["syncs"] == 1


def test_every_instantiation_matches_the_plain_path(cuda):
    from linfeas_cupy._kernels import PASSES
    from linfeas_cupy._setup import _largest_error
    from linfeas_cupy._space import CudaSpace

    assert max(_largest_error(variant, CudaSpace(0)) for variant in PASSES) < 1e-12


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize(
    ("method", "syncs", "launches"),
    [("cimmino", 0.1, 25), ("extrapolated", 0.1, 15), ("richardson", 0.1, 140)],
)
def test_the_loop_seldom_looks_at_the_device(cuda, dense, method, syncs, launches):
    """Two runs of different lengths, so that the set-up cancels."""
    w = mixed(4, p=90, n=40)
    w = w._replace(
        lower=w.A @ w.lo.clip(-1, 1),
        upper=w.A @ w.lo.clip(-1, 1),
        lo=w.lo.clip(-9, -1),
        hi=w.hi.clip(1, 9),
    )

    def run(steps):
        return counted(lambda: cuda.solve(w, dense, method=method, max_iter=steps, tol=0))

    run(0)
    (_, few), (long, many) = run(4), run(24)
    assert long.iterations == 24
    steps = 20
    assert many["vectors_to_host"] == 0
    assert many["bytes_to_device"] == few["bytes_to_device"]
    assert many["kernels"] - few["kernels"] >= steps
    assert many["syncs"] - few["syncs"] <= syncs * steps
    assert many["launches"] - few["launches"] <= launches * steps


def test_the_power_iteration_reads_once_in_ten_steps(cuda):
    A = cuda.put(np.diag([1, 0.9999, 0.5] * 5))
    lf.spectral_radius(A, tol=1)
    with pytest.warns(UserWarning, match="not settled"):
        few, many = (
            counted(lambda n=n: lf.spectral_radius(A, tol=0, max_iter=n))[1] for n in (10, 60)
        )
    assert (many["syncs"] - few["syncs"], many["vectors_to_host"]) == (5, 0)


def test_a_certificate_is_found_without_a_vector_crossing(cuda, monkeypatch):
    only_stages(monkeypatch, "lbfgs", "farkas", "interior_point")
    result, counts = counted(lambda: cuda.solve(conflicting(0)))
    assert (result.status, counts["vectors_to_host"]) == ("infeasible", 0)


def test_host_input_is_uploaded_once(cuda):
    w = mixed(0, p=200, n=100)
    dense = problem(w._replace(A=w.A.toarray()))
    lf.solve(dense.A, 1, backend="cupy", max_iter=0)  # The kernels have had their test.
    result, counts = counted(lambda: lf.solve(dense, backend="cupy", max_iter=5))
    assert type(result.x) is np.ndarray
    assert dense.A.nbytes < counts["bytes_to_device"] < 1.1 * dense.A.nbytes


@pytest.mark.parametrize("dense", [False, True])
def test_work_stays_on_the_datas_device_and_the_callers_stream(cuda, stand_in, dense):
    w = conflicting(0)
    with stand_in.cuda.Device(1):
        stream = stand_in.cuda.Stream().__enter__()
        A, *sides = map(cuda.put, (w.A.toarray() if dense else w.A, w.upper, w.lower))
    state.launched_on.clear()
    result = lf.solve(A, sides[0], lower=sides[1], bounds=np.column_stack([w.lo, w.hi]))
    assert result.conflict
    assert state.launched_on == {(1, stream)}
    assert (result.x.device.id, result.certificate.device.id, state.current) == (1, 1, 0)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("return mass * distance * scale", "return mass * distance", "off by"),
        ("namespace", "", "compil"),
    ],
)
def test_a_bad_kernel_warns_and_the_plain_path_solves(cuda, untested_kernels, old, new, words):
    state.edit_source = lambda source: source.replace(old, new) if new else source + "garbage"
    w = mixed(0)
    with pytest.warns(RuntimeWarning, match=words):
        assert_feasible(w, cuda.solve(w), cuda.get)
    result, counts = counted(lambda: cuda.solve(w))
    assert (result.success, counts["kernels"]) == (True, 0)


def test_a_lying_kernel_cannot_give_a_verdict(cuda, untested_kernels, monkeypatch):
    monkeypatch.setattr("linfeas_cupy._setup._largest_error", lambda *_: 0.0)
    state.edit_source = lambda source: source.replace("over <= 0 && under <= 0", "true")
    only_stages(monkeypatch, "lbfgs")
    assert cuda.solve(mixed(0)).status == "undecided"


@pytest.mark.parametrize("on_device", [False, True])
def test_a_large_matrix_goes_in_row_blocks(cuda, monkeypatch, on_device):
    monkeypatch.setattr("linfeas_cupy._blocks.BLOCK_ENTRIES", 7)
    w = mixed(0, p=24)
    options = {"method": "richardson", "max_iter": 2}
    result = (
        cuda.solve(w, **options) if on_device else lf.solve(problem(w), backend="cupy", **options)
    )
    assert state.counts["kernels"] > 15 * 2 * result.sweeps / 2
    assert_allclose(result.history, lf.solve(problem(w), **options).history)
    w = conflicting(0, p=12, n=5)
    assert_infeasible(w, cuda.solve(w), cuda.get)


def test_duplicates_are_merged_in_a_copy_and_bad_indices_refused(cuda):
    from cupyx.scipy.sparse import csc_matrix

    twice = sparse.csr_array(([1.0, 2.0], [0, 0], [0, 2]), (1, 1))
    for A in (cuda.put(twice), csc_matrix(twice.T)):
        assert_allclose(lf.solve(A, 6, lower=6).x.get(), [2])
        assert A.data.get().tolist() == [1, 2]
    twice.indices[1] = 4
    with pytest.raises(ValueError, match=r"indices\[1\] is 4"):
        lf.solve(cuda.put(twice), 6)


def test_out_of_memory_gives_the_size_needed(cuda):
    state.largest_allocation = 10_000
    with pytest.raises(MemoryError, match=r"GPU 0 is out of memory.*needs about 341,600 bytes"):
        lf.solve(np.ones((100, 100)), 1, backend="cupy")


def test_auto_takes_the_gpu_only_for_large_problems(cuda, monkeypatch):
    monkeypatch.setattr("linfeas_gpu._inputs.registry._ACCELERATE_FROM_ENTRIES", 100)
    large = np.ones((20, 5))
    assert [lf.solve(A, 1, backend="auto").backend for A in (large, large[:5])] == ["cupy", "numpy"]
    for setting, value, words in [("free_bytes", 999, "999 bytes free"), ("devices", 0, "driver")]:
        setattr(state, setting, value)
        result = lf.solve(large, 1, backend="auto")
        assert (result.backend, result.success, words in result.message) == ("numpy", True, True)


def test_auto_leaves_a_device_that_cannot_compile(cuda, untested_kernels, monkeypatch):
    monkeypatch.setattr("linfeas_gpu._inputs.registry._ACCELERATE_FROM_ENTRIES", 1)
    state.edit_source = lambda source: source + "garbage"
    assert "fails a test" in lf.solve([[1]], -1, backend="auto").message


def test_a_rank_takes_the_gpu_of_its_local_rank(cuda):
    from linfeas_cupy import backend

    assert [backend.space(local_rank=rank).device.id for rank in range(3)] == [0, 1, 0]


CHECK_NAMES = """
import inspect, json, pydoc, sys
import array_api_compat.cupy, cupy, cupyx.scipy.sparse
cupy.cuda.cublas = None  # cupyx.scipy.linalg imports it, and the library may be absent.
modules = (sys.modules[f"cupyx.scipy.sparse._{name}"] for name in ("compressed", "coo", "dia"))
matrix = "".join(map(inspect.getsource, modules))
classes = vars(cupyx.scipy.sparse).items()
print("with A:", *sorted(k for k, v in classes if k[3:4] == "_" and hasattr(v, "A")))
for name, keywords in json.loads(sys.argv[1]).items():
    found = pydoc.locate(name)
    if found is None and not ("sparse" in name and f"self.{name.split('.')[-1]} =" in matrix):
        print("missing", name)
    for keyword in keywords:
        try:
            accepted = list(inspect.signature(found).parameters)
        except ValueError:
            accepted = []
        if keyword not in accepted and keyword not in (found.__doc__ or ""):
            print("missing", name, keyword)
"""


def test_every_name_and_keyword_is_in_the_real_cupy(cuda, untested_kernels):
    from importlib import metadata

    if not any(d.name.startswith("cupy") for d in metadata.distributions()):
        pytest.skip("CuPy is not installed: see the dependency group cuda-checks")
    for dense in (False, True):
        cuda.solve(conflicting(0, p=10, n=4), dense, irreducible=True)
        cuda.solve(mixed(0, dtype=np.float32), dense, method="richardson", max_iter=2)
    used = {name: sorted(keywords) for name, keywords in state.used.items()}
    for path in [*ROOT.glob("linfeas_gpu/**/*.py"), *ROOT.glob("backends/linfeas_cupy/*.py")]:
        for space, name in re.findall(r"(?<!\w)(xp|cupy)\.([a-zA-Z_][\w.]*\w)", path.read_text()):
            used.setdefault(f"{'array_api_compat.' * (space == 'xp')}cupy.{name}", [])
    for name in ("largest", "pick"):  # A formula's namespace has these of its own.
        del used[f"array_api_compat.cupy.{name}"]
    used |= {f"cupyx.scipy.sparse.{name}": [] for name in CLASSES}
    assert len(used) > 80
    bogus = {"cupy.nonsense": [], "cupy.ones": ["nonsense"]}
    report = python(CHECK_NAMES, json.dumps(used | bogus))
    with_A = sorted(name for name, kind in CLASSES.items() if hasattr(kind, "A"))
    assert f"with A: {' '.join(with_A)}\n" in report
    assert sorted(re.findall("missing (.*)", report)) == ["cupy.nonsense", "cupy.ones nonsense"]
