"""HiGHS, silent and in threads of its own, so that the time limit and Ctrl-C reach it."""

from __future__ import annotations

import concurrent.futures
import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._records.problem import Problem

T = TypeVar("T")
_BETWEEN_POLLS = 0.05  # seconds


class Arrays(NamedTuple):
    """A system on the host, with A as CSR."""

    A: Any
    lower: Array
    upper: Array
    lo: Array
    hi: Array


@functools.cache
def _silent_kind() -> type:
    """highspy 1.16.0 prints a banner as it enables its callbacks, before any option can be set."""
    import highspy

    return type("Silent", (highspy.Highs,), {"enableCallbacks": lambda self: None})


class Runner:
    """`poll` raises when the run must stop. Leaving the context stops every model."""

    def __init__(self, poll: Callable[[], None], threads: int = 1) -> None:
        self._poll = poll
        self._pool = concurrent.futures.ThreadPoolExecutor(threads, "linfeas-highs")
        self._running: set[Any] = set()
        self.stopped = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stopped = True
        for model in list(self._running):
            model.setOptionValue("time_limit", 0.0)
        self._pool.shutdown(cancel_futures=True)

    def model(
        self, system: Arrays, cost: Array | None = None, whole: Array | None = None, **options: Any
    ) -> Any:
        import highspy

        A = system.A
        model = _silent_kind()()
        limits = {"small_matrix_value": 1e-12, "large_matrix_value": 1e20}
        for name, value in ({"output_flag": False} | limits | options).items():
            model.setOptionValue(name, value)
        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = A.shape
        lp.col_cost_ = np.zeros(A.shape[1]) if cost is None else cost
        lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_ = system[1:]
        lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
        if whole is not None and whole.any():
            kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
            lp.integrality_ = [kinds[each] for each in whole.tolist()]
        model.passModel(lp)
        return model

    def run(self, model: Any) -> str:
        """Solve, from one of the threads. Return HiGHS's word for the outcome."""
        self._running.add(model)
        try:
            if not self.stopped:
                model.run()
        finally:
            self._running.discard(model)
        return "kTimeLimit" if self.stopped else str(model.getModelStatus().name)

    def started(self, work: Callable[[], T]) -> concurrent.futures.Future[T]:
        return self._pool.submit(work)

    def wait(self, jobs: Iterable[concurrent.futures.Future[Any]]) -> bool:
        """Wait a moment, and tell whether all the jobs have ended."""
        self._poll()
        done, left = concurrent.futures.wait(jobs, _BETWEEN_POLLS)
        for job in done:
            job.result()
        return not left

    def solved(self, model: Any) -> str:
        """Solve, from the caller's own thread."""
        self._poll()
        job = self.started(lambda: self.run(model))
        while not self.wait([job]):
            pass
        return job.result()


def arrays_of(problem: Problem) -> Arrays:
    from scipy import sparse

    A = sparse.csr_array(to_host(problem.A), dtype=np.float64, copy=True)
    A.sum_duplicates()
    return Arrays(A, *(np.array(to_host(v), float) for v in problem._ends().values()))
