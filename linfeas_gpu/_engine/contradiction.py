"""A tolerance must not decide what the data decides outright.

A miss of 1e-6 in a row that closes a gate lets 500 units through a big-M row. So a point that
passes only by its tolerance stands only if a few rounds of bound propagation find no contradiction.
"""

from __future__ import annotations

from collections.abc import Iterator

from linfeas_gpu._device.propagator import FAR, Propagator
from linfeas_gpu._device.space import Array, Space
from linfeas_gpu._engine.block import Block
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import Checked, check_certificate

_ROUNDS, _MOST_UNDONE = 12, 2000
_SHARE, _UNNOTICED = 0.1, 0.02  # of the work so far, and in seconds: what the search may cost
_BIG_M = 1e3  # a row's norm, from which its own units are far from distances
_MOST_GATHERED = 1_000_000  # positions of a matrix that is split, or not stored


def contradiction(system: System, point: Checked) -> Array | None:
    """Return a certificate, if propagation finds one in spite of this feasible point."""
    if not point.distance or not system.certifiable:
        return None
    allowed = _SHARE * system.tally.work + _UNNOTICED
    if _ROUNDS * Propagator.sweeps * system.sweep_cost > allowed + 0.05:
        if system.sweep_cost > allowed / 4 and system.goal * _BIG_M > system.tol:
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
    sides, due = None, 4
    for count, sides in zip(range(_MOST_UNDONE), propagator.certificates(), strict=False):
        if count == due:
            due += due // 2
            yield space.asarray(sides[1::2] - sides[0::2])
    if sides is not None:
        yield space.asarray(sides[1::2] - sides[0::2])


def propagator_of(system: System) -> Propagator | None:
    return system.operator._propagator((*system.rows[:2], system.lo, system.hi), system.tol)


def _propagated(system: System, keep: Array | None) -> tuple[Propagator, Block | None] | None:
    """Propagate all the rows, or those of a mask."""
    A, block = system.operator, None
    if keep is not None or A.is_split:
        keep = system.rows.inverse_norms > 0 if keep is None else keep
        if not A._copies_rows and system.count_rows(keep) * A.shape[1] > _MOST_GATHERED:
            return None
        block = Block(system, keep)
    if (propagator := propagator_of(system if block is None else block.system)) is None:
        return None
    for _ in range(_ROUNDS):
        if not propagator.round() or propagator.refuted is not None:
            break
    return propagator, block


def _leans_on_tolerance(system: System, x: Array) -> bool:
    """Tell whether the rows that are tight at x imply bounds, within which x is far from others."""
    A, space, xp, (lower, upper, unit, _) = system.operator, system.space, system.xp, system.rows

    def excess(x: Array) -> Array:
        activity = A.matvec(x)
        return xp.maximum(activity - upper, lower - activity)

    tight = (before := excess(x)) * unit > -system.tol
    if not system.count_rows(tight) or (found := _propagated(system, tight)) is None:
        return False
    if found[0].refuted is not None:
        return True
    moved = space.clip(x, *found[0].bounds())
    if not A.read(space.largest(abs(moved - x)))[0]:
        return False
    return system.count_rows(excess(moved) > space.positive_part(before) + FAR * system.tol) > 0
