"""The classic simultaneous methods, as settings of the scheme ``x + omega T A^T M^k r``.

T and M are diagonal, and s_j is the number of entries in column j. With each setting the spectral
radius of ``T A^T M A`` is at most 1, so any omega in (0, 2) converges.
"""

from __future__ import annotations

from collections.abc import Callable

from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.matrix.power import largest_eigenvalue
from linfeas_gpu._device.place.space import Array

#: Gives the diagonals of T and of M, for the rows of a mask.
Scheme = Callable[[Operator, Array], tuple[Array, Array]]


def _inverse(A: Operator, values: Array) -> Array:
    return A.space.ratio(A.space.zero + 1, values)


def _sizes(A: Operator, rows: Array, power: int, name: str) -> Array:
    if (sizes := A.absolute_column_sums(rows, power)) is None:
        raise ValueError(f'method="{name}" needs the entries of A, which a matrix-free A hides')
    return sizes


def landweber(A: Operator, rows: Array) -> tuple[Array, Array]:
    """Landweber (1951): T = I / rho(A^T A), M = I."""
    rho, _ = largest_eigenvalue(A, lambda r: rows * r, tol=1e-6, max_iter=300)
    return _inverse(A, rho), rows


def cimmino(A: Operator, rows: Array) -> tuple[Array, Array]:
    """Cimmino (1938): T = I, M = diag(1 / (p ||a_i||^2))."""
    return A.space.zero + 1, rows * _inverse(
        A, A.team.total(A.space.xp.sum(rows)) * A.row_norms() ** 2
    )


def cav(A: Operator, rows: Array) -> tuple[Array, Array]:
    """Censor, Gordon and Gordon (2001): T = I, M = diag(1 / sum_j s_j a_ij^2)."""
    counts = _sizes(A, rows, 0, "cav")
    return A.space.zero + 1, rows * _inverse(A, A.row_norms(A.space.xp.sqrt(counts)) ** 2)


def drop(A: Operator, rows: Array) -> tuple[Array, Array]:
    """Censor, Elfving, Herman and Nikazad (2008): T = diag(1 / s_j), M = diag(1 / ||a_i||^2)."""
    return _inverse(A, _sizes(A, rows, 0, "drop")), rows * _inverse(A, A.row_norms() ** 2)


def sart(A: Operator, rows: Array) -> tuple[Array, Array]:
    """Andersen and Kak (1984): T and M are the inverses of the columns' and rows' 1-norms."""
    ones = A.space.full(A.shape[1], 1.0)
    if (columns := A.absolute_column_sums(rows, 1)) is not None:
        return _inverse(A, columns), rows * _inverse(A, A.absolute_product(ones))
    # A projector has no negative entry, so its products with ones give the norms.
    columns = A.rmatvec(rows)
    lengths = A.matvec(ones)
    if A.team.read(A.space.count(columns < 0) + A.team.total(A.space.count(lengths < 0)))[0]:
        raise ValueError('method="sart" takes a matrix-free A only if it has no negative entry')
    return _inverse(A, columns), rows * _inverse(A, lengths)


SCHEMES: dict[str, Scheme] = {f.__name__: f for f in (landweber, cimmino, cav, drop, sart)}
