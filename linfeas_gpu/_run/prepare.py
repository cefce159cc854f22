"""Puts a checked problem on the backend that will solve it."""

from __future__ import annotations

import contextlib
import itertools
import math
import sys
import traceback
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.operators.matrix_free import MatrixFreeOperator
from linfeas_gpu._device.place.clock import clock
from linfeas_gpu._device.place.csr import is_sparse
from linfeas_gpu._device.place.kept import Kept, checksum, current
from linfeas_gpu._device.place.space import HOST, Array, Space
from linfeas_gpu._device.services.fusion import first_where, fuser_in
from linfeas_gpu._engine.system import Counted, System, holds_float32
from linfeas_gpu._inputs import checks, registry
from linfeas_gpu._inputs.home import Home
from linfeas_gpu._records.problem import Problem

_SMALLEST_NORM = 1e-300  # Its inverse is still finite.


def open_operator(
    stack: contextlib.ExitStack,
    A: Any,
    home: Home,
    backend: str | None,
    local_rank: int | None = None,
    remarks: list[str] | None = None,
    kept: Kept | None = None,
    is_reused: bool = True,
) -> tuple[Operator, str]:
    """Return A's operator and its backend's name. Their contexts last as long as `stack`."""
    # Overflow is expected on the way to a far solution; the methods test for what it leaves.
    stack.enter_context(np.errstate(all="ignore"))
    free = checks.is_matrix_free(A)
    chosen, remark = registry.choose(backend, home.backend, A, local_rank)
    (remarks if remarks is not None else []).append(remark)
    space = home.space if chosen is home.backend else chosen.space(local_rank=local_rank)
    stack.enter_context(space.activate())
    if free:
        operator: Operator = MatrixFreeOperator(space, A, checks.is_single(A))
    elif space is home.space:
        operator = chosen.operator(A, space)
    elif kept is None or not is_reused or home.space is not HOST:
        operator = chosen.operator(checks.matrix("A", home.backend.to_host(A), HOST), space)
    else:
        kind = f"{chosen.name} {space.device}"
        key = checksum((A.data, A.indices, A.indptr) if is_sparse(A) else (A,))
        if (operator := kept.take(kind, key)) is None:
            kept.drop(kind)  # The device may have no room for both.
            operator = chosen.operator(A, space)
        clock().stop_watching()
        stack.callback(kept.put, kind, key, operator, 1)
    stack.callback(current.reset, current.set(kept))
    stack.enter_context(operator.activate())
    return operator, chosen.name


class OpenMatrix(NamedTuple):
    """A checked matrix without sides."""

    operator: Operator
    backend: str
    home: Home
    single: bool

    def give_back(self, vector: Array) -> Array:
        return self.home.give_back(vector, self.operator.space, self.single)


def open_matrix(
    stack: contextlib.ExitStack, A: Any, backend: str | None, *vectors: Any
) -> OpenMatrix:
    home = checks.home_for(A, *vectors)
    with home.space.activate():
        A = checks.matrix("A", A, home.space)
    operator, name = open_operator(stack, A, home, backend)
    checked_norms(operator)
    if not operator.is_adjoint():
        warn("A.rmatvec is not the adjoint of A.matvec")
    return OpenMatrix(operator, name, home, checks.is_single(A))


def warn(message: str, kind: type[Warning] = UserWarning) -> None:
    """Warn at the caller's own line."""
    package = str(Path(__file__).parents[1])
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    ours = itertools.takewhile(lambda frame: frame.f_code.co_filename.startswith(package), frames)
    warnings.warn(message, kind, stacklevel=1 + len(list(ours)))


def moved(vector: Array, source: Space, target: Space) -> Array:
    return vector if source is target else target.asarray(source.to_host(vector))


def _is_out_of_range(xp: Any, norms: Array) -> Array:
    return (norms != norms) | (norms == math.inf) | ((norms < _SMALLEST_NORM) & (norms > 0))


def _inverted(xp: Any, norms: Array) -> tuple[Array]:
    return (1 / xp.where(norms > 0, norms, 1.0),)


def checked_norms(operator: Operator, name: str = "A") -> Array:
    """Return the row norms. A NaN or an infinity among the entries shows in them."""
    norms = operator.row_norms()
    space = operator.space
    i = first_where(space, _is_out_of_range, norms)
    if i is None:
        return norms
    row = operator.row_values(i)
    if row is None:
        raise ValueError(f"row {i} of {name} gives NaN or infinite products")
    for j, value in zip(*row, strict=True):
        if not math.isfinite(value):
            raise ValueError(f"{name}[{i}, {j}] is {'NaN' if value != value else 'infinite'}")
    raise ValueError(f"the norm of row {i} of {name} is outside float64's range: rescale the row")


def build_system(
    problem: Problem, operator: Operator, tol: float, margin: float
) -> tuple[System, Array]:
    """Return the system to solve, with any margin taken off its sides, and the row norms."""
    space = operator.space
    with operator.team.together():
        norms = checked_norms(operator)
        lower, upper, lo, hi = (
            space.asarray(moved(vector, problem._home.space, space))
            for vector in (problem.lower, problem.upper, problem.lo, problem.hi)
        )
        if margin:
            # An estimated norm may be too small as well as too large.
            inset = margin * norms * min(operator.norm_doubt, 2.0)
            lower, upper = _tightened(problem, space, "row", lower, upper, inset)
            lo, hi = _tightened(problem, space, "variable", lo, hi, space.full(lo.shape[0], margin))
    rows = Rows(lower, upper, *fuser_in(space)(_inverted, norms))
    adjoint = operator.is_adjoint()
    if not adjoint:
        warn(
            "A.rmatvec is not the adjoint of A.matvec: the solve may stall, "
            "and it cannot prove infeasibility"
        )
    single = checks.is_single(problem.A) and holds_float32(space, lo, hi)
    system = System(operator, rows, lo, hi, tol, single, adjoint)
    return _with_quotas(problem, system, margin * norms) if problem.quotas else system, norms


def _with_quotas(problem: Problem, system: System, inset: Array) -> System:
    """A quota that lets no row off is an ordinary side, which a certificate may use."""
    space = system.space
    xp = system.xp
    lower, upper, unit, _ = system.rows
    quotas = []
    for k, quota in enumerate(problem.quotas):
        mask = np.zeros(problem.shape[0])
        mask[quota._positions(problem.groups)] = 1
        rows = space.asarray(mask) > 0
        low, high = quota._sides
        if not (count := system.count_rows(rows)):
            raise ValueError(f"quota {k} has no rows")
        low, high = (
            (low + inset, high - inset) if low < high else (low + 0 * inset, high + 0 * inset)
        )
        if allowed := count - max(1, math.ceil(quota.share * count - 1e-9)):
            quotas.append(Counted(rows, low, high, allowed))
            continue
        lower = xp.where(rows, xp.maximum(lower, low), lower)
        upper = xp.where(rows, xp.minimum(upper, high), upper)
        if system.count_rows(lower > upper):
            raise ValueError(
                f"quota {k} can never hold: it needs every row, and crosses one's own side"
            )
    return replace(system, rows=Rows(lower, upper, unit), quotas=tuple(quotas))


def _tightened(
    problem: Problem, space: Space, kind: str, low: Array, high: Array, inset: Array
) -> tuple[Array, Array]:
    inset = space.xp.where(low == high, 0.0, inset)  # An equation has no inside.
    low = low + inset
    high = high - inset
    if (i := space.first(low > high)) is not None:
        raise ValueError(
            f"margin leaves no room in {problem._label(kind, i)}: "
            "it is more than half the distance between the two sides"
        )
    return low, high
