"""`check`: the rows and bounds that someone's point misses."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._device.services.fusion import Fuser
from linfeas_gpu._engine.verdict.tolerances import row_test
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._records.checked_point import Check, Miss
from linfeas_gpu._records.ends import Ends, outward
from linfeas_gpu._records.from_model import as_problem
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._run.prepare import build_system, open_operator
from linfeas_gpu._run.run import checked_options, quotas_refused
from linfeas_gpu.io._records import MAX_BYTES


def check(problem: Problem | Any, x: Any, *, tol: float | None = None) -> Check:
    """List the rows, bounds and whole numbers that a point misses, worst first.

    Parameters
    ----------
    x
        A value for each variable; or a dict by name, or the path of a solver's solution file. A
        variable that those leave out is 0.
    tol
        As for `solve`. Here a bound, and a whole number, may be missed by as much.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> problem = lf.Problem([[1, 1]], 4, row_names=["cap"])
    >>> [(miss.name, miss.value) for miss in lf.check(problem, [3, 2]).misses]
    [('cap', 5.0)]
    """
    problem = as_problem(problem, "check")
    if problem.quotas:
        raise ValueError(quotas_refused("check"))
    with checked_options({"tol": tol}) as options:
        tol = options.tolerance(problem.A)
    ends = Ends(problem)
    point = _as_vector(ends, x)
    misses = sorted(_misses(ends, point, tol), key=lambda miss: -miss.distance)
    objective = problem.objective
    value = None if objective is None else float(objective.cost @ point + objective.constant)
    return Check(tuple(miss._from(problem._source) for miss in misses), value, tol)


def _as_vector(ends: Ends, x: Any) -> Array:
    if isinstance(x, str | os.PathLike | Mapping):
        places = {ends.name(2 * j): j for j in range(ends.n)}
        named = x if isinstance(x, Mapping) else _read(Path(x).expanduser(), places)
        x = np.zeros(ends.n)
        for name, value in named.items():
            if str(name) not in places:
                raise ValueError(f"x names {name!r}, which is no variable")
            x[places[str(name)]] = value
    given = to_host(ends.problem._columns.aligned("x", x))
    return checks.finite_vector("x", given, ends.n, HOST, "column")


def _read(path: Path, variables: Mapping[str, int]) -> dict[str, float]:
    from linfeas_gpu.io._solution import read_solution
    from linfeas_gpu.io._source import Source
    from linfeas_gpu.io._text import Text

    try:
        return read_solution(Text(Source(path, MAX_BYTES)), variables)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _misses(ends: Ends, x: Array, tol: float) -> Iterator[Miss]:
    problem = ends.problem
    activity, norms, fails = _rows_at(problem, x, tol)
    values = np.r_[x, activity]
    every = np.arange(len(ends.values))
    excess = outward(every) * (np.repeat(values, 2) - ends.values)
    distances = excess / np.repeat(np.r_[np.ones(ends.n), norms], 2)
    is_missed = np.r_[distances[: 2 * ends.n] > tol, np.repeat(fails, 2)] & (distances > 0)
    for end in np.flatnonzero(is_missed).tolist():
        named = ends.kind(end), ends.position(end), ends.name(end), ends.family_name(end)
        numbers = ends.values[end], values[end // 2], distances[end]
        yield Miss(*named, "upper" if end % 2 else "lower", *map(float, numbers))
    for j in np.flatnonzero(problem.integrality & (abs(x - x.round()) > tol)).tolist():
        names = ends.name(2 * j), ends.family_name(2 * j)
        value = float(x[j])
        yield Miss("integer", j, *names, "", round(value) + 0.0, value, abs(value - round(value)))


def _rows_at(problem: Problem, x: Array, tol: float) -> tuple[Array, Array, Array]:
    """Return each row's value and norm, and whether the verdict's test fails it."""
    with contextlib.ExitStack() as stack:
        A = open_operator(stack, problem.A, problem._home, None)[0]
        rows = build_system(problem, A, tol, 0.0)[0].rows
        space = A.space
        point = space.asarray(x)
        activity = A.matvec(point)
        excess, near, met = row_test(Fuser(space), activity, rows, A.norm_doubt, tol)
        fails = (excess > near) | (excess > met + A.product_error(point, activity))
        return space.to_host(activity), 1 / space.to_host(rows.inverse_norms), space.to_host(fails)
