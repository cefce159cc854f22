"""What an explanation needs of the matrix: row norms, a few rows, and a certificate's bounds."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.place.csr import is_sparse
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.block import dense_rows
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import bound_weights
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._records.clash import Clash
from linfeas_gpu._records.ends import Ends
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result
from linfeas_gpu._run.prepare import open_operator


@contextlib.contextmanager
def _operator(problem: Problem) -> Iterator[Operator]:
    with contextlib.ExitStack() as stack:
        yield open_operator(stack, problem.A, problem._home, None, kept=problem._kept)[0]


def row_norms(problem: Problem) -> Array:
    with _operator(problem) as A:
        return A.space.to_host(A.row_norms())


def row_lengths(problem: Problem) -> Array:
    """Count each row's entries. Those of a matrix-free A are unknown, and count as none."""
    if checks.is_matrix_free(problem.A):
        return np.zeros(problem.shape[0])
    if is_sparse(problem.A):
        return np.diff(to_host(problem.A.tocsr().indptr))
    return np.count_nonzero(to_host(problem.A), axis=1)


def rows_at(problem: Problem, positions: Array) -> Any:
    from scipy import sparse

    if not (checks.is_matrix_free(problem.A) and len(positions)):
        stored = to_host(problem.A)[positions] if len(positions) else (0, problem.shape[1])
        return sparse.csr_array(stored, dtype=np.float64)
    with _operator(problem) as A:
        chosen = A.space.xp.asarray(positions, device=A.space.device)
        return sparse.csr_array(A.space.to_host(dense_rows(A, chosen)))


def clash_of(ends: Ends, result: Result) -> Clash:
    """Read an infeasible result as a conflict among these ends."""
    problem = ends.problem
    if result.certificate is None:
        members = np.sort([ends.index(m.kind, m.position, m.side) for m in result.conflict])
        members = members.astype(int)
        weights = np.zeros(len(members))
    else:
        y = to_host(result.certificate)
        with _operator(problem) as A:
            lo, hi = (A.space.asarray(to_host(bound)) for bound in (problem.lo, problem.hi))
            system = System(A, Rows(None, None, None), lo, hi, result.tol)
            signed = np.r_[A.space.to_host(bound_weights(system, A.space.asarray(y))), y]
        used = np.flatnonzero(signed)
        members = 2 * used + (signed[used] > 0)
        weights = abs(signed[used])
    return Clash(ends, result, members, weights, partial(rows_at, problem))
