"""Turns a vector that is nearly a Farkas certificate into one that is."""

from __future__ import annotations

import math

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.block import highest
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import Refutation, check_certificate
from linfeas_gpu._search.linear_systems.newton_systems import NewtonSystems
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.certificates
_TINY_LEFTOVER = 1e-6  # Higher stiffens sooner, while rows may still have to go.
_OVERSHOOT = 2  # Times the leftover. More is surer to clear it, and costs more of the gap.


def lost_to_bounds(system: System, z: Array, x: Array, room: Array = 0.0) -> Array:
    """Return what the bounds take off the gap of 2 f, for ``z = A^T y`` of the violations at x.

    An entry that no bound absorbs is priced as if one lay `room` away.
    """
    xp = system.xp
    end = xp.where(z > 0, system.lo, system.hi)
    return z @ xp.where(xp.isfinite(end), x - end, xp.sign(z) * room)


def cleaned(system: System, y: Array, cut: float) -> Array:
    """Scale y's largest entry to 1, and drop those below `cut` or on a side that is absent."""
    xp = system.xp
    rows = system.rows
    y = xp.where(xp.isfinite(xp.where(y > 0, rows.upper, rows.lower)), y, 0.0)
    y = system.space.ratio(y, system.operator.team.maximum(system.space.largest(abs(y))))
    return xp.where(abs(y) > cut, y, 0.0)


def trial_of(system: System, y: Array, x: Array) -> Refutation:
    system.count_sweep()
    return check_certificate(system, y * system.rows.inverse_norms, x, plain=False)


def trimmed(system: System, y: Array, x: Array, hopeful: bool = True) -> Array | None:
    """Return y (for unit rows) without as many small entries as it can spare, if it is a proof.

    Unless `hopeful`, give up at once if y as it stands is none.
    """
    if not hopeful and not trial_of(system, cleaned(system, y, 0.0), x).proved:
        return None
    for cut in _TUNED.cuts:
        candidate = cleaned(system, y, cut)
        if trial_of(system, candidate, x).proved:
            return candidate
    return None


def polished(
    system: System,
    systems: NewtonSystems,
    y: Array,
    x: Array,
    attempt: int = 0,
    trim: bool = True,
    leeway: Array = 1.0,
) -> Array | None:
    """Return a proof near y, or None. Successive attempts drop different small entries first.

    Each round makes the smallest relative change to y that zeroes the entries of ``z = A^T y``
    that no bound absorbs. Rows whose weight that wipes out do not belong, and are dropped.
    `leeway` says how readily each weight changes, beside the others.
    """
    y = cleaned(system, y, _TUNED.first_cuts[attempt % len(_TUNED.first_cuts)])
    pinned = system.xp.isinf(system.lo) & system.xp.isinf(system.hi)
    for done in range(_TUNED.polishing_rounds):
        trial = trial_of(system, y, x)
        if trial.proved:
            return trimmed(system, y, x) if trim else y
        if not trial.gap > 0:
            return None
        if (found := projected(system, systems, y, trial, pinned, done, leeway)) is None:
            return None
        kept, pinned = found
        y = cleaned(
            system, system.xp.where(kept > (0.1 if done < 2 else 0.7), y * kept, 0.0), 1e-14
        )
    return trimmed(system, y, x)


def projected(
    system: System,
    systems: NewtonSystems,
    y: Array,
    trial: Refutation,
    pinned: Array,
    done: int,
    leeway: Array = 1.0,
) -> tuple[Array, Array] | None:
    """Return the factors for y after `done` rounds, and the entries of z that are now held at zero.

    The entries are held by a penalty, so a round removes only a part of them. Once they are tiny
    the penalty is stiffer. If that has not been enough, the last round aims a little past zero.
    """
    space = system.space
    xp = system.xp
    z = trial.combined
    terms = trial.terms
    no_lo = xp.isinf(system.lo)
    no_hi = xp.isinf(system.hi)
    slight = 1e-9 * terms
    pinned = pinned | (no_lo & (z > -slight)) | (no_hi & (z < slight))
    # An entry that a bound absorbs may move by a part of itself, or else by little enough
    # to leave most of the gap.
    freedom = xp.where(no_lo | no_hi, abs(z), abs(z) + trial.gap / (system.hi - system.lo))
    nearly = trial.leftover < _TINY_LEFTOVER
    least = terms / (_TUNED.final_stiffness if nearly and done else _TUNED.stiffness)
    C = space.ratio(space.zero + 1, xp.where(pinned, least, xp.maximum(freedom, least)))
    C = xp.where((terms > 0) & (system.lo < system.hi), C, 0.0)
    if nearly and done == _TUNED.polishing_rounds - 1:
        absorbed_sign = xp.astype(no_hi, xp.float64) - xp.astype(no_lo, xp.float64)
        z = z - _OVERSHOOT * trial.leftover * terms * absorbed_sign
    try:
        factors = systems.factor(leeway * abs(y) * system.rows.inverse_norms, C, exact=True)
        v = factors.solve(xp.where(pinned, -C * z, 0.0), 0 * y)[1]
    except ArithmeticError:
        return None
    return 1 + leeway * xp.where(y < 0, -v, v), pinned


def topped_up(system: System, objective: Objective, y: Array, x: Array, t: float) -> Array:
    """Mend ``A^T y`` by adding a little of every row, where A's signs allow that.

    With x >= 0 and A >= 0, as in tomography and dose planning, any sum of the upper sides has a
    positive entry in every column. It takes three products, where a projection would take
    thousands. A row costs the bound its slack, so those that are nearly tight at x get most.
    The multipliers are in the caller's scaling.
    """
    A = system.operator
    space = system.space
    xp = system.xp
    lower, upper, unit, _ = system.rows
    needed = xp.astype(xp.isinf(system.hi), xp.float64) - xp.astype(xp.isinf(system.lo), xp.float64)
    if space.first(needed != 0) is None:
        return y
    cost = 0.0 if objective.cost is None else objective.cost
    lacking = space.positive_part(-needed * (A.rmatvec(y) + cost))
    worst, used = A.team.read(space.largest(lacking), A.team.total(space.count(y != 0)))
    if not 0 < worst < math.inf:
        return y
    activity = A.matvec(x)
    for k, sign, side in ((1, 1.0, upper), (0, -1.0, lower)):
        moved = 0.0 if objective.rates is None else t * objective.rates[k].rows
        slack = xp.where(xp.isfinite(side), abs(sign * (side - activity) * unit - moved), math.inf)
        slack = xp.where(unit > 0, slack, math.inf)
        near = A.team.maximum(
            space.largest(xp.where(highest(system, -slack, 2 * int(used) or 1), slack, 0.0))
        )
        weights = sign * unit * space.ratio(near, slack + near) ** 1.5
        gain = needed * A.rmatvec(weights)
        stuck, most = A.team.read(
            space.count((lacking > 0) & ~(gain > 0)), space.largest(space.ratio(lacking, gain))
        )
        if not stuck:
            return y + 1.001 * most * weights
    return y
