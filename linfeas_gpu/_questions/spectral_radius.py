"""`spectral_radius`: the number that limits Algorithm 2's step."""

from __future__ import annotations

import contextlib
import warnings
from typing import Any

from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.matrix.power import largest_eigenvalue
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.metric import metric_or_identity
from linfeas_gpu._run.prepare import open_matrix


def spectral_radius(
    A: Any,
    M: Any = None,
    active: Any = None,
    *,
    tol: float = 1e-10,
    max_iter: int = 10_000,
    backend: str | None = None,
) -> Array:
    """Return ``rho(A^T M^k A)`` by a power iteration, as a 0-d array on A's device.

    Parameters
    ----------
    A
        A matrix, as for `solve`.
    M
        Symmetric positive definite: a vector (the diagonal) or a matrix. None is the identity.
    active
        A boolean for each row: ``M^k = D M D`` keeps those that are true. None keeps all.
    tol, max_iter
        The iteration stops when ten steps change the estimate by less than `tol`, relatively.
        The estimate comes from below. Reaching `max_iter` first gives a warning.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> round(float(lf.spectral_radius([[3, 0], [0, 2]], active=[False, True])), 9)
    4.0
    """
    tol = checks.non_negative("tol", tol)
    max_iter = checks.count("max_iter", max_iter)
    with contextlib.ExitStack() as stack:
        opened = open_matrix(stack, A, backend, M, active)
        operator = opened.operator
        metric = metric_or_identity(M, operator)
        D = _selection(active, operator)
        rho, settled = largest_eigenvalue(operator, lambda y: D * metric(D * y), tol, max_iter)
        if not settled:
            message = f"the power iteration had not settled after {max_iter} steps: rho is larger"
            warnings.warn(message, stacklevel=2)
        return opened.give_back(operator.space.xp.reshape(rho, (1,)))[0, ...]


def _selection(active: Any, operator: Operator) -> Array:
    D = checks.vector(
        "active", 1.0 if active is None else active, operator.shape[0], operator.space
    )
    if (i := operator.space.first((D != 0) & (D != 1))) is not None:
        raise ValueError(f"active must be true or false for each row; active[{i}] is {float(D[i])}")
    return D
