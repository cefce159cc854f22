"""Shrinks a conflict until no member can be left out."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.place.clock import STOPS, Reason, Stop, reason_of
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.block import Block, highest
from linfeas_gpu._engine.proposals import Multipliers
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import bound_weights, check_certificate
from linfeas_gpu._search.certificates.farkas import polished
from linfeas_gpu._search.conflicts.vertex import Dependencies, towards_vertex
from linfeas_gpu._search.linear_systems.newton_systems import NewtonSystems
from linfeas_gpu._search.stages import decide

_SHRINKING_SHARE = 1.0  # Of a solve's work, that `explain` spends on a smaller conflict.

_SMALL = 150  # rows, up to which following dependencies is cheaper than Newton steps
_FAILURES = 6  # rounds in a row that drop no member
#: Parts of the way to a vertex. A shorter way leaves less rounding to mend.
_SHARES = (1.0, 0.6, 0.3, 0.1)
# Some vertices are too badly conditioned to be recognised, and others are cheaper than deletion.
_VERTICES = 6


class Shrinking(NamedTuple):
    """How a conflict is to be made irreducible."""

    #: A host mask of rows that are always there, as all the bounds then are too.
    hard: Array | None = None
    #: The work that it may take, beyond a share of the solve's.
    work: float = math.inf

    @property
    def background(self) -> tuple[int, ...]:
        return () if self.hard is None else (-1, *self.hard.nonzero()[0].tolist())


class Shrunk(NamedTuple):
    y: Array
    irreducible: bool
    #: What cut it short, if anything did. Its own allowance of work counts as `MAX_ITER`.
    ended_by: Reason | None = None
    #: The hard rows, and -1 for the bounds, if those were always there.
    background: tuple[int, ...] = ()


def shrink(system: System, y: Array, x: Array, how: Shrinking) -> Shrunk:
    """Return a certificate with fewer members, and whether each is needed."""
    system.tally.enter("irreducible")
    allowed = how.work + _SHRINKING_SHARE * system.tally.work
    conflict = _Conflict(system, y, x, system.tally.work + allowed)
    try:
        conflict.to_heaviest()
        proved = conflict.at_some_vertex() or (how.hard is None and conflict.by_deletion())
        if how.hard is not None:
            proved = conflict.against(system.space.asarray(how.hard.astype(float)) > 0)
    except STOPS as cause:
        return Shrunk(conflict.y, False, reason_of(cause))
    return Shrunk(conflict.y, proved, None, how.background)


class _Conflict:
    def __init__(self, system: System, y: Array, x: Array, last_work: float) -> None:
        self._system = system
        self._last_work = last_work
        self._x = x
        self._p = system.operator.shape[0]
        self.y, self._weights = y, self._weights_of(y)

    def _weights_of(self, y: Array) -> Array:
        """Return the rows' weights and then the bounds'. Positive means an upper end."""
        system = self._system
        return system.xp.concat([y / system.rows.inverse_norms, bound_weights(system, y)])

    def _stop_if_spent(self) -> None:
        if self._system.tally.work > self._last_work:
            raise Stop(Reason.MAX_ITER)

    def _take(self, y: Array) -> bool:
        """Adopt y if it is a certificate on fewer of the same members."""
        system = self._system
        weights = self._weights_of(y)
        count = system.space.count
        new, now, before = system.operator.team.read(
            count(weights * system.xp.sign(self._weights) < abs(weights)),
            count(weights != 0),
            count(self._weights != 0),
        )
        if new or now >= before or not check_certificate(system, y, self._x).proved:
            return False
        self.y = y
        self._weights = weights
        return True

    def _relaxed(self, weights: Array) -> System:
        """Return the system of the ends that `weights` uses."""
        system = self._system
        p = self._p
        xp = system.xp
        rows = system.rows
        low = xp.where(weights < 0, xp.concat([rows.lower, system.lo]), -math.inf)
        high = xp.where(weights > 0, xp.concat([rows.upper, system.hi]), math.inf)
        rows = Rows(low[:p], high[:p], rows.inverse_norms)
        return replace(system, rows=rows, lo=low[p:], hi=high[p:], single=False)

    def to_heaviest(self) -> None:
        """A large certificate often holds a small conflict in its heaviest rows. Solve those."""
        system = self._system
        size = 16
        count = system.count_rows(self.y != 0)
        while size < count / 4 and count > 4 * _SMALL:
            rows = highest(system, abs(self._weights[: self._p]), size) & (self.y != 0)
            if self._among(rows)[0]:
                return
            size *= 4

    def at_some_vertex(self) -> bool:
        """Try several ways down. If none ends at a sure vertex, keep the smallest conflict."""
        start = smallest = self.y, self._weights
        try:
            for attempt in range(_VERTICES):
                self.y, self._weights = start
                if self.at_vertex(attempt):
                    smallest = self.y, self._weights
                    return True
                smallest = min(smallest, (self.y, self._weights), key=self._size)
            return False
        finally:
            self.y, self._weights = min(smallest, (self.y, self._weights), key=self._size)

    def _size(self, conflict: tuple[Array, Array]) -> float:
        return float(self._system.space.count(conflict[1] != 0))

    def at_vertex(self, attempt: int = 0) -> bool:
        """Move to a vertex. Return whether it is certain that one has been reached."""
        unit = self._system.rows.inverse_norms
        p = self._p
        x = self._x
        newton_helps = True
        failures = 0
        for done in itertools.count():
            self._stop_if_spent()
            seed = 1000 * attempt + done
            block = Block(self._relaxed(self._weights), self.y != 0)
            part = block.system
            if newton_helps and part.operator.shape[0] > _SMALL:
                found = towards_vertex(part, part.project(x), seed)
                newton_helps = done == 0
                if found is not None and self._take(block.whole(found) * unit):
                    newton_helps = not Dependencies.affordable(part)
                    continue
            if not Dependencies.affordable(part):
                break
            ways = Dependencies(part, block.part(self._weights[:p]), self._weights[p:])
            if ways.unique:
                return True
            systems = NewtonSystems(part)
            for share in _SHARES:
                found = ways.purified(seed, share)
                if last := found is None or bool(part.xp.any(ways.spare)):
                    found = part.xp.where(ways.spare, 0.0, block.part(self._weights[:p]))
                found = polished(part, systems, found, x)
                if (taken := found is not None and self._take(block.whole(found) * unit)) or last:
                    break
            failures = 0 if taken else failures + 1
            if failures and (ways.single or failures == _FAILURES):
                break
        return False

    def by_deletion(self) -> bool:
        """Leave out members, lightest first, in batches that grow while that succeeds."""
        system = self._system
        xp = self._system.xp
        proved = True
        batch = 1
        settled = xp.zeros_like(self._weights, dtype=xp.bool)
        while True:
            weights = self._weights
            open_ = (weights != 0) & ~settled
            (count,) = system.operator.team.read(system.space.count(open_))
            if not count:
                return proved
            batch = min(batch, int(count))
            tried = xp.argsort(xp.argsort(xp.where(open_, abs(weights), math.inf))) < batch
            smaller, feasible = self._without(tried)
            if smaller is not None and self._take(smaller):
                if self.at_vertex():
                    return True
                batch *= 2
            elif batch > 1:
                batch //= 2
            else:
                settled = settled | tried
                proved = proved and feasible

    def against(self, hard: Array) -> bool:
        """Leave out each row that is not hard, lightest first, and solve with the background."""
        system = self._system
        space = self._system.space
        xp = self._system.xp
        proved = True
        settled = hard
        places = space.arange(self._p)
        while system.count_rows(open_ := (self.y != 0) & ~settled):
            tried = places == xp.argmin(xp.where(open_, abs(self._weights[: self._p]), math.inf))
            rest = (hard | (self.y != 0)) & ~tried
            taken, feasible = self._among(rest)
            if taken:
                self.at_some_vertex()
            else:
                settled = settled | tried
                proved = proved and feasible
        return proved

    def _among(self, rows: Array) -> tuple[bool, bool]:
        """Solve these rows and all bounds. Return whether a proof was adopted, and if they hold."""
        y, feasible = self._solved(replace(self._system, single=False), rows)
        if y is None or not check_certificate(self._system, y, self._x).proved:
            return False, feasible
        self.y, self._weights = y, self._weights_of(y)
        return True, feasible

    def _without(self, tried: Array) -> tuple[Array | None, bool]:
        """Solve the other members. Return their certificate, or whether they hold."""
        weights = self._system.xp.where(tried, 0.0, self._weights)
        return self._solved(self._relaxed(weights), weights[: self._p] != 0)

    def _solved(self, ends: System, rows: Array) -> tuple[Array | None, bool]:
        system = self._system
        xp = self._system.xp
        if not system.count_rows(rows):
            return None, True
        self._stop_if_spent()
        # Were the tolerance above the conflict's depth, the rest would seem feasible anyway.
        depth = check_certificate(system, self.y, self._x).gap / float(xp.sum(abs(self._weights)))
        tol = min(max(system.tol, 1e-9), depth / 10)
        part = replace(ends, tol=tol).subsystem(rows)
        end = decide(part.system, part.point(self._x))
        if isinstance(end, Multipliers):
            return part.whole_weights(end.y), False
        return None, end is not None
