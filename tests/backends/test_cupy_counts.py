"""What the CUDA path asks of a device, as the emulator counts it."""

import contextlib
import ctypes
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import linfeas_gpu as lf
from entries import entries_read
from linfeas_gpu._cli import main
from linfeas_gpu._run.prepare import build_system, open_operator
from linfeas_gpu._search.descent.lbfgs import QuasiNewton
from linfeas_gpu._search.linear_systems.newton_systems import NewtonSystems
from linfeas_gpu._search.newton.mehrotra import interior_point, proximity
from linfeas_gpu._search.newton.starting_point import Start
from support.places import shared
from support.systems import assert_feasible, conflicting, mixed, problem

FORMS = {"csr": lambda A: A, "C": lambda A: A.toarray(), "F": lambda A: A.toarray(order="F")}


@pytest.fixture
def on_device(cuda):
    with contextlib.ExitStack() as stack:

        def opened(w):
            model = problem(w)
            operator, _ = open_operator(stack, model.A, model._home, "cupy")
            return build_system(model, operator, 0.0, 0.0)[0]

        yield opened


@pytest.mark.parametrize("form", FORMS)
def test_a_descent_iteration_takes_few_launches_one_wait_and_no_allocation(
    machine, on_device, form
):
    w = conflicting(4, p=90, n=40)
    system = on_device(w._replace(A=FORMS[form](w.A)))
    descent = QuasiNewton(system, system.project(system.space.full(40, 0.0)))
    for _ in range(8):
        descent.step()
    machine.counts.clear()
    system.tally.sweeps = 0
    assert all(descent.step() for _ in range(10))
    sweeps = system.tally.sweeps
    assert machine.counts["launches"] <= (8 if form == "F" else 6) * sweeps
    assert (machine.counts["waits"], machine.counts["allocations"]) == (sweeps, 0)
    assert machine.counts["vectors_to_host"] == machine.counts["bytes_to_device"] == 0


@pytest.mark.parametrize("shape", [(60, 30), (30, 60)])
@pytest.mark.parametrize("form", ["csr", "C"])
def test_a_newton_step_reads_the_device_three_times(machine, on_device, form, shape):
    w = mixed(1, *shape)
    system = on_device(w._replace(A=FORMS[form](w.A)))
    start = Start(system.project(system.space.full(shape[1], 0.0)), 1.0)
    steps = interior_point(system, NewtonSystems(system), proximity(system), start)
    next(steps), next(steps)
    machine.counts.clear()
    assert len(list(itertools.islice(steps, 3))) == 3
    assert (machine.counts["waits"], machine.counts["vectors_to_host"]) == (9, 0)


@pytest.mark.parametrize(
    ("name", "size"), [("separation", 0.05), ("dose", 0.02), ("tomography", 0.03)]
)
def test_the_device_reads_about_as_much_of_a_as_the_cpu(cuda, name, size):
    example = getattr(lf.gallery, name)(size)
    assert entries_read(example, "cupy") <= 1.25 * entries_read(example, "numpy")


@pytest.mark.parametrize("form", FORMS)
def test_subnormal_entries_count(on_device, form):
    A = sparse.csr_array(np.float32([[1e-40, -3e-41], [2e-39, 0]]))
    operator = on_device(mixed(0, 2, 2)._replace(A=FORMS[form](A))).operator
    ones = operator.space.full(2, 1.0)
    assert_allclose(operator.matvec(ones).get(), A.astype(float) @ [1, 1], rtol=1e-14)


def test_a_dense_column_is_summed_within_each_block(machine, on_device):
    from linfeas_cupy._kernels import BACKWARD, kernel

    A = sparse.hstack([np.ones((3000, 1)), sparse.eye_array(3000)], format="csr")
    operator = on_device(mixed(0, 3000, 3001)._replace(A=A)).operator
    out = operator.space.full(3001, 0.0)
    library = machine.libraries[kernel(operator.passes[0].variant, 0).name]
    adds = ctypes.c_long.in_dll(library, "atomics_at_watched")
    ctypes.c_void_p.in_dll(library, "watched").value, adds.value = out.data.ptr, 0
    assert operator.run(BACKWARD, operator.space.full(3000, 1.0), out).get()[0] == 3000
    assert 0 < adds.value <= 8


def test_large_arrays_are_uploaded_in_pieces_and_a_gram_matrix_in_panels(
    machine, on_device, monkeypatch
):
    monkeypatch.setattr("linfeas_cupy._space._PIECE_BYTES", 5000)
    monkeypatch.setattr("linfeas_cupy._plain._PANEL_ENTRIES", 2000)
    w = mixed(0, 600, 40)
    w = w._replace(A=sparse.csr_array(w.A * (np.arange(40) % 4 == 0)))
    on_device(w)  # The kernels' own test is not counted.
    machine.largest.clear()
    operator = on_device(w).operator
    assert machine.largest["upload"] <= 5000
    machine.largest.clear()
    gram = operator.gram(operator.space.full(600, 1.0))
    assert_allclose(gram.get(), (w.A.T @ w.A).toarray(), atol=1e-12)
    assert machine.largest["allocation"] < 8 * 600 * 40 / 4


def test_a_failed_cholesky_is_noticed(on_device):
    space = on_device(mixed(0)).space
    assert space.cholesky_factor(space.asarray([[1.0, 2], [2, 1]]), 0.0) is None


def test_a_hard_model_is_factored_on_the_host(cuda):
    model = lf.read(shared("netlib") / "agg.mps.gz")
    result = cuda.solve(model)
    assert_feasible(model, result, cuda.get)
    assert result.sweeps < 1000


def test_the_check_reports_on_the_device_beside_the_cpu(machine, cuda, capsys, monkeypatch):
    monkeypatch.setattr("linfeas_gpu._cli.self_test._WORKLOADS", ("dense",))
    assert main(["backends", "--check", "--size", "0.002"]) == 0
    report = capsys.readouterr().out
    for words in (
        "cupy: an emulated GPU",
        "cupy: 29 of 29",
        "numpy: 29 of 29",
        "| dense | cupy | feasible",
    ):
        assert words in report
    machine.devices = 0
    monkeypatch.setattr("linfeas_gpu.verify", lambda *_: False)
    assert main(["backends", "--check", "--size", "0.002"]) == 1
    assert "| dense | numpy | feasible, FALSE" in capsys.readouterr().out
