"""The plan of the default method: its stages, its opening and its ending."""

from __future__ import annotations

import math

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.active_set.stage import ActiveSet
from linfeas_gpu._search.augmented_lagrangian.stage import AugmentedLagrangian
from linfeas_gpu._search.batched.stage import DirectProjection
from linfeas_gpu._search.certificates.lone_row import LoneRow
from linfeas_gpu._search.certificates.violations import FarkasFromViolations
from linfeas_gpu._search.descent.inset import InsetDescent
from linfeas_gpu._search.descent.stage import Descent, Settling
from linfeas_gpu._search.equilibrated import EquilibratedDescent
from linfeas_gpu._search.last_word import LastWord
from linfeas_gpu._search.newton.deciding_rows import DecidingRows
from linfeas_gpu._search.newton.gauss_newton import GaussNewton
from linfeas_gpu._search.newton.interior_point import InteriorPoint
from linfeas_gpu._search.presolve import reduction
from linfeas_gpu._search.presolve.reordering import Reordering, is_large_network
from linfeas_gpu._search.presolve.stage import Presolve, is_presolvable
from linfeas_gpu._search.primal_dual.stage import PrimalDual
from linfeas_gpu._search.propagation import Propagation
from linfeas_gpu._search.search import Decision, Plan, Search, Stage, Turn
from linfeas_gpu._search.side_solves.bisection import Bisection
from linfeas_gpu._search.side_solves.first_point import FirstPoint
from linfeas_gpu._search.side_solves.rays import RaySearch
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.search
_OPENING_ACTIVE_SET = 0.05  # Work that an exact vertex is worth, at once.

#: Where two stages promise as much, the earlier goes first.
STAGES: list[type[Stage]] = [
    GaussNewton,
    DirectProjection,
    Reordering,
    Presolve,
    FirstPoint,
    LoneRow,
    Descent,
    InsetDescent,
    Propagation,
    FarkasFromViolations,
    RaySearch,
    Bisection,
    DecidingRows,
    InteriorPoint,
    ActiveSet,
    AugmentedLagrangian,
    PrimalDual,
    EquilibratedDescent,
    LastWord,
]


def opening(search: Search) -> list[Turn]:
    """Return all that comes before the stages share the work."""
    system = search.system
    if search.bracket is not None:
        exact = Turn(ActiveSet, _OPENING_ACTIVE_SET)
        return [Turn(DirectProjection), Turn(Presolve), Turn(FirstPoint), exact]
    # A system that descent solves in less time than a copy would take is spared the copy.
    may_be_copied = is_presolvable(system) or is_large_network(system)
    patience = _TUNED.opening_descent * reduction.price(system.operator)
    descent = Turn(Descent, patience if may_be_copied and not system.resumed else 0.0)
    if not system.is_sparse_model:
        return [Turn(GaussNewton), descent, Turn(Reordering)]
    return [descent, Turn(Reordering), Turn(Presolve)]


def _plan() -> Plan:
    return Plan(STAGES, opening, ending=[Settling])


def search(system: System, x: Array, work: float = math.inf, logged: bool = True) -> Search:
    return Search(system, system.project(x), _plan(), work=work, logged=logged)


def decide(system: System, x: Array) -> Decision:
    """Solve a subsystem, whose iterates nobody is to see."""
    return Search(system, system.project(x), _plan(), quick=True, logged=False).decided()


def optimisation(bracket: Bracket, x: Array, logged: bool = True) -> Search:
    return Search(bracket.criterion.system, x, _plan(), bracket, logged=logged)
