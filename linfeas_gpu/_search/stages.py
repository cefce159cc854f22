"""The stages of the default method. Where two promise as much, the earlier goes first."""

from __future__ import annotations

import math

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.active_set.stage import ActiveSet
from linfeas_gpu._search.certificates.tilted_descent import TiltedDescent
from linfeas_gpu._search.certificates.violations import FarkasFromViolations
from linfeas_gpu._search.descent.equilibrated import EquilibratedDescent
from linfeas_gpu._search.descent.inset import InsetDescent
from linfeas_gpu._search.descent.stage import Descent
from linfeas_gpu._search.newton.deciding_rows import NewtonOnDecidingRows
from linfeas_gpu._search.newton.gauss_newton import GaussNewton
from linfeas_gpu._search.newton.interior_point import InteriorPoint
from linfeas_gpu._search.objectives import (
    active_set,
    augmented_lagrangian,
    nearest,
    newton,
    presolve,
    primal_dual,
    solves,
)
from linfeas_gpu._search.objectives.optimisation import Optimisation
from linfeas_gpu._search.presolve.stage import Presolve
from linfeas_gpu._search.primal_dual.stage import PrimalDual
from linfeas_gpu._search.propagation import Propagation
from linfeas_gpu._search.search import Search

FOR_A_SOLUTION = [
    GaussNewton,
    Descent,
    InsetDescent,
    Presolve,
    Propagation,
    FarkasFromViolations,
    NewtonOnDecidingRows,
    InteriorPoint,
    ActiveSet,
    PrimalDual,
    EquilibratedDescent,
    TiltedDescent,
]

FOR_AN_OPTIMUM = [
    nearest.DirectProjection,
    presolve.Presolve,
    solves.FirstPoint,
    active_set.ActiveSet,
    solves.Ray,
    solves.Bisection,
    solves.Levels,
    newton.OnAllRows,
    newton.OnDecidingRows,
    augmented_lagrangian.AugmentedLagrangian,
    primal_dual.PrimalDual,
]


def search(system: System, x: Array, work: float = math.inf) -> Search:
    return Search(system, system.project(x), FOR_A_SOLUTION, work)


def decide(system: System, x: Array) -> Iterate | None:
    """Solve a subsystem, whose iterates nobody is to see."""
    return Search(system, system.project(x), FOR_A_SOLUTION, nested=True, logged=False).decided()


def optimisation(bracket: Bracket, x: Array) -> Optimisation:
    return Optimisation(bracket, x, FOR_AN_OPTIMUM, FOR_A_SOLUTION)
