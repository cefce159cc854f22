"""`verify`: a second look at a result, which trusts none of the solve's own numbers."""

from __future__ import annotations

import contextlib

from linfeas_gpu._engine.verdict import check_by_products, check_certificate
from linfeas_gpu._inputs import checks
from linfeas_gpu._questions.prepare import build_system, open_operator
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result, Status


def verify(problem: Problem, result: Result) -> bool:
    """Recheck a result's point or certificate by plain products, in float64.

    Returns true if the verdict holds for `problem`, at the result's own `tol` and `margin`.
    An undecided result claims nothing, and gives false. A point saved in format 1 is held to
    the test that it promised, which was by distance alone.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> problem = lf.Problem([[1], [-1]], [0, -1])
    >>> lf.verify(problem, lf.solve(problem))
    True
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem; got {type(problem).__name__}")
    if result.status == Status.UNDECIDED:
        return False
    p, n = problem.shape
    with contextlib.ExitStack() as stack:
        operator, _ = open_operator(stack, problem.A, problem._home, None)
        system, _ = build_system(problem, operator.plain() or operator, result.tol, result.margin)
        x = checks.real_array("result.x", result.x, system.space)
        if tuple(x.shape) != (n,):
            raise ValueError(f"result.x has shape {tuple(x.shape)}; the problem has {n} variables")
        if result.status == Status.FEASIBLE:
            system.single = checks.is_single(result.x)
            return check_by_products(system, x, by_distance=result._by_distance).feasible
        if result.certificate is None:
            return False
        y = checks.real_array("result.certificate", result.certificate, system.space)
        if tuple(y.shape) != (p,):
            raise ValueError(f"result.certificate has shape {tuple(y.shape)}; A has {p} rows")
        return check_certificate(system, y, x).proved
