"""Run by test_mpi.py under mpiexec. Every rank asserts; rank 0 prints the cases that passed."""

import signal
import sys
import traceback

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator

import linfeas_gpu as lf
from judges import refutes
from support import emulator, places
from support.operators import Counted, tangents
from support.systems import (
    arrays,
    assert_feasible,
    at_its_limit,
    conflicting,
    mixed,
    nasty,
    only_deciding_rows,
    only_first_order,
    only_stages,
    overdosed,
    problem,
    ran,
    tuned,
    uneven_columns,
)

comm = MPI.COMM_WORLD
last = comm.rank == comm.size - 1


def share(w):
    """Uneven shares; with four ranks, the second is empty."""
    fractions = {1: [0, 1], 2: [0, 0.3, 1], 4: [0, 0.2, 0.2, 0.9, 1]}[comm.size]
    rows = slice(*(round(w.A.shape[0] * f) for f in fractions[comm.rank : comm.rank + 2]))
    return w._replace(A=w.A[rows], lower=w.lower[rows], upper=w.upper[rows])


def solve(w, comm=comm, **options):
    result = lf.solve(problem(share(w)), comm=comm, **options)
    outcome = result.status, result.reason, result.iterations, result.x.tobytes()
    assert MPI.COMM_WORLD.allgather(outcome) == [outcome] * comm.size
    return result


def iterates_match_one_process():
    w = mixed(2)
    for method in ("cimmino", "richardson", "extrapolated"):
        ours, alone = (
            solve(w, method=method, max_iter=15),
            lf.solve(problem(w), method=method, max_iter=15),
        )
        assert_allclose(ours.history, alone.history, rtol=1e-10)
        assert_allclose(ours.x, alone.x, atol=1e-10)


def verdicts_match_one_process():
    for w in (mixed(0), nasty(1, conflict=False)):
        assert_feasible(w, solve(w))
    zero_row = mixed(0)
    zero_row.lower[30], zero_row.upper[30] = 1, 2
    for w in (conflicting(0), zero_row):
        result = solve(w)
        assert result.status == "infeasible"
        assert refutes(w, np.concatenate(comm.allgather(result.certificate)), result.x)


def newton_steps_use_conjugate_gradients():
    with pytest.MonkeyPatch.context() as patch:
        only_stages(patch, "interior_point")
        w = mixed(3, p=20, n=5)
        assert_feasible(w, solve(w))


def each_stage_that_proves_decides_both_ways():
    for name in ("pdhg", "active_set"):
        with pytest.MonkeyPatch.context() as patch:
            only_stages(patch, name)
            assert_feasible(w := mixed(3, p=20, n=5), solve(w))
            result = solve(w := conflicting(3, p=20, n=5))
            assert refutes(w, np.concatenate(comm.allgather(result.certificate)), result.x)


def balancing_and_tilting_agree_on_all_ranks():
    with pytest.MonkeyPatch.context() as patch:
        only_first_order(patch)
        w = uneven_columns(6, p=200, n=20, density=0.4)
        assert_feasible(w, solve(w, max_iter=30))
        result = solve(w := overdosed(0))
        assert refutes(w, np.concatenate(comm.allgather(result.certificate)), result.x)


def a_block_of_deciding_rows_is_shared_by_all_ranks():
    with pytest.MonkeyPatch.context() as patch:
        only_deciding_rows(patch)
        assert_feasible(w := at_its_limit(0, 1e-5), solve(w, max_iter=80))
        mine = share(w := at_its_limit(0, -1e-4))
        groups = {"caps": np.isinf(mine.lower), "needs": np.isfinite(mine.lower)}
        sides = {"lower": mine.lower, "bounds": (0, None)}
        result = lf.solve(lf.Problem(mine.A, mine.upper, **sides, groups=groups), comm=comm)
        assert refutes(w, np.concatenate(comm.allgather(result.certificate)), result.x)
        assert sum(result.conflict_groups.values()) == pytest.approx(1)


def the_questions_and_workflows_match_one_process():
    good, bad = mixed(1, p=30, n=6), conflicting(1, p=30, n=6)
    for w, ask in [
        (good, lf.center),
        (good, lambda model, **o: lf.tighten(model, 1, **o)),
        (good, lambda model, **o: lf.project(model, np.full(6, 9.0), **o)),
        (bad, lf.repair),
        (bad, lambda model, **o: lf.repair(model, norm=2, bound_weights=1, **o)),
    ]:
        for first_order in (False, True):
            with pytest.MonkeyPatch.context() as patch:
                if first_order:
                    kept = "first_point", "augmented_lagrangian", "pdhg", "bisection"
                    only_stages(patch, *kept, optimising=True)
                ours = ask(problem(share(w)), comm=comm, max_iter=1000)
            alone = ask(problem(w))
            assert ours.success
            assert (
                min(ours.value, ours.bound) - 1e-5
                <= alone.value
                <= max(ours.value, ours.bound) + 1e-5
            )
    mine = share(good)
    for method in ("sart", "cav"):
        assert_allclose(
            solve(good, method=method, max_iter=5).x,
            lf.solve(problem(good), method=method, max_iter=5).x,
        )
    assert solve(good, prefer=np.ones(6)).x.sum() < solve(good).x.sum()
    b = np.cos(mine.A.sum(axis=1))
    assert_allclose(
        lf.least_squares(mine.A, b, comm=comm).x,
        lf.least_squares(good.A, np.cos(good.A.sum(axis=1))).x,
    )
    quota = lf.Quota(slice(None), lower=0.5, share=0.6)
    result = lf.solve(lf.Problem(mine.A, quotas=[quota]), comm=comm)
    assert result.success
    assert np.mean(good.A @ result.x >= 0.5 - 1e-6) == result.quotas[0].reached >= 0.6


def ranges_fits_and_batches_match_one_process():
    w = mixed(1, p=30, n=6)
    whole, mine = problem(w), problem(share(w))
    ours, alone = lf.ranges(mine, [0, 3], comm=comm), lf.ranges(whole, [0, 3])
    assert_allclose([ours.lower, ours.upper], [alone.lower, alone.upper], 2e-3)
    b = np.cos(w.A.sum(axis=1))
    assert_allclose(
        lf.least_squares(mine.A, np.cos(mine.A.sum(axis=1)), within=mine, comm=comm).x,
        lf.least_squares(w.A, b, within=whole).x,
        atol=1e-4,
    )
    points = 3 * np.random.default_rng(0).normal(size=(7, 6))
    many = lf.batch.project(whole, points, comm=comm)
    assert_allclose(many.x, lf.batch.project(whole, points).x, atol=1e-9)
    assert lf.verify(whole, many[6])


def rows_are_generated_over_ranks():
    A = tangents()
    mine = share(arrays(A, 1)).A
    for least, status in [(0.99, "feasible"), (1.1, "infeasible")]:
        bounds = [(least, 3), *[(-3, 3)] * 3]
        result = lf.solve(Counted(mine), 1, bounds=bounds, comm=comm)
        assert (result.status, ran(result)) == (status, {"row_generation"})
        w = arrays(A, 1, lo=np.array(bounds)[:, 0], hi=3)
        if result.success:
            assert_feasible(w, result)
        else:
            assert refutes(w, np.concatenate(comm.allgather(result.certificate)), result.x)
    widest = lf.tighten(lf.Problem(Counted(mine), 1, bounds=bounds), 1, comm=comm)
    assert (widest.status, widest.value) == ("optimal", pytest.approx(-0.1, 0.05))
    with pytest.raises(ValueError, match="lazy= cannot be split"):
        lf.solve(mine, 1, lazy=lambda x: None, comm=comm)


def slices_of_the_history_take_the_same_steps():
    w = mixed(4, p=400, n=41)
    with pytest.MonkeyPatch.context() as patch:
        only_stages(patch, "lbfgs")
        whole = solve(w, max_iter=12)
        tuned(patch, "memory.sliced_from", 1)
        assert_allclose(solve(w, max_iter=12).history, whole.history, rtol=1e-6)
        assert_feasible(w, solve(w))


class Counting:
    """A communicator that notes the length of every message."""

    def __init__(self):
        self.lengths, self.kinds = [], set()

    def __getattr__(self, name):
        return getattr(comm, name)

    def Allreduce(self, mine, total):
        self.lengths.append(len(mine))
        self.kinds.add(type(mine))
        comm.Allreduce(getattr(mine, "host", mine), getattr(total, "host", total))

    def allgather(self, value):
        self.lengths.append(1)
        return comm.allgather(value)


def a_sweep_sends_one_vector_in_two_calls():
    w = mixed(4, p=400, n=40)
    with pytest.MonkeyPatch.context() as patch:
        places.force_fused(patch)
        assert_feasible(w, solve(w))
        for method in ("auto", "cimmino", "extrapolated"):
            counting, marks = Counting(), []
            note = lambda _, c=counting, m=marks: m.append(len(c.lengths))  # noqa: E731
            solve(w, counting, method=method, max_iter=9, callback=note)
            lengths = counting.lengths[marks[0] : marks[-1]]
            vectors = [length for length in lengths if length >= 40]
            assert len(marks) - 1 <= len(vectors) <= (2 if method == "auto" else 1) * len(marks)
            assert max(vectors) == 40 + 4 + comm.size
            assert len(lengths) <= 2 * len(vectors)


def bad_input_on_one_rank_ends_all():
    w = share(mixed(0))
    A = w.A.toarray()
    for words, change in [
        ("NaN", {"A": A * np.nan}),
        ("b must have", {"b": np.ones(999)}),
        ("masses", {"method": lf.Cimmino(masses=-1)}),
        ("non-diagonal M", {"method": lf.Richardson(M=np.eye(len(A)) + 0.01)}),
        ("irreducible", {"irreducible": True}),
    ]:
        method = {"masses": "cimmino", "non-diagonal M": lf.Richardson(M=np.ones(len(A)))}.get(
            words, "auto"
        )
        with pytest.raises(ValueError, match=words):
            lf.solve(
                **{"A": A, "b": w.upper, "method": method, **(change if last else {})}, comm=comm
            )
    differences = {"variables n": {"A": A[:, 1:]}, "bounds": {"bounds": (0, 1)}, "tol": {"tol": 1}}
    for words, change in differences.items() if comm.size > 1 else ():
        with pytest.raises(ValueError, match=f"{words} must be the same"):
            lf.solve(**{"A": A, "b": w.upper, **(change if last else {})}, comm=comm)


def one_rank_stops_all():
    w = mixed(2)
    for method in ("auto", "cimmino"):
        result = solve(
            w, method=method, callback=(lambda state: state.iteration == 3) if last else None
        )
        assert (result.reason, result.iterations) == ("callback", 3)
        with pytest.raises(ZeroDivisionError):
            solve(w, method=method, callback=lambda state: last and 1 / 0)
        assert solve(w, method=method, time_limit=0 if last else None).reason == "time_limit"
    signal.signal(signal.SIGINT, signal.default_int_handler)
    result = solve(w, callback=lambda state: last and signal.raise_signal(signal.SIGINT))
    assert result.reason == "interrupted"


def a_product_that_fails_on_one_rank_ends_all():
    w, broken = share(mixed(2)), []

    def matvec(x):
        if broken and last:
            raise OSError("detector file is gone")
        return w.A @ x

    A = LinearOperator(w.A.shape, matvec, w.A.T.dot, dtype=float)
    with pytest.raises(OSError, match="detector file"):
        lf.solve(A, w.upper, lower=w.lower, comm=comm, callback=broken.append)


def cores_are_shared():
    from linfeas_gpu._device.place.cores import usable_cores
    from linfeas_numpy._threads import thread_count

    seen = []
    solve(mixed(2), max_iter=1, callback=lambda state: seen.append(thread_count()))
    assert seen[0] <= max(1, len(usable_cores()) // comm.size)


def device_buffers_go_only_to_a_cuda_aware_mpi():
    emulator.install()
    emulator.machine.reset(devices=2)
    import cupy

    w = mixed(0, p=20, n=4)
    for aware in ("0", "1"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("LINFEAS_CUDA_AWARE_MPI", aware)
            counting = Counting()
            assert_feasible(w, solve(w, counting, backend="cupy"))
            assert (cupy.ndarray in counting.kinds) == (aware == "1")
    assert {device for device, _ in emulator.machine.launched_on} == {comm.rank % 2}


if __name__ == "__main__":
    for name in sys.argv[1:]:
        try:
            globals()[name]()
        except BaseException:
            traceback.print_exc()
            comm.Abort(1)
        comm.Barrier()
        if comm.rank == 0:
            print(name)
