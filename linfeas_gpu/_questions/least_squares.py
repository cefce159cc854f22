"""Theorem 1 of Censor and Elfving (1982): weighted least squares by Richardson's iteration."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass
from typing import Any

from linfeas_gpu._device.power import largest_eigenvalue
from linfeas_gpu._device.space import Array
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.metric import metric_or_identity
from linfeas_gpu._inputs.relaxation import Relaxation, checked_relaxation, schedule
from linfeas_gpu._questions.prepare import open_matrix

_STEPS_PER_READ = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class LeastSquaresResult:
    """The outcome of `least_squares`. `residual` is ``sqrt((b - A x)^T M (b - A x))``."""

    x: Array
    success: bool
    residual: float
    iterations: int
    message: str
    backend: str


def least_squares(
    A: Any,
    b: Any,
    M: Any = None,
    *,
    relaxation: Relaxation = 1.8,
    tol: float | None = None,
    max_iter: int = 100_000,
    backend: str | None = None,
) -> LeastSquaresResult:
    """Return the x of smallest norm that minimises ``(b - A x)^T M (b - A x)``.

    The iteration is ``x + (omega / rho) * A^T M (b - A x)`` from zero. It takes about as many
    steps as the square of the condition number of A.

    Parameters
    ----------
    A, b
        A matrix, as for `solve`, and one finite value a row.
    M
        Symmetric positive definite: a vector (the diagonal) or a matrix. None is the identity.
    relaxation
        omega in (0, 2): a number, a sequence whose last value goes on, or a function of k.
    tol
        Stop when ``A^T M (b - A x)`` has shrunk by this factor: by default 1e-12, or 1e-6 if
        A is float32.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.least_squares([[1, 1], [1, 1]], [1, 3]).x.round(9)
    array([1., 1.])
    """
    omegas = schedule(checked_relaxation(relaxation, allow_two=False), allow_two=False)
    max_iter = checks.count("max_iter", max_iter)
    with contextlib.ExitStack() as stack:
        opened = open_matrix(stack, A, backend, b)
        operator, space = opened.operator, opened.operator.space
        tol = (1e-6 if opened.single else 1e-12) if tol is None else checks.non_negative("tol", tol)
        b = checks.finite_vector("b", b, operator.shape[0], space)
        metric = metric_or_identity(M, operator)
        rho, _ = largest_eigenvalue(operator, metric, tol=1e-4, max_iter=1000)

        x, goal = space.full(operator.shape[1], 0.0), 0.0
        for k, omega in enumerate(omegas):
            r = b - operator.matvec(x)
            d = metric(r)
            direction = operator.rmatvec(d)
            length, squares = direction @ direction, d @ r
            if k % _STEPS_PER_READ == 0 or k == max_iter:
                size, objective = operator.read(space.xp.sqrt(length), squares)
                if k == 0:  # With b orthogonal to A's range, even the first direction is noise.
                    (noise,) = operator.read(operator.precision * space.xp.sqrt(rho * squares))
                    goal = max(tol * size, noise)
                if not size > goal or k == max_iter:
                    break
            # Also never above rho, and it rises if the estimate was too low for the step.
            rho = space.xp.maximum(rho, space.ratio(length, squares))
            x = x + space.ratio(space.zero + omega, rho) * direction

        success = size <= goal < math.inf
        slow = "Not converged: raise max_iter, or scale A's columns if it is ill conditioned."
        return LeastSquaresResult(
            x=opened.give_back(x),
            success=success,
            residual=math.sqrt(max(objective, 0.0)),
            iterations=k,
            message="The normal equations hold to the tolerance." if success else slow,
            backend=opened.backend,
        )
