"""`verify`: a second look at a result, which trusts none of the solve's own numbers."""

from __future__ import annotations

import contextlib
import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._engine.linear import Greatest, Least
from linfeas_gpu._engine.objective import PerMember
from linfeas_gpu._engine.question import Question
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import Checked, check_by_products, check_certificate
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._questions.ask import posed
from linfeas_gpu._questions.center import Center
from linfeas_gpu._questions.from_model import as_problem, tool_of
from linfeas_gpu._questions.highs.integer import is_refuted_again
from linfeas_gpu._questions.mending.size import Repair
from linfeas_gpu._questions.project import Project
from linfeas_gpu._questions.shared.prepare import build_system, open_operator
from linfeas_gpu._questions.tighten import Tighten
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.ranges import Ranges
from linfeas_gpu._records.result import Result, Status

_QUESTIONS: dict[str, type[Question]] = {
    k.name: k for k in (Tighten, Repair, Project, Center, Least, Greatest)
}
_SLACK = 1e-9  # by which sums taken in another order may differ
_NO_CERTIFICATE = (
    "this answer rests on HiGHS's branch and bound, and has no certificate: a conflict is checked "
    "by running that again, and a mend only for whether it works"
)


class RestsOnBranching(Warning):
    """What `verify` says of a claim that no certificate backs."""


def verify(problem: Problem | Any, result: Result | Optimum | Ranges) -> bool:
    """Recheck a result's point or certificate by plain products, in float64.

    Returns true if the verdict holds for `problem`, at the result's own `tol` and `margin`.
    An undecided result claims nothing, and gives false. A point saved in format 1 is held to
    the test that it promised, which was by distance alone.

    Of an `Optimum`, every claim is checked: the value, the bound, hidden equations, a ray, and that
    the gap is closed if the status says so. An undecided one gives true if what it has holds.
    Of `ranges`, every end is checked. A conflict of whole numbers has no certificate, so branch
    and bound is run on it again, and a warning says so.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> problem = lf.Problem([[1], [-1]], [0, -1])
    >>> lf.verify(problem, lf.solve(problem))
    True
    """
    if not (isinstance(problem, Problem) or tool_of(problem)):
        raise TypeError(f"problem must be a Problem; got {type(problem).__name__}")
    problem = as_problem(problem, "verify")
    if isinstance(result, Ranges):
        return all(verify(problem, end) for end in result._all_ends())
    if result.status == Status.UNDECIDED and isinstance(result, Result):
        return False
    if result._is_whole:
        if isinstance(result, Optimum) or not result.success:
            warnings.warn(RestsOnBranching(_NO_CERTIFICATE), stacklevel=2)
        if isinstance(result, Result) and not result.success:
            return is_refuted_again(problem, result)
        values = to_host(result.x)
        if values.shape == problem.integrality.shape and (values[problem.integrality] % 1).any():
            return False
        if isinstance(result, Optimum):
            result = replace(result, status=Status.UNDECIDED, bound=0.0)
    with contextlib.ExitStack() as stack:
        operator, _ = open_operator(stack, problem.A, problem._home, None)
        if isinstance(result, Optimum):
            kind = _QUESTIONS[result.question]
            if kind.exact_norms:
                operator.require_exact_norms()
        margin = result.margin if isinstance(result, Result) else 0.0
        system, norms = build_system(problem, operator.plain() or operator, result.tol, margin)
        x = _vector(system, "x", result.x, 1)
        system.single = checks.is_single(result.x)
        if isinstance(result, Optimum):
            asked = {k: checks.real_array(k, v, system.space) for k, v in result._asked.items()}
            for name, vector in asked.items():
                if name != "norm":
                    _vector(system, name, vector, int(name in ("point", "bound_weights", "form")))
            return _holds(posed(kind, system, norms, asked), result, x, problem)
        if result.status == Status.FEASIBLE:
            return check_by_products(system, x, by_distance=result._by_distance).feasible
        return _refutes(system, result.certificate, x)


def _vector(system: System, name: str, values: Any, axis: int) -> Array:
    vector = checks.real_array(f"result.{name}", values, system.space)
    size = system.operator.shape[axis]
    if tuple(vector.shape) != (size,):
        has = f"the problem has {size} variables" if axis else f"A has {size} rows"
        raise ValueError(f"result.{name} has shape {tuple(vector.shape)}; {has}")
    return vector


def _refutes(system: System, y: Any, x: Array) -> bool:
    return (
        y is not None and check_certificate(system, _vector(system, "certificate", y, 0), x).proved
    )


def _holds(question: Question, optimum: Optimum, x: Array, problem: Problem) -> bool:
    system = question.system
    value = optimum.value
    bound = optimum.bound
    if optimum.status == Status.INFEASIBLE:
        return _refutes(question.hard, optimum.certificate, x)
    claimed = {member[:2] for member in optimum.flat}
    for proof in optimum._flat_proofs:
        if (following := question.flattened(_vector(system, "flat", proof, 0), x)) is None:
            return False
        question, signs = following
        for kind, sign in zip(("bound", "row"), signs, strict=True):
            claimed -= {(kind, i) for i in np.flatnonzero(system.space.to_host(sign)).tolist()}
    if claimed or not (value == -question.sense * math.inf or _attains(question, optimum, x)):
        return False
    if question.sense * (value - bound) > 0 or not _is_changed(question, optimum, x, problem):
        return False
    if optimum.status == Status.UNBOUNDED:
        return optimum.ray is not None and question.is_ray(_vector(system, "ray", optimum.ray, 1))
    bracket = Bracket(question, optimum.gap * (1 + _SLACK))
    if optimum.multipliers is not None:
        bracket.offer_multipliers(_vector(system, "multipliers", optimum.multipliers, 0), x)
    proof = bracket.proof
    slack = _SLACK * abs(bound) + 1e-13 * proof.magnitude
    if bound != question.sense * math.inf and (
        question.doubts(value) or not question.sense * (proof.proved - bound) <= slack
    ):
        return False
    bracket.value, bracket.point = value, Checked(x, 0.0, True)
    return optimum.status == Status.UNDECIDED or bracket.closed(finally_=True)


def _attains(question: Question, optimum: Optimum, x: Array) -> bool:
    system = question.system
    value = optimum.value
    if not math.isfinite(value):
        return False
    if isinstance(question, Repair):
        if optimum.shifts is None or optimum.bound_shifts is None:
            return False
        of_bounds = _vector(system, "bound_shifts", optimum.bound_shifts, 1)
        shifts = PerMember(of_bounds, _vector(system, "shifts", optimum.shifts, 0))
        moved = question.shifted(shifts)
        size = question.size(shifts)
    elif isinstance(question, Least):
        beyond = question.sense * (value - question.value_at(x))
        terms = float(system.xp.abs(question.objective.cost) @ abs(x))
        return beyond <= 1e-14 * terms and check_by_products(system, x).feasible
    else:
        moved = question.moved(x, value)
        size = value if question.sense > 0 else question.value_at(x)
        if isinstance(question, Center) and not (question.moves_something or question.endless):
            return value == 0 and check_by_products(moved, x).feasible
    return size <= value + _SLACK * abs(value) and check_by_products(moved, x).feasible


def _is_changed(question: Question, optimum: Optimum, x: Array, problem: Problem) -> bool:
    """Tell whether the answer's `problem` is the given one, with its ends moved as claimed."""
    if (changed := optimum.problem) is None or not question.changes_problem:
        return True
    system = question.system
    space = question.system.space
    if changed.shape != problem.shape or not math.isfinite(optimum.value):
        return False
    moved = question.moved(x, optimum.value)
    if isinstance(question, Repair):
        shifts = (
            checks.real_array("shifts", v, space) for v in (optimum.bound_shifts, optimum.shifts)
        )
        moved = question.shifted(PerMember(*shifts))
    lower, upper, lo, hi = map(space.to_host, (*moved.rows[:2], moved.lo, moved.hi))
    expected = np.minimum(lower, upper), np.maximum(lower, upper), lo, hi
    given = [to_host(v) for v in problem._ends().values()]
    found = [to_host(v) for v in changed._ends().values()]
    for k in (0, 2) if isinstance(question, Repair) else ():
        # An equation moves as a whole. Files of format 3 and earlier have it opened instead.
        as_whole = (given[k] == given[k + 1]) & (found[k] == found[k + 1])
        found[k : k + 2] = (
            np.where(as_whole, f(found[k], given[k]), v)
            for f, v in zip((np.minimum, np.maximum), found[k : k + 2], strict=True)
        )
    pairs = list(zip(found, expected, strict=True))
    if changed.A is not problem.A:
        probe = np.random.default_rng(0).standard_normal(problem.shape[1])
        with contextlib.ExitStack() as stack:
            other = open_operator(stack, changed.A, changed._home, None)[0]
            theirs = other.space.to_host(other.matvec(other.space.asarray(probe)))
        ours = system.operator.matvec(space.asarray(probe))
        unit = space.to_host(system.rows.inverse_norms)
        pairs.append((1 + unit * (theirs - space.to_host(ours)), 1.0))
    return all(np.allclose(a, b, _SLACK, 1e-6 * system.tol) for a, b in pairs)
