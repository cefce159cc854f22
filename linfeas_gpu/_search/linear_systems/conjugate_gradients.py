"""Newton systems without a factorisation: conjugate gradients on the normal equations.

This is Algorithm 5.2 of Nocedal and Wright, on a matrix that is scaled to a unit diagonal.
"""

from __future__ import annotations

from collections.abc import Callable

from linfeas_gpu._device.matrix.operator import NewtonSolve
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.factorisation import eliminated
from linfeas_gpu._engine.system import System

_MOST_STEPS = 1000  # More solves harder systems, in longer stretches.
_STEPS_PER_CHECK = 10  # Fewer stops sooner, and reads the device more.
_REDUCTION = 1e-8  # Of the residual. Looser leaves more to refinement.
_ORTHOGONAL_ORDER = 1000  # Up to this, a kept basis buys exact termination.
Product = Callable[[Array], Array]


def iterative_sweeps(system: System) -> int:
    """Return roughly how many sweeps a predictor and a corrector take."""
    A = system.operator
    return 2 * min(A.total_rows, A.shape[1], _MOST_STEPS)


def iterative_solve(system: System, row_scale: Array, column_scale: Array) -> NewtonSolve:
    A = system.operator
    # The smaller system converges sooner, but only the one in n-vectors is whole on each rank.
    by_rows = A.shape[0] < A.shape[1] and not A.is_split
    outer, inner = (row_scale, column_scale) if by_rows else (column_scale, row_scale)
    first, second = (A.rmatvec, A.matvec) if by_rows else (A.matvec, A.rmatvec)
    norms = A.row_norms(column_scale) if by_rows else A.column_norms(row_scale)
    jacobi = 1 / system.xp.sqrt(1 + (outer * norms) ** 2)
    outer = outer * jacobi
    identity = jacobi * jacobi

    def normal_product(w: Array) -> Array:
        return identity * w + outer * second(inner * (inner * first(outer * w)))

    def inverse(right: Array) -> Array:
        return jacobi * _conjugate_gradients(system, normal_product, jacobi * right)

    return eliminated(A, row_scale, column_scale, inverse, by_rows)


def _conjugate_gradients(system: System, product: Product, right: Array) -> Array:
    """A small system has its residuals kept orthogonal, so that it ends like a direct method."""
    space = system.space
    xp = system.xp
    order = right.shape[0]
    basis = space.full((order, order), 0.0) if order <= _ORTHOGONAL_ORDER else None
    solution = space.full(order, 0.0)
    residual = right
    direction = right
    squares = right @ right
    goal = squares * (_REDUCTION**2 if basis is None else 1e-30)
    for step in range(min(order, _MOST_STEPS)):
        if step % _STEPS_PER_CHECK == 0 and not system.operator.team.read(squares - goal)[0] > 0:
            break
        system.count_sweep()
        image = product(direction)
        alpha = space.ratio(xp.where(squares > goal, squares, 0.0), direction @ image)
        solution = solution + alpha * direction
        if basis is not None:
            basis = space.with_row(basis, step, space.ratio(residual, xp.sqrt(squares)))
        residual = residual - alpha * image
        if basis is not None:
            used = basis[: step + 1, :]
            residual = residual - (used @ residual) @ used
        before = squares
        squares = residual @ residual
        direction = residual + space.ratio(squares, before) * direction
    return solution
