"""A tolerance must not decide what the data decides outright.

A miss of 1e-6 in a row that closes a gate lets 500 units through a big-M row. So a point that
passes only by its tolerance stands only if a few rounds of bound propagation find no contradiction.
"""

from __future__ import annotations

from collections.abc import Iterator

from linfeas_gpu._device.place.space import Array, Space
from linfeas_gpu._device.services.propagation import FAR, Propagator, propagator_of
from linfeas_gpu._engine.block import Block
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict.certificates import check_certificate
from linfeas_gpu._engine.verdict.points import Checked
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.contradiction
_ROUNDS = 12  # Of propagation after a point passes. More sees longer chains of gates.
_MOST_UNDONE = 2000  # Implications traced back for a certificate, against time.
_SHARE_OF_WORK = 0.1  # What the check may add to a solve.
_UNNOTICED_WORK = 0.02  # What it may cost in any case.
_MOST_GATHERED = 1_000_000  # Entries that MPI ranks may gather for it.


def contradiction(system: System, point: Checked) -> Array | None:
    """Return a certificate, if propagation finds one in spite of this feasible point."""
    if not point.distance or not system.certifiable:
        return None
    allowed = _SHARE_OF_WORK * system.tally.work + _UNNOTICED_WORK
    if _ROUNDS * Propagator.sweeps * system.sweep_cost > allowed + 0.05:
        if system.sweep_cost > allowed / 4 and system.goal * _TUNED.big_m > system.tol:
            return None
        if not _leans_on_tolerance(system, point.x):
            return None
    if (found := _propagated(system, None)) is None or found[0].refuted is None:
        return None
    for y in refutations(system.operator.space, found[0]):
        y = y if found[1] is None else found[1].whole(y)
        if check_certificate(system, y, point.x).proved:
            return y
    return None


def refutations(space: Space, propagator: Propagator) -> Iterator[Array]:
    """Yield vectors to check as a contradiction is traced back: ever fewer, and the last."""
    sides = None
    due = 4
    for count, sides in zip(range(_MOST_UNDONE), propagator.certificates(), strict=False):
        if count == due:
            due += due // 2
            yield space.asarray(sides[1::2] - sides[0::2])
    if sides is not None:
        yield space.asarray(sides[1::2] - sides[0::2])


def propagator_for(system: System) -> Propagator | None:
    return propagator_of(system.operator, (*system.rows[:2], system.lo, system.hi), system.tol)


def _propagated(system: System, keep: Array | None) -> tuple[Propagator, Block | None] | None:
    """Propagate all the rows, or those of a mask."""
    A = system.operator
    block = None
    if keep is not None or A.is_split:
        keep = system.rows.inverse_norms > 0 if keep is None else keep
        if not A.stores_rows and system.count_rows(keep) * A.shape[1] > _MOST_GATHERED:
            return None
        block = Block(system, keep)
    if (propagator := propagator_for(system if block is None else block.system)) is None:
        return None
    for _ in range(_ROUNDS):
        if not propagator.round() or propagator.refuted is not None:
            break
    return propagator, block


def _leans_on_tolerance(system: System, x: Array) -> bool:
    """Tell whether the rows that are tight at x imply bounds, within which x is far from others."""
    A = system.operator
    space = system.space
    xp = system.xp
    lower, upper, unit, _ = system.rows

    def excess(x: Array) -> Array:
        activity = A.matvec(x)
        return xp.maximum(activity - upper, lower - activity)

    tight = (before := excess(x)) * unit > -system.tol
    if not system.count_rows(tight) or (found := _propagated(system, tight)) is None:
        return False
    if found[0].refuted is not None:
        return True
    moved = space.clip(x, *found[0].bounds())
    if not A.team.read(space.largest(abs(moved - x)))[0]:
        return False
    return system.count_rows(excess(moved) > space.positive_part(before) + FAR * system.tol) > 0
