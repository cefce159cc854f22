"""`solve`: from the caller's arguments to a result."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Unpack

from linfeas_gpu._questions.solve.prefer import Preference
from linfeas_gpu._questions.solve.solving import Solving
from linfeas_gpu._records.from_model import as_problem, tool_of
from linfeas_gpu._records.problem import Borrowing, Problem
from linfeas_gpu._records.result import Result
from linfeas_gpu._run.options import SolveKeywords, takes
from linfeas_gpu._run.run import ask
from linfeas_gpu._search.conflicts.irreducible import Shrinking
from linfeas_gpu.methods._block_iterative import BlockIterative
from linfeas_gpu.methods._cimmino import Cimmino
from linfeas_gpu.methods._kaczmarz import Kaczmarz
from linfeas_gpu.methods._named import checked_method, for_problem
from linfeas_gpu.methods._own import MethodState
from linfeas_gpu.methods._richardson import Richardson


@takes(SolveKeywords)
def solve(
    A: Any,
    b: Any = None,
    *,
    lower: Any = None,
    bounds: Any = None,
    method: str
    | Cimmino
    | Richardson
    | Kaczmarz
    | BlockIterative
    | Callable[[MethodState], Any] = "auto",
    irreducible: bool = False,
    prefer: Any = None,
    **options: Unpack[SolveKeywords],
) -> Result:
    """Find x with ``lower <= A x <= b`` within the bounds, or prove that there is none.

    Parameters
    ----------
    A
        A dense or sparse matrix; anything with `shape`, `matvec` and `rmatvec`; one or a list of
        `scipy.optimize.LinearConstraint`; a `Problem`; or a model that `from_model` takes.
    b, lower
        The upper and lower sides: a value for each row, or one for all. None, or a magnitude of
        1e20 or more, means no side.
    bounds
        One ``(low, high)`` pair, n pairs, or a `scipy.optimize.Bounds`. By default x is free.
    x0
        Where to start; zero by default. It is moved into the bounds first. A `Result` or an
        `Optimum` of a similar problem is resumed from, and its proof is tried first.
    method
        ``"auto"``, ``"cimmino"``, ``"richardson"``, ``"extrapolated"``, ``"landweber"``,
        ``"cav"``, ``"drop"``, ``"sart"`` (also ``"sirt"``), ``"kaczmarz"`` (``"art"``),
        ``"motzkin"`` (``"agmon"``) or ``"pdhg"``; a `Cimmino`, `Richardson`, `Kaczmarz` or
        `BlockIterative` with options; or a function from a `MethodState` to the next x.
        Only ``"auto"`` and ``"pdhg"`` seek a proof.
    tol
        How far x may miss a row: as a distance, and in the row's own units beside its side. By
        default 1e-6, or 1e-4 if A is float32; and at most a hundredth of a margin.
    margin
        Ask for a point this far inside every inequality and bound. Equations are left alone.
    max_iter, time_limit
        Limits, in iterations and seconds. Without them a solve still ends by itself.
    irreducible
        If the system is infeasible, shrink the conflict until no member can be left out.
    backend
        None solves where the data is. A name moves it there. ``"auto"`` moves a large problem
        to a GPU if one works.
    callback
        Called with a `State` after each iteration. A true return value stops the run.
    progress
        Whether to show a bar. By default, after a second, in a terminal or a notebook.
    comm
        An mpi4py communicator. Every rank calls `solve` with its own rows.
    prefer
        Among the solutions, return one that is lower by this measure, though not the lowest: a
        `TotalVariation`, a vector c for ``c @ x``, or a function of x giving value and gradient.
    presolve
        False keeps the default method from first reducing a sparse, LP-like model, or reordering a
        shuffled network, in a copy.
    integer
        False ignores the problem's integrality, and solves its LP relaxation.
    verbose
        True prints a line for each stretch of each stage. A function gets them as records instead.
    lazy
        For rows that are too many to state. It gets x, and returns ``(A, lower, upper, names)`` or
        a `Problem` of some rows, among them a violated one if there is any; or None. If it has
        an argument called `margin`, rows that x is nearer to than that count as violated.
    memory_limit
        In bytes, beyond the inputs. Stages that would need more are left out.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> result = lf.solve([[1, 1], [-1, 2]], [4, -1], bounds=(0, None))
    >>> print(result.status)
    feasible
    >>> print(lf.solve([[1, 1]], -1, bounds=(0, None)).status)
    infeasible
    """

    def posed() -> tuple[Solving, Problem]:
        problem = _as_problem(A, b, lower, bounds)
        rule = checked_method(method, problem._home)
        if irreducible and options.get("comm") is not None:
            raise ValueError("irreducible=True cannot be split over MPI ranks")
        question = Solving(
            method=for_problem(rule, problem, bool(problem.quotas)),
            shrinking=Shrinking() if irreducible else None,
            preference=None if prefer is None else Preference(prefer, problem),
            quotas=[(quota.lower, quota.upper, quota.share) for quota in problem.quotas],
        )
        return question, problem

    return ask(posed, options)


def _as_problem(A: Any, b: Any, lower: Any, bounds: Any) -> Problem:
    if not (isinstance(A, Problem) or tool_of(A)):
        return Borrowing(A, b, lower=lower, bounds=bounds)
    if b is not None or lower is not None or bounds is not None:
        raise TypeError("a Problem brings its own sides and bounds: leave out b, lower and bounds")
    return as_problem(A, "solve")
