"""Solves Newton systems, by the backend's factorisation or else by conjugate gradients.

Interior-point steps and the polishing of certificates share one system. With
``B = diag(row_scale) A diag(column_scale)`` it is the scaled augmented system::

    u + B^T v = f
    B u - v   = h
"""

from __future__ import annotations

import math
from functools import cached_property

from linfeas_gpu._device.matrix.operator import NewtonSolve
from linfeas_gpu._device.place.rates import HOST_RATES
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.factorisation import DenseNewtonSolver, analysis_cost, dense_cost
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.linear_systems.conjugate_gradients import iterative_solve, iterative_sweeps
from linfeas_gpu._search.linear_systems.refinement import Refinement, RefinementHistory
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.newton_systems
_SWEEPS_PER_CORRECTOR = 12  # A factorisation that costs this earns one.
_ACCURACY = 1e-3  # Tighter takes more refinement, and rarely saves a step.
_EXACT_ACCURACY = 1e-9  # Of a solve on which a certificate depends.
_SINGLE_PRECISION_ACCURACY = 1e-3  # Tighter loses what float32 factors save.


def least_step_cost(system: System) -> float:
    """Return a floor on a Newton step's price, which needs no analysis of the matrix."""
    return least_factor_cost(system) + _TUNED.sweeps_per_step * system.sweep_cost


def least_factor_cost(system: System) -> float:
    A = system.operator
    # Forming B^T B or B B^T takes this many multiplications if the entries lie evenly.
    multiplications = A.entries**2 / max(1, A.total_rows, A.shape[1])
    sparse = HOST_RATES.price(elements=multiplications) if A.has_csr else math.inf
    return min(sparse, dense_cost(A), iterative_sweeps(system) * system.sweep_cost)


def newton_footprint(system: System, systems: NewtonSystems | None = None) -> float:
    """Return the bytes that steps hold. Before the analysis, those of the factor are not known."""
    A, tuned = system.operator, SETTINGS.memory
    analysis = tuned.bytes_to_analyse * A.entries * A.has_csr
    return (
        8 * tuned.newton_vectors * system.lines + analysis + (systems.footprint if systems else 0)
    )


class NewtonSystems:
    """The analysis of one matrix, from which each step's factorisation is made."""

    def __init__(self, system: System) -> None:
        self._system = system
        system.tally.spend(analysis_cost(system.operator))
        spare = system.tally.spare_memory
        self._solver = system.operator.newton_solver()
        #: The bytes of a factorisation. One that the limit has no room for is not made.
        self.footprint: float = getattr(self._solver, "footprint", 0.0)
        if self.footprint > spare:
            self._solver = None
            self.footprint = 0.0
        self._history = RefinementHistory(system.shares())

    @property
    def direct(self) -> bool:
        return self._solver is not None

    @property
    def has_needed_refinement(self) -> bool:
        return self._history.has_laboured

    @cached_property
    def step_cost(self) -> float:
        """The price of one interior-point step."""
        sweep = self._system.sweep_cost
        solving = self._solver.cost if self._solver else iterative_sweeps(self._system) * sweep
        return solving + _TUNED.sweeps_per_step * sweep

    @cached_property
    def correctors(self) -> int:
        """How many more solves a factorisation is worth, to lengthen its step."""
        sweeps = self._solver.cost / self._system.sweep_cost if self._solver else 0
        return min(_TUNED.most_correctors, int(sweeps / _SWEEPS_PER_CORRECTOR))

    def factor(self, row_scale: Array, column_scale: Array, exact: bool = False) -> Refinement:
        """Return the solve for these scales. It is `exact` where a certificate depends on it."""
        solve, accuracy = self._unrefined(row_scale, column_scale, exact)
        scales = row_scale, column_scale
        return Refinement(self._system, solve, scales, accuracy, self.direct, self._history)

    def _unrefined(
        self, row_scale: Array, column_scale: Array, exact: bool
    ) -> tuple[NewtonSolve, float]:
        """Return a solve, and the accuracy to which it is worth refining."""
        solver = self._solver
        if solver is None:
            return iterative_solve(self._system, row_scale, column_scale), _TUNED.iterative_accuracy
        accuracy = _EXACT_ACCURACY if exact else _ACCURACY
        if isinstance(solver, DenseNewtonSolver):
            usable = self._history.single_precision_works and not exact
            solver.single_precision = usable and solver.gains_by_float32
            if solver.single_precision:
                accuracy = _SINGLE_PRECISION_ACCURACY
        self._system.tally.spend(solver.cost)
        return solver.factor(row_scale, column_scale), accuracy
