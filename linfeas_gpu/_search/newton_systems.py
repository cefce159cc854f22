"""Solves Newton systems, by the backend's factorisation or else by conjugate gradients."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from linfeas_gpu._device.cholesky import DenseNewtonSolver, dense_cost, eliminated
from linfeas_gpu._device.fusion import ratio
from linfeas_gpu._device.operator import NewtonSolve
from linfeas_gpu._device.rates import HOST_RATES
from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.system import System

Refined = Callable[[Array, Array, bool], tuple[Array, Array]]

_MOST_CORRECTORS = 2
_EXACT = 1e-9  # the same, where a certificate depends on it
_ROUGH_ACCURACY, _TOO_ROUGH = 1e-3, 5  # in float32; and the refinements that end its use
_REFINEMENTS = 8
_ACCURACY, _USELESS = 1e-4, 0.1  # a solve's residual beside its solution
_CG_STEPS = 1000
_CG_STEPS_PER_READ = 10
_CG_REDUCTION = 1e-8
# Up to this order, residuals are kept orthogonal, and conjugate gradients end like a direct method.
_ORTHOGONAL_ORDER = 1000


def _iterative_sweeps(system: System) -> int:
    """Return roughly how many sweeps conjugate gradients take for a predictor and a corrector."""
    return 2 * min(system.operator.total_rows, system.operator.shape[1], _CG_STEPS)


def least_cost(system: System) -> float:
    """Return a floor on a Newton step's time, which unlike `NewtonSystems.cost` is free to find.

    Forming ``B^T B`` or ``B B^T`` takes this many multiplications if the entries lie evenly.
    """
    A = system.operator
    products = A.entries**2 / max(1, A.total_rows, A.shape[1])
    forming = HOST_RATES.price(elements=5 * products) if A._has_sparse_form else math.inf
    return min(forming, dense_cost(A), _iterative_sweeps(system) * system.sweep_cost)


def _image(xp: Any, own: Array, scale: Array, product: Array, sign: float) -> tuple[Array]:
    return (scale * product + sign * own,)


def _mended(
    xp: Any, residual: Array, image: Array, part: Any, solution: Array, change: Array, shares: Array
) -> tuple[Array, ...]:
    """Take an image off the residual: all of it, or a fraction, along with its change."""
    if part is None:
        residual = residual - image
    else:
        residual, solution = (
            residual - ratio(xp, *part) * image,
            solution + ratio(xp, *part) * change,
        )
    sums = (xp.dot(v if shares is None else v * shares, v) for v in (residual, solution))
    return residual, *sums, None if part is None else solution


class NewtonSystems:
    """See `NewtonSolver` for the system. `cost` is a rough time for one Newton step."""

    def __init__(self, system: System) -> None:
        self._system = system
        system.tally.spend(system.operator._analysis_cost())
        self._solver = system.operator.newton_solver()
        self._shares = system.shares()
        self._rough = True  # until refinement has too much to mend
        self._rounds = 1  # of refinement, where the device is not read after each

    @property
    def direct(self) -> bool:
        return self._solver is not None

    @cached_property
    def cost(self) -> float:
        sweep = self._system.sweep_cost
        solving = self._solver.cost if self._solver else _iterative_sweeps(self._system) * sweep
        return solving + 15 * sweep

    @cached_property
    def correctors(self) -> int:
        """How many more solves a factorisation is worth, to lengthen its step."""
        sweeps = self._solver.cost / self._system.sweep_cost if self._solver else 0
        return min(_MOST_CORRECTORS, int(sweeps / 12))

    def factor(self, row_scale: Array, column_scale: Array, exact: bool = False) -> Refined:
        """Return a solve that refines its answer against the true products.

        Its third argument says whether the answer is worth a look at a device that is slow to read.
        """
        system = self._system
        A, space, xp, n = system.operator, system.space, system.xp, system.operator.shape[1]
        dense = self._solver if isinstance(self._solver, DenseNewtonSolver) else None
        if dense is not None:
            dense.rough = self._rough and not exact and dense.gains_by_float32
        if self._solver is not None:
            system.tally.spend(self._solver.cost)
            rough = self._solver.factor(row_scale, column_scale)
        else:
            rough = self._iterative(row_scale, column_scale)
        accuracy, most = (
            (_EXACT if exact else _ACCURACY, _REFINEMENTS) if self.direct else (1e-2, 2)
        )
        accuracy = _ROUGH_ACCURACY if dense is not None and dense.rough else accuracy

        fused, shares = A._fused, self._shares

        def dot(a: Array, b: Array) -> Array:
            return A.total((a if shares is None else a * shares) @ b)

        def attempt(right: Array) -> tuple[Array, Array]:
            """Return a rough solution, and the right side that it truly solves."""
            u, v = rough(right[:n], right[n:])
            system.count_sweep()
            (f,) = fused(_image, u, column_scale, A.rmatvec(row_scale * v), 1.0)
            (h,) = fused(_image, v, row_scale, A.matvec(column_scale * u), -1.0)
            return xp.concat([u, v]), xp.concat([f, h])

        def solve(f: Array, h: Array, checked: bool = True) -> tuple[Array, Array]:
            # Conjugate residuals, which unlike plain refinement mend a few bad directions fast.
            blind = space.read_interval > 1
            rounds = self._rounds - (not checked)
            if blind and not rounds:
                return rough(f, h)
            right = xp.concat([f, h])
            solution, image = attempt(right)
            residual, *sums, _ = fused(_mended, right, image, None, solution, None, shares)
            earlier: list[tuple[Array, Array, Array]] = []
            before, errors = math.inf, list[Array]()
            for done in range(most + 1):
                errors.append(sums[0])
                if not blind or done == rounds:
                    if blind and not checked:
                        return solution[:n], solution[n:]
                    size, *seen = A.read(*map(A.total, (sums[1], *errors)))
                    error, errors = seen[-1], []
                    short = error > accuracy**2 * size
                    if blind:  # The next solves take as many rounds as this one needed.
                        needed = sum(each > accuracy**2 * size for each in seen)
                        self._rounds = min(max(1, needed + short), most)
                    if blind or not short or done == most or (done > 2 and error > before / 2):
                        break
                    before = error
                change, image = attempt(residual)
                for old_change, old_image, squares in earlier:
                    along = space.ratio(dot(image, old_image), squares)
                    change, image = change - along * old_change, image - along * old_image
                earlier.append((change, image, squares := dot(image, image)))
                part = dot(image, residual), squares
                residual, *sums, solution = fused(
                    _mended, residual, image, part, solution, change, shares
                )
            self._rough &= done < _TOO_ROUGH or (blind and not short)
            if self.direct and not error <= _USELESS**2 * size:
                self._rough = False
                raise ArithmeticError("the factorisation is too inaccurate")
            return solution[:n], solution[n:]

        return solve

    def _iterative(self, row_scale: Array, column_scale: Array) -> NewtonSolve:
        A = self._system.operator
        # The smaller system converges sooner, but only the one in n-vectors is whole on each rank.
        by_rows = A.shape[0] < A.shape[1] and not A.is_split
        first: Callable[[Array], Array]
        second: Callable[[Array], Array]
        if by_rows:
            outer, inner, first, second = row_scale, column_scale, A.rmatvec, A.matvec
            norms = A.row_norms(column_scale)
        else:
            outer, inner, first, second = column_scale, row_scale, A.matvec, A.rmatvec
            norms = A.column_norms(row_scale)
        jacobi = 1 / self._system.xp.sqrt(1 + (outer * norms) ** 2)
        outer, shift = outer * jacobi, jacobi * jacobi

        def product(w: Array) -> Array:
            return shift * w + outer * second(inner * (inner * first(outer * w)))

        def inverse(right: Array) -> Array:
            return jacobi * self._conjugate_gradients(product, jacobi * right)

        return eliminated(A, row_scale, column_scale, inverse, by_rows)

    def _conjugate_gradients(self, product: Callable[[Array], Array], right: Array) -> Array:
        system, space, order = self._system, self._system.space, right.shape[0]
        basis = space.full((order, order), 0.0) if order <= _ORTHOGONAL_ORDER else None
        solution, residual, direction = space.full(order, 0.0), right, right
        squares = right @ right
        goal = squares * (_CG_REDUCTION**2 if basis is None else 1e-30)
        for step in range(min(order, _CG_STEPS)):
            if step % _CG_STEPS_PER_READ == 0 and not system.operator.read(squares - goal)[0] > 0:
                break
            system.count_sweep()
            image = product(direction)
            alpha = space.ratio(system.xp.where(squares > goal, squares, 0.0), direction @ image)
            solution = solution + alpha * direction
            if basis is not None:
                basis = space.with_row(basis, step, space.ratio(residual, system.xp.sqrt(squares)))
            residual = residual - alpha * image
            if basis is not None:
                residual = residual - (basis[: step + 1, :] @ residual) @ basis[: step + 1, :]
            before, squares = squares, residual @ residual
            direction = residual + space.ratio(squares, before) * direction
        return solution
