"""`least_squares`: the x that minimises the weighted residual."""

from __future__ import annotations

from typing import Any, Unpack

from linfeas_gpu._inputs.relaxation import Relaxation, checked_relaxation
from linfeas_gpu._questions.least_squares.direct import narrowed
from linfeas_gpu._questions.least_squares.fitting import Fitting, fitted, without_sides
from linfeas_gpu._questions.least_squares.within import fit_within
from linfeas_gpu._records.fit import LeastSquaresResult
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._run.options import RunKeywords, takes
from linfeas_gpu._run.run import checked_options


@takes(RunKeywords)
def least_squares(
    A: Any,
    b: Any,
    M: Any = None,
    *,
    relaxation: Relaxation | None = None,
    bounds: Any = None,
    noise: Any = None,
    within: Problem | Any = None,
    **options: Unpack[RunKeywords],
) -> LeastSquaresResult:
    """Minimise ``(b - A x)^T M (b - A x)``. Without bounds and `x0`, return the smallest such x.

    A small fit is direct. A large one takes conjugate gradients, or with bounds, L-BFGS steps.

    Parameters
    ----------
    A, b
        A matrix, as for `solve`, and one finite value a row.
    M
        Symmetric positive definite: a vector (the diagonal) or a matrix. None is the identity. A
        zero in a diagonal masks its row, whose b may then be NaN.
    relaxation
        Selects Theorem 1's slow iteration, ``x + (omega / rho) * A^T M (b - A x)``. It is omega in
        (0, 2): a number, a sequence whose last value goes on, or a function of k.
    tol
        Stop when ``A^T M (b - A x)`` has shrunk by this factor, and each entry is this small beside
        its own terms: by default 1e-12, or 1e-6 if A is float32 and wide or matrix-free.
    noise
        The standard deviation of b, one number or one a row. Stop at the first iterate for which
        the root mean square of ``(b - A x) / noise`` is at most 1.
    within
        A `Problem` or a model: the fit is the best among its solutions. If it has none, the
        result's `verdict` proves that. `tol` is then the relative gap in the residual, 1e-6.
    callback
        Gets a state with `x`, `iteration` and `residual`. A true return value stops the run.
    bounds, options
        As for `solve`. `lazy` adds rows to `within`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.least_squares([[1, 1], [1, 1]], [1, 3]).x.round(9)
    array([1., 1.])
    """
    with checked_options(options) as checked:
        with checked.group.together():
            fit = without_sides(A, b, bounds)
            if within is not None:
                within = narrowed(within, fit, noise is not None or relaxation is not None)
            elif relaxation is not None:
                relaxation = checked_relaxation(relaxation, allow_two=False)
        if within is not None:
            return fit_within(fit, b, M, within, checked)
        return fitted(fit, Fitting(b, M, relaxation, noise), checked)
