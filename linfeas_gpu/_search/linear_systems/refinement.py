"""Iterative refinement of a Newton system's solution, against the true products with A.

Each round is a step of the generalised conjugate residual method (Eisenstat, Elman and Schultz,
1983), preconditioned by the factorisation. Unlike plain refinement, that removes a few bad
directions in a few rounds.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from linfeas_gpu._device.matrix.operator import NewtonSolve
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.fusion import ratio
from linfeas_gpu._engine.system import System
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.newton_systems
_USELESS_ACCURACY = 0.1  # A worse solve counts as a breakdown.
_MOST_REFINEMENTS = 8  # More rescues worse factors, at a sweep and a solve each.
_LABORIOUS_REFINEMENTS = 5  # From so many on, float64 factors are cheaper.


@dataclass
class RefinementHistory:
    """What the solves with one matrix have learnt from those before them."""

    #: Over MPI, the weights under which the ranks' inner products add up.
    shares: Array | None
    single_precision_works: bool = True
    has_laboured: bool = False
    #: How many rounds to take unseen, on a device that is slow to read. With more than 1, even
    #: a solve that is not checked is refined.
    blind_rounds: int = 1


class _Round(NamedTuple):
    """A solution, with the squared lengths of its residual and of itself as 0-d arrays."""

    solution: Array
    error: Array
    size: Array


class _Direction(NamedTuple):
    change: Array
    image: Array  # the system's matrix times the change
    squared_image: Array


def _block_row(xp: Any, own: Array, scale: Array, product: Array, sign: float) -> tuple[Array]:
    return (scale * product + sign * own,)


def _squared_lengths(xp: Any, shares: Array, *vectors: Array) -> tuple[Array, ...]:
    return tuple(xp.dot(v if shares is None else v * shares, v) for v in vectors)


def _first_residual(
    xp: Any, right: Array, image: Array, solution: Array, shares: Array
) -> tuple[Array, ...]:
    residual = right - image
    return residual, *_squared_lengths(xp, shares, residual, solution)


def _line_minimum(
    xp: Any, residual: Array, solution: Array, along: _Direction, overlap: Array, shares: Array
) -> tuple[Array, ...]:
    length = ratio(xp, overlap, along.squared_image)
    residual = residual - length * along.image
    solution = solution + length * along.change
    return residual, solution, *_squared_lengths(xp, shares, residual, solution)


class Refinement:
    """A solve with one factorisation. It raises ArithmeticError if that proves useless."""

    def __init__(
        self,
        system: System,
        solve: NewtonSolve,
        scales: tuple[Array, Array],
        accuracy: float,
        direct: bool,
        history: RefinementHistory,
    ) -> None:
        self._system = system
        self._unrefined = solve
        self._row_scale, self._column_scale = scales
        self._accuracy = accuracy
        self._direct = direct
        self._history = history
        self._most_rounds = _MOST_REFINEMENTS if direct else _TUNED.most_iterative_refinements

    def solve(self, f: Array, h: Array, checked: bool = True) -> tuple[Array, Array]:
        """Return u and v. Only a solve that is `checked` waits for a device to see its error."""
        if not checked and self._history.blind_rounds <= 1 and self._direct:
            return self._unrefined(f, h)
        if self._system.space.read_interval == 1:
            solution = self._until_accurate(f, h)
        elif checked:
            solution = self._blind_and_checked(f, h)
        else:
            solution = self._first_rounds(f, h, self._history.blind_rounds - 1)[-1].solution
        return solution[: f.shape[0]], solution[f.shape[0] :]

    def _until_accurate(self, f: Array, h: Array) -> Array:
        A = self._system.operator
        before = math.inf
        for count, latest in enumerate(self._rounds(f, h)):
            error, size = A.team.read(A.team.total(latest.error), A.team.total(latest.size))
            accurate = not error > self._accuracy**2 * size
            stagnant = count > 2 and error > before / 2
            if accurate or stagnant or count == self._most_rounds:
                break
            before = error
        self._history.blind_rounds = count + 1
        self._learn(error, size, laborious=count >= _LABORIOUS_REFINEMENTS)
        return latest.solution

    def _blind_and_checked(self, f: Array, h: Array) -> Array:
        """Take as many rounds as the last solve needed, and read all their errors at once."""
        A = self._system.operator
        history = self._history
        count = history.blind_rounds
        rounds = self._first_rounds(f, h, count)
        size, *errors = A.team.read(
            *map(A.team.total, (rounds[-1].size, *(each.error for each in rounds)))
        )
        inaccurate = [error > self._accuracy**2 * size for error in errors]
        history.blind_rounds = min(max(1, sum(inaccurate) + inaccurate[-1]), self._most_rounds)
        laborious = inaccurate[-1] and count >= _LABORIOUS_REFINEMENTS
        self._learn(errors[-1], size, laborious)
        return rounds[-1].solution

    def _learn(self, error: float, size: float, laborious: bool) -> None:
        useless = self._direct and not error <= _USELESS_ACCURACY**2 * size
        self._history.has_laboured |= useless or self._history.blind_rounds > 2
        if laborious or useless:
            self._history.single_precision_works = False
        if useless:
            raise ArithmeticError("the factorisation is too inaccurate")

    def _first_rounds(self, f: Array, h: Array, count: int) -> list[_Round]:
        rounds = self._rounds(f, h)
        return [next(rounds) for _ in range(count + 1)]

    def _rounds(self, f: Array, h: Array) -> Iterator[_Round]:
        """Yield the unrefined solution, and then the solution after each round."""
        system = self._system
        shares = self._history.shares
        right = system.xp.concat([f, h])
        solution, image = self._solved_with_image(right)
        residual, error, size = system.fuse(_first_residual, right, image, solution, shares)
        earlier: list[_Direction] = []
        while True:
            yield _Round(solution, error, size)
            change, image = self._solved_with_image(residual)
            for old in earlier:
                overlap = system.space.ratio(self._dot(image, old.image), old.squared_image)
                change = change - overlap * old.change
                image = image - overlap * old.image
            earlier.append(_Direction(change, image, self._dot(image, image)))
            residual, solution, error, size = system.fuse(
                _line_minimum, residual, solution, earlier[-1], self._dot(image, residual), shares
            )

    def _solved_with_image(self, right: Array) -> tuple[Array, Array]:
        """Return an unrefined solution, and the right-hand side that it truly solves."""
        system = self._system
        A = self._system.operator
        rows = self._row_scale
        columns = self._column_scale
        u, v = self._unrefined(right[: A.shape[1]], right[A.shape[1] :])
        system.count_sweep()
        (f,) = system.fuse(_block_row, u, columns, A.rmatvec(rows * v), 1.0)
        (h,) = system.fuse(_block_row, v, rows, A.matvec(columns * u), -1.0)
        return system.xp.concat([u, v]), system.xp.concat([f, h])

    def _dot(self, a: Array, b: Array) -> Array:
        shares = self._history.shares
        return self._system.operator.team.total((a if shares is None else a * shares) @ b)
