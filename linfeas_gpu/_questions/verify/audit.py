"""Puts all that an answer shows to the judge again, on the array library's own products."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.operators.matrix_free import MatrixFreeOperator
from linfeas_gpu._device.place.space import EPSILON, HOST, Array
from linfeas_gpu._engine.block import by_products
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._engine.criteria.criterion import Change, Criterion
from linfeas_gpu._engine.criteria.repair import Repair
from linfeas_gpu._engine.objective import PerMember
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import Checked, bound_weights, check_by_products, check_certificate
from linfeas_gpu._engine.verdict.tolerances import REORDERING
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._questions.solve.tallies import quota_reports
from linfeas_gpu._records.conflict import Member, conflict_fields, flat_members
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result, Status
from linfeas_gpu._records.shares import by_name
from linfeas_gpu._run.prepare import open_operator
from linfeas_gpu._search.conflicts.irreducible import Shrinking, shrink
from linfeas_gpu._settings import SETTINGS

_SHARED_VECTORS = ("point", "bound_weights", "form")


class Audit:
    def __init__(self, problem: Problem, system: System, norms: Array) -> None:
        self._problem = problem
        self._system = system
        self._norms = norms

    def holds(self, answer: Result | Optimum) -> bool:
        """A proof on a few rows of an operator may have been made on fetched copies of them."""
        system = replace(self._system, single=checks.is_single(answer.x))
        holds = self._result_holds if isinstance(answer, Result) else self._optimum_holds
        if holds(system, answer):  # type: ignore[arg-type]
            return True
        A = system.operator
        y = answer.certificate
        y = answer.multipliers if y is None and isinstance(answer, Optimum) else y
        if y is None or not isinstance(A, MatrixFreeOperator):
            return False
        used = system.space.flatnonzero(self._vector("multipliers", y, 0) != 0)
        is_few = 0 < used.shape[0] <= SETTINGS.row_generation.trial_rows + 8 * A.shape[1]
        return is_few and holds(replace(system, operator=_WithFetchedRows(A, used)), answer)  # type: ignore[arg-type]

    def _vector(self, name: str, values: Any, axis: int) -> Array:
        vector = checks.real_array(f"result.{name}", values, self._system.space)
        size = self._system.operator.shape[axis]
        if tuple(vector.shape) != (size,):
            has = f"the problem has {size} variables" if axis else f"A has {size} rows"
            raise ValueError(f"result.{name} has shape {tuple(vector.shape)}; {has}")
        return vector

    # Verdicts.

    def _result_holds(self, system: System, result: Result) -> bool:
        x = self._vector("x", result.x, 1)
        if result.status is not Status.FEASIBLE:
            return self._refutes(system, result, x) and self._is_as_small_as_said(system, result, x)
        point = check_by_products(system, x)
        # A point that was saved in format 1 promised only to be near every row.
        solves = point.feasible or (result._by_distance and point.distance <= system.tol)
        found = quota_reports(self._problem, system, x, result.margin) if result.quotas else ()
        reached = [[quota.reached for quota in each] for each in (found, result.quotas)]
        return solves and not result.conflict and reached[0] == reached[1]

    def _refutes(self, system: System, answer: Result | Optimum, x: Array) -> bool:
        if answer.certificate is None:
            return False
        y = self._vector("certificate", answer.certificate, 0)
        if not check_certificate(system, y, x).proved:
            return False
        fields = conflict_fields(self._problem, system, y)
        members = fields["_find_conflict"]()
        # Weights rest on the row norms, which may be estimates.
        within = (
            1e-6 if system.operator.norm_doubt == 1 and system.operator.precision == EPSILON else 1
        )
        if not _agree(_weights(answer.conflict), _weights(members), within):
            return False
        rows = [{m[:4] for m in each if m.kind == "row"} for each in (answer.conflict, members)]
        if not self._problem.row_names:
            rows = [{(*member[:2], member[3]) for member in each} for each in rows]
        shown = answer.conflict_groups
        is_grouped = bool(self._problem.groups) and bool(shown)
        return rows[0] == rows[1] and (
            not is_grouped or _agree(shown, by_name(fields["_shares"]), within)
        )

    def _is_as_small_as_said(self, system: System, result: Result, x: Array) -> bool:
        """Look for a proof on fewer of the members."""
        if not result.irreducible or result._background is None:
            return True
        y = self._vector("certificate", result.certificate, 0)
        hard = np.isin(np.arange(y.shape[0]), result._background) if result._background else None
        how = Shrinking(hard, SETTINGS.mends.least_shrinking)
        smaller = shrink(system, y, x, how).y

        def size(y: Array) -> int:
            rows = system.space.to_host(y) != 0
            if hard is None:
                return int(
                    rows.sum() + np.count_nonzero(system.space.to_host(bound_weights(system, y)))
                )
            return int((rows & ~hard).sum())

        return size(smaller) >= size(y)

    # Optima.

    def _optimum_holds(self, system: System, optimum: Optimum) -> bool:
        x = self._vector("x", optimum.x, 1)
        asked = {
            name: system.space.asarray(to_host(v))
            if name == "norm"
            else self._vector(name, v, int(name in _SHARED_VECTORS))
            for name, v in optimum._asked.items()
        }
        first = optimum._kind.posed(system, self._norms, asked)
        if optimum.status is Status.INFEASIBLE:
            return self._refutes(first.hard, optimum, x)
        if (criterion := self._flattened(first, optimum, x)) is None:
            return False
        has_point = optimum.value != -criterion.sense * math.inf
        if has_point and not self._is_attained(criterion, optimum, x):
            return False
        if not has_point and criterion.changes_problem and optimum.problem is not None:
            return False
        if criterion.sense * (optimum.value - optimum.bound) > 0 or optimum.conflict:
            return False
        if optimum.status is Status.UNBOUNDED:
            ray = optimum.ray
            return has_point and ray is not None and criterion.is_ray(self._vector("ray", ray, 1))
        return self._is_bounded(criterion, optimum, x)

    def _flattened(self, criterion: Criterion, optimum: Optimum, x: Array) -> Criterion | None:
        """Return the criterion with the hidden equations, if each one is proved."""
        claimed = {(member.kind, member.position, member.side) for member in optimum.flat}
        for proof in optimum._flat_proofs:
            if (following := criterion.flattened(self._vector("flat", proof, 0), x)) is None:
                return None
            criterion, signs = following
            proved = flat_members(self._problem, criterion.system.space, signs)
            claimed -= {(member.kind, member.position, member.side) for member in proved}
        return None if claimed else criterion

    def _is_attained(self, criterion: Criterion, optimum: Optimum, x: Array) -> bool:
        value = optimum.value
        if not math.isfinite(value):
            return False
        if not isinstance(criterion, Repair):
            change = next(criterion.changes(x, value))
        elif optimum.shifts is None or optimum.bound_shifts is None:
            return False
        else:
            of_bounds = self._vector("bound_shifts", optimum.bound_shifts, 1)
            shifts = PerMember(of_bounds, self._vector("shifts", optimum.shifts, 0))
            change = Change(value, criterion.shifted(shifts), shifts)
        is_shown = criterion.changes_problem and optimum.problem is not None
        return criterion.attains(x, change) and (not is_shown or self._is_changed(optimum, change))

    def _is_changed(self, optimum: Optimum, change: Change) -> bool:
        """Tell whether the answer's `problem` is the given one, with its ends moved as claimed."""
        changed = optimum.problem
        system = change.system
        space = system.space
        if changed is None or changed.shape != self._problem.shape:
            return False
        given, before, found = (
            [to_host(ends[name]) for name in self._problem._ends()]
            for ends in (
                self._problem._ends(),
                optimum._before or self._problem._ends(),
                changed._ends(),
            )
        )
        for k in (0, 2) if change.shifts is not None else ():
            # An equation may be opened by its shift, or move as a whole.
            as_whole = (given[k] == given[k + 1]) & (found[k] == found[k + 1])
            found[k + 1] = np.where(as_whole, np.maximum(found[k], given[k]), found[k + 1])
            found[k] = np.where(as_whole, np.minimum(found[k], given[k]), found[k])
        expected = map(space.to_host, (*system.rows[:2], system.lo, system.hi))
        pairs = [*zip(found, expected, strict=True), *zip(before, given, strict=True)]
        if changed.A is not self._problem.A:
            probe = HOST.random(changed.shape[1], 0)
            with contextlib.ExitStack() as stack:
                other = open_operator(stack, changed.A, changed._home, None)[0]
                theirs = other.space.to_host(other.matvec(other.space.asarray(probe)))
            ours = space.to_host(system.operator.matvec(space.asarray(probe)))
            pairs.append((1 + space.to_host(system.rows.inverse_norms) * (theirs - ours), 1.0))
        return all(np.allclose(a, b, REORDERING, 1e-6 * system.tol) for a, b in pairs)

    def _is_bounded(self, criterion: Criterion, optimum: Optimum, x: Array) -> bool:
        """Tell whether the bound is proved, and as near to the value as the status says."""
        bound = optimum.bound
        bracket = Bracket(criterion, optimum.gap * (1 + REORDERING))
        if optimum.multipliers is not None:
            bracket.offer_multipliers(self._vector("multipliers", optimum.multipliers, 0), x)
        proof = bracket.proof
        rounding = max(1e-13, 4 * criterion.system.operator.precision) * proof.magnitude
        is_proved = criterion.sense * (proof.proved - bound) <= REORDERING * abs(bound) + rounding
        if bound != criterion.sense * math.inf and (
            criterion.doubts(optimum.value) or not is_proved
        ):
            return False
        bracket.value = optimum.value
        bracket.point = Checked(x, 0.0, True)
        return optimum.status is Status.UNDECIDED or bracket.closed(finally_=True)


def _weights(members: Sequence[Member]) -> dict[Any, float]:
    return {(member.kind, member.position, member.side): member.weight for member in members}


def _agree(shown: dict[Any, float], found: dict[Any, float], within: float) -> bool:
    """A share that only one of them has may be no more than rounding."""
    return all(
        abs(shown.get(key, 0.0) - found.get(key, 0.0))
        <= (within if key in shown and key in found else 1e-6)
        for key in shown.keys() | found.keys()
    )


class _WithFetchedRows(Operator):
    """An operator whose products with A^T are taken on copies of the only rows that y uses."""

    sums_in_float64 = True

    def __init__(self, A: MatrixFreeOperator, used: Array) -> None:
        super().__init__(A.space, A.shape, A.entries)
        self._A = A
        self._used = used
        self._rows = by_products(A, used)
        self.precision = A.precision
        self.norm_doubt = A.norm_doubt

    def matvec(self, x: Array) -> Array:
        return self._A.matvec(x)

    def row_norms(self, column_scale: Array | None = None) -> Array:
        return self._A.row_norms(column_scale)

    def absolute_product(self, x: Array) -> Array:
        return self._A.absolute_product(x)

    def rmatvec(self, y: Array) -> Array:
        return self._rows.rmatvec(self.space.xp.take(y, self._used))

    def column_norms(self, row_scale: Array) -> Array:
        return self._rows.column_norms(self.space.xp.take(row_scale, self._used))
