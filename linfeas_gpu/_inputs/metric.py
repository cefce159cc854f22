"""The paper's masses and its matrix M, checked at the door."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.place.csr import check_indices, is_sparse
from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._inputs import checks, registry
from linfeas_gpu._inputs.home import to_host

Metric = Callable[[Array], Array]

_LARGEST_CHOLESKY = 4000
_LANCZOS_STEPS = 300


class CheckedMetric(NamedTuple):
    times: Metric
    diagonal: Array | None  # if M is diagonal


def diagonal_metric(diagonal: Array) -> Metric:
    return lambda r: diagonal * r


def checked_masses(masses: Any, A: Operator) -> Array:
    """Return positive masses that sum to 1."""
    space = A.space
    with A.team.together():
        masses = _positive("masses", 1.0 if masses is None else masses, A, "a mass must be")
    masses = masses / A.team.maximum(space.largest(masses))
    return masses / A.team.total(space.xp.sum(masses))


def _positive(name: str, values: Any, A: Operator, rule: str, or_zero: bool = False) -> Array:
    vector = checks.finite_vector(name, values, A.shape[0], A.space)
    if (i := A.space.first(vector < 0 if or_zero else vector <= 0)) is not None:
        raise ValueError(f"{name}[{i}] is {float(vector[i])}, but {rule} positive")
    return vector


def metric_or_identity(M: Any, A: Operator) -> Metric:
    return (lambda r: r) if M is None else checked_metric(M, A, non_negative=False).times


def checked_metric(M: Any, A: Operator, non_negative: bool, masks: bool = False) -> CheckedMetric:
    """Return the product with M, a symmetric positive definite matrix or its diagonal.

    If it `masks`, a diagonal may have zeros.
    """
    with A.team.together():
        p = A.shape[0]
        shape = getattr(M, "shape", None)
        if shape is None:
            M = checks.real_array("M", M, HOST)
        if len(M.shape) < 2 or (p > 1 and tuple(M.shape) in ((p, 1), (1, p))):
            diagonal = _positive("M", M, A, "for M to be positive definite it must be", masks)
            return CheckedMetric(diagonal_metric(diagonal), diagonal)
        if checks.is_matrix_free(M):
            raise TypeError("M must be a vector or a stored matrix, so that it can be checked")
        # M is checked on the host, once, before the first step.
        host = checks.matrix("M", to_host(M), HOST)
        if host.shape != (p, p):
            raise ValueError(f"M must be {p} x {p}, or a vector of {p}; got shape {host.shape}")
        if _check_matrix(host, non_negative, masks):
            diagonal = A.space.asarray(np.array(host.diagonal()))
            return CheckedMetric(diagonal_metric(diagonal), diagonal)
        if A.is_split:
            raise ValueError("a non-diagonal M cannot be split over MPI ranks: pass a diagonal")
        backend = registry.owner(A.space.zero)
        assert backend is not None
        if backend is registry.ANY_LIBRARY:
            host = A.space.asarray(host.toarray() if is_sparse(host) else host)
        return CheckedMetric(backend.operator(host, A.space).matvec, None)


def _check_matrix(M: Any, non_negative: bool, masks: bool) -> bool:
    """Refuse an M that the paper does not allow. Return whether it is diagonal."""
    from scipy import sparse

    if sparse.issparse(M):
        check_indices("M", "indices", M.indices, M.shape[1])
        M = M.copy()
        M.sum_duplicates()
    rounding = 100 * np.finfo(M.dtype).eps
    M = M.astype(np.float64, copy=False)
    values = M.data if sparse.issparse(M) else M

    def refuse(mask: Any, complaint: str) -> None:
        rows, columns = mask.nonzero()
        if len(rows):
            i = rows[0]
            j = columns[0]
            raise ValueError(
                complaint.format(f"M[{i}, {j}] is {M[i, j]}", f"M[{j}, {i}] is {M[j, i]}")
            )

    if not np.isfinite(values).all():
        refuse((M - M) != 0, "M must be finite: {}")
    refuse(abs(M - M.T) > rounding * abs(values).max(initial=0), "M is not symmetric: {} but {}")
    if non_negative:
        refuse(M < 0, "M must have no negative entry: {}")
    diagonal = M.diagonal()
    if masks and np.count_nonzero(values) == np.count_nonzero(diagonal > 0):
        return True
    if (i := HOST.first(diagonal <= 0)) is not None:
        raise ValueError(f"M is not positive definite: M[{i}, {i}] is {diagonal[i]}")
    if np.count_nonzero(values) == len(diagonal):
        return True
    if not _seems_definite(M, diagonal):
        raise ValueError("M is not positive definite: it has an eigenvalue that is not positive")
    return False


def _seems_definite(M: Any, diagonal: Array) -> bool:
    """Exact for dominant diagonals, small matrices and narrow bands; else a Lanczos search."""
    from scipy import linalg, sparse

    p = len(diagonal)
    scale = sparse.diags_array(diagonal**-0.5)
    if (abs(M).sum(axis=1) < 2 * (1 - 1e-12) * diagonal).all():
        return True
    unit, floor = scale @ M @ scale, 1e-14  # A singular M may leave a pivot of rounding size.
    try:
        if not sparse.issparse(unit) or p <= _LARGEST_CHOLESKY:
            root = np.linalg.cholesky(unit.toarray() if sparse.issparse(unit) else unit)
            return bool(root.diagonal().min() ** 2 > floor)
        lower = sparse.tril(unit, format="coo")
        width = int((lower.row - lower.col).max()) + 1
        if p * width <= _LARGEST_CHOLESKY**2:
            bands = np.zeros((width, p))
            bands[lower.row - lower.col, lower.col] = lower.data
            return bool(linalg.cholesky_banded(bands, lower=True)[0].min() ** 2 > floor)
    except np.linalg.LinAlgError:
        return False
    # Conjugate gradients meet a direction of non-positive curvature if Lanczos would.
    residual = direction = HOST.random(p, seed=0)
    for _ in range(_LANCZOS_STEPS):
        image = unit @ direction
        squares = residual @ residual
        if squares < 1e-24:
            break
        if direction @ image <= floor * (direction @ direction):
            return False
        residual = residual - squares / (direction @ image) * image
        direction = residual + (residual @ residual) / squares * direction
    return True
