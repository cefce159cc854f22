"""Turns a vector that is nearly a Farkas certificate into one that is."""

from __future__ import annotations

import math

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import Refutation, check_certificate
from linfeas_gpu._search.newton_systems import NewtonSystems
from linfeas_gpu._search.path import Step

_CUTS = (1e-3, 1e-6, 1e-9, 1e-13, 0.0)
_FIRST_CUTS = (1e-14, 1e-8, 1e-5)
_SETTLING = 0.3  # the duality gap beside 2 f, below which y is near to the violations
_GROWN = 1e3  # times their least squared length
_MENDABLE = 0.1  # a leftover that a projection can remove without undoing y
_ROUNDS = 8
_STIFFNESS = 1e6  # The leftover of a round is about the inverse square of this.


def lost_to_bounds(system: System, z: Array, x: Array, room: Array = 0.0) -> tuple[Array, Array]:
    """Price ``z = A^T y``, where y holds the violations at x and would prove a gap of 2 f.

    Returns what the bounds take off that gap, and whether an entry has no bound to absorb it.
    Such an entry is priced as if a bound lay `room` away.
    """
    xp = system.xp
    end = xp.where(z > 0, system.lo, system.hi)
    absorbed = xp.isfinite(end)
    return z @ xp.where(absorbed, x - end, xp.sign(z) * room), xp.any(~absorbed & (z != 0))


def cleaned(system: System, y: Array, cut: float) -> Array:
    """Scale y's largest entry to 1, and drop those below `cut` or on a side that is absent."""
    xp, rows = system.xp, system.rows
    y = xp.where(xp.isfinite(xp.where(y > 0, rows.upper, rows.lower)), y, 0.0)
    y = system.space.ratio(y, system.operator.maximum(system.space.largest(abs(y))))
    return xp.where(abs(y) > cut, y, 0.0)


def _trial(system: System, y: Array, x: Array) -> Refutation:
    system.count_sweep()
    return check_certificate(system, y * system.rows.inverse_norms, x, plain=False)


def trimmed(system: System, y: Array, x: Array, hopeful: bool = True) -> Array | None:
    """Return y (for unit rows) without as many small entries as it can spare, if it is a proof.

    Unless `hopeful`, give up at once if y as it stands is none.
    """
    if not hopeful and not _trial(system, cleaned(system, y, 0.0), x).proved:
        return None
    for cut in _CUTS:
        candidate = cleaned(system, y, cut)
        if _trial(system, candidate, x).proved:
            return candidate
    return None


class Prover:
    """Tries the multipliers of successive Newton steps as certificates."""

    def __init__(self, early: bool = False) -> None:
        """If `early`, a certificate is wanted even before the point has its least violation."""
        self._polishes, self._least, self._growth = 0, math.inf, _GROWN if early else math.inf
        self._pause = 0

    def attempt(self, system: System, systems: NewtonSystems, step: Step, x: Array) -> Array | None:
        """Return a certificate for unit rows, if the step has one or is near to one."""
        # With no solution, the duals grow along a certificate long before they settle.
        self._least = min(self._least, step.scale)
        if not (step.products < _SETTLING * step.scale or step.scale > self._growth * self._least):
            return None
        trial = _trial(system, cleaned(system, step.y, 0.0), x)
        if not (step.settled or trial.gap > 0):
            return None
        y = trimmed(system, step.y, x)
        self._pause -= 1
        if y is None and self._pause < 0 and (step.settled or trial.leftover < _MENDABLE):
            y = polished(system, systems, step.y, x, self._polishes)
            self._polishes += 1
            self._pause = self._polishes // len(_FIRST_CUTS)  # Each costs several steps.
        return y


def polished(
    system: System, systems: NewtonSystems, y: Array, x: Array, attempt: int = 0, trim: bool = True
) -> Array | None:
    """Return a proof near y, or None. Successive attempts drop different small entries first.

    Each round makes the smallest relative change to y that zeroes the entries of ``z = A^T y``
    that no bound absorbs. Rows whose weight that wipes out do not belong, and are dropped.
    """
    space, xp, unit = system.space, system.xp, system.rows.inverse_norms
    y = cleaned(system, y, _FIRST_CUTS[attempt % len(_FIRST_CUTS)])
    no_lo, no_hi = xp.isinf(system.lo), xp.isinf(system.hi)
    pinned = no_lo & no_hi
    for done in range(_ROUNDS):
        trial = _trial(system, y, x)
        if trial.proved:
            return trimmed(system, y, x) if trim else y
        if not trial.gap > 0:
            return None
        z, terms = trial.combined, trial.terms
        slight = 1e-9 * terms
        pinned = pinned | (no_lo & (z > -slight)) | (no_hi & (z < slight))
        # An entry that a bound absorbs may move by a part of itself, or else by little enough
        # to leave most of the gap.
        freedom = xp.where(no_lo | no_hi, abs(z), abs(z) + trial.gap / (system.hi - system.lo))
        least = terms / _STIFFNESS
        C = space.ratio(space.zero + 1, xp.where(pinned, least, xp.maximum(freedom, least)))
        C = xp.where((terms > 0) & (system.lo < system.hi), C, 0.0)
        try:
            v = systems.factor(abs(y) * unit, C, exact=True)(
                xp.where(pinned, -C * z, 0.0), 0 * y, True
            )[1]
        except ArithmeticError:
            return None
        kept = 1 + xp.where(y < 0, -v, v)
        y = cleaned(system, xp.where(kept > (0.1 if done < 2 else 0.7), y * kept, 0.0), 1e-14)
    return trimmed(system, y, x)
