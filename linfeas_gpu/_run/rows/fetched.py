"""Rows of a tall operator. A product finds those that a point misses, and another gives one."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from linfeas_gpu._device.operators.matrix_free import MatrixFreeOperator
from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._engine.criteria.criterion import Asked, Criterion
from linfeas_gpu._engine.memory import footprint, require
from linfeas_gpu._engine.verdict.tolerances import may_fail
from linfeas_gpu._inputs.checks import frozen
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._records.conflict import Member, Ready
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result
from linfeas_gpu._run.prepare import moved
from linfeas_gpu._run.rows.source import Answer, GivesWay, RowSource, far_along
from linfeas_gpu._run.session import Session
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.row_generation
_ROWS_PER_VARIABLE = 50  # From this, an operator is tall. Fewer tries it more, in vain.
_FEWEST_ROWS = 10_000  # With fewer, all of them are as quick as a few rounds.
_ROWS_PER_ROUND = 4  # A product each. More saves sweeps, and fetches more near copies.
_SAMPLES_PER_BLOCK = 6  # Violated rows noted in each block, to choose among.
_TOLERANCE_SHARE = 0.01  # Less lets more near copies of a row pass, at dearer solves.


class Rates(NamedTuple):
    """How fast each row's sides move in with the value of an answer."""

    lower: Array
    upper: Array


class _Row(NamedTuple):
    rank: int
    position: int  # among that rank's rows
    entries: Array
    lower: float
    upper: float
    name: str | None
    groups: list[str]
    asked: dict[str, float]


def is_tall(session: Session) -> bool:
    """Tell whether the operator has so many rows that few of them are likely to decide."""
    A = session.local_operator
    whole = session.operator
    tall = max(_ROWS_PER_VARIABLE * A.shape[1], _FEWEST_ROWS)
    if whole.total_rows < tall or session.options.margin:
        return False
    usable = isinstance(A, MatrixFreeOperator) and A.is_writable and not session.problem.quotas
    return not whole.team.anywhere(not usable)


class FetchedRows(RowSource):
    def __init__(self, session: Session) -> None:
        problem = session.problem
        self._session = session
        self._A = cast(MatrixFreeOperator, session.local_operator)
        self._team = session.operator.team
        self._sides = [self._here(side) for side in (problem.lower, problem.upper)]
        self._reach = np.maximum(abs(to_host(problem.lo)), abs(to_host(problem.hi)))
        self._rows: list[_Row] = []
        self.tol = session.tol * (0.25 if session.single else _TOLERANCE_SHARE)
        self._rebuild()

    @property
    def part(self) -> Problem:
        return self._part

    def _here(self, vector: Array) -> Array:
        return moved(vector, self._session.problem._home.space, self._A.space)

    def begin(self, criterion: type[Criterion] | None = None, asked: Asked | None = None) -> Array:
        session = self._session
        asked = asked or {}
        by_row = asked.keys() & (criterion.row_arguments if criterion else ())
        self._shared = {name: to_host(v) for name, v in asked.items() if name not in by_row}
        self._asked = {name: self._here(asked[name]) for name in by_row}
        self._still = by_row
        lower, upper = self._sides
        rates = criterion.row_rates(self._A, lower, upper, self._asked) if criterion else None
        self._rates = None if rates is None else Rates(*rates)
        with session.group.together():
            needed = footprint(self._A.shape, (200, 2 if rates is None else 5))
            require(needed, session.options.memory_limit)
        self._trial = len(self._rows) + _TUNED.trial_rows
        self._most_violated = 0.0
        # A value needs some rows to limit it. These limit it most at the start, though they hold.
        if rates is not None and not self._take(session.first_point().astype(float), None):
            raise GivesWay
        return session.first_point()

    def asked_of_part(self) -> Asked:
        by_row = {name: np.array([row.asked[name] for row in self._rows]) for name in self._asked}
        return self._shared | by_row

    def take_missed(self, answer: Result | Optimum) -> bool:
        if isinstance(answer, Result) or answer.ray is None:
            t = answer.value if isinstance(answer, Optimum) and self._rates else 0.0
            return self._take(to_host(answer.x).astype(float), t)
        if not self._take(far_along(answer, 1e3), None if self._rates else 0.0):
            raise GivesWay
        return True

    def _take(self, x: Array, t: float | None) -> bool:
        session = self._session
        with session.group.together():
            activity = self._product(x)
            self._compare(activity, x)
            count, scores, positions = self._missed(activity, float(np.linalg.norm(x)), t)
            del activity
        everyone = self._team.gathered((count, scores, positions))
        count = sum(each[0] for each in everyone)
        ranks = np.repeat(range(len(everyone)), [len(each[1]) for each in everyone])
        scores, positions = (np.concatenate([each[k] for each in everyone]) for k in (1, 2))
        self.distance = 0.0
        if not count:
            # The rounding of a row's sum is within the tolerance only if x is not too long.
            if session.operator.team.anywhere(
                16 * self._A.precision * np.linalg.norm(x) > session.tol
            ):
                raise GivesWay
            return False
        self._give_way_unless_falling(count)

        chosen = _spread(scores)
        with session.group.together():
            mine = [
                self._fetched(int(positions[k])) for k in chosen if ranks[k] == session.group.rank
            ]
        new = [row for rows in self._team.gathered(mine) for row in rows]
        for row in new:
            excess = max(row.entries @ x - row.upper, row.lower - row.entries @ x)
            self.distance = max(self.distance, excess / (np.linalg.norm(row.entries) or 1.0))
        self._rows += new
        self._rebuild()
        return True

    def _give_way_unless_falling(self, violated: float) -> None:
        """Where many rows decide, each new one takes few others with it."""
        self._most_violated = max(self._most_violated, violated)
        if len(self._rows) >= self._trial:
            falling = violated <= max(_TUNED.fall_per_doubling * self._most_violated, self._trial)
            if not falling or len(self._rows) > _TUNED.trial_rows + 8 * self._A.shape[1]:
                raise GivesWay
            self._trial *= 2
            self._most_violated = violated

    def _product(self, x: Array) -> Array:
        A = self._A
        self._session.tally.sweeps += 1
        return A.product(A.space.xp.astype(A.space.asarray(x), A.dtype, copy=True))

    def _own(self) -> list[_Row]:
        return [row for row in self._rows if row.rank == self._session.group.rank]

    def _compare(self, activity: Array, x: Array) -> None:
        """The rows came from rmatvec, and count only while matvec agrees with them."""
        for row in self._own():
            size = max(
                float(np.linalg.norm(row.entries * x)), self._least_size(row.lower, row.upper)
            )
            if (
                not abs(float(activity[row.position]) - row.entries @ x)
                <= 1000 * self._A.precision * size
            ):
                raise GivesWay

    def _least_size(self, lower: float, upper: float) -> float:
        """Within finite bounds, a row's terms may cancel to mere rounding beside its sides."""
        side = min(abs(lower), abs(upper))
        return side if np.isfinite(self._reach).all() and side < math.inf else 0.0

    def _missed(self, activity: Array, length: float, t: float | None) -> tuple[int, Array, Array]:
        """Count the rows that may fail. Return the worst of each block and a sample, with scores.

        The rows of the part have been judged there.
        """
        A, tol = self._A, self._session.tol
        space, xp = A.space, A.space.xp
        own = np.array([row.position for row in self._own()], int)
        count = 0
        scores, positions = [np.zeros(0)], [np.zeros(0, int)]
        for block in space.blocks(activity.shape[0]):
            values = activity[block]
            lower, upper = (side[block] for side in self._sides)
            if self._rates is not None and t:
                lower = lower + t * self._rates.lower[block]
                upper = upper - t * self._rates.upper[block]
            places = (
                space.arange(values.shape[0])
                if t is None
                else space.flatnonzero(~((lower <= values) & (values <= upper)))
            )
            if not places.shape[0]:
                continue
            values, lower, upper = (xp.take(v, places) for v in (values, lower, upper))
            excess = xp.maximum(values - upper, lower - values)
            if self._rates is None:
                width = xp.where(upper - lower < math.inf, upper - lower, abs(values) + excess)
            else:
                rates = (xp.take(rate[block], places) for rate in self._rates)
                width = xp.where(lower - values > values - upper, *rates)
            wanted = (
                width > 0
                if t is None
                else may_fail(space, values, excess, length, tol, A.precision)
            )
            wanted = space.to_host(wanted & (excess != -math.inf))
            score = space.to_host(excess / width)[wanted]
            found = block.start + space.to_host(places)[wanted]
            if len(held := own[(block.start <= own) & (own < block.stop)]):
                score, found = (v[~np.isin(found, held)] for v in (score, found))
            if np.isnan(score).any():
                raise GivesWay
            if len(found):
                count += len(found)
                noted = np.r_[score.argmax(), : len(found) : -(-len(found) // _SAMPLES_PER_BLOCK)]
                scores.append(score[np.unique(noted)])
                positions.append(found[np.unique(noted)])
        return count, np.concatenate(scores), np.concatenate(positions)

    def _fetched(self, i: int) -> _Row:
        problem = self._session.problem
        entries = self._A.space.to_host(self._A.row(i))
        if not np.isfinite(entries).all():
            raise GivesWay
        lower, upper = (float(side[i]) for side in self._sides)
        asked = {name: float(values[i]) for name, values in self._asked.items()}
        # Entries that are tiny beside the side may be only the operator's rounding. All over the
        # bounds the row then fails as a zero row would, which is the same unless some end can move.
        is_still = self._rates is None and not self._still
        largest = abs(entries) @ self._reach
        if is_still and largest <= 1000 * self._A.precision * self._least_size(lower, upper):
            entries = 0 * entries
        name = problem.row_names[i] if problem.row_names else None
        groups = [
            k for k, rows in problem.groups.items() if i in rows[np.searchsorted(rows, i) :][:1]
        ]
        return _Row(self._session.group.rank, i, entries, lower, upper, name, groups, asked)

    def _rebuild(self) -> None:
        session, rows = self._session, self._rows
        problem = session.problem
        A = np.reshape([row.entries for row in rows], (len(rows), problem.shape[1]))
        named = any(row.name for row in rows)
        groups = dict.fromkeys(name for row in rows for name in row.groups)
        self._part = Problem(
            A.astype(np.float32) if session.single else A,
            [row.upper for row in rows],
            lower=[row.lower for row in rows],
            bounds=np.c_[to_host(problem.lo), to_host(problem.hi)],
            row_names=[row.name or f"row {row.position}" for row in rows] if named else None,
            column_names=problem.column_names,
            notes=problem.notes,
            groups={k: [i for i, row in enumerate(rows) if k in row.groups] for k in groups},
        )
        self._part._precision = max(self._team.gathered(self._A.precision))

    def for_the_whole(self, answer: Answer, part: Problem) -> Answer:
        session = self._session
        home = session.problem._home
        if answer.certificate is not None or isinstance(answer, Optimum):
            # A proof rests on the fetched rows, so they are compared at a random point too.
            with session.group.together():
                reach = np.where(np.isfinite(self._reach), self._reach, 1 + abs(to_host(answer.x)))
                probe = reach * HOST.random(len(reach), len(self._rows))
                self._compare(self._product(probe), probe)

        def given(vector: Array, point: bool = False) -> Array:
            return home.give_back(np.asarray(vector, float), HOST, point and session.single)

        changes: dict[str, Any] = {
            "x": given(answer.x, point=True),
            "certificate": self._spread_out(answer.certificate),
            "_find_conflict": Ready(self._members(answer.conflict)),
        }
        if isinstance(answer, Result):
            return replace(answer, **changes, _find_curves=tuple, _find_plane=None)
        changes |= {
            "multipliers": self._spread_out(answer.multipliers),
            "shifts": self._spread_out(answer.shifts),
            "bound_shifts": None if answer.bound_shifts is None else given(answer.bound_shifts),
            "flat": self._members(answer.flat),
            "_flat_proofs": tuple(map(self._spread_out, answer._flat_proofs)),
        }
        if answer.problem is not None:
            changes |= {"problem": self._changed(answer), "_before": session.problem._ends()}
        return replace(answer, **changes)

    def _spread_out(self, of_part: Array | None) -> Array | None:
        if of_part is None:
            return None
        problem = self._session.problem
        home = problem._home
        with home.space.activate():
            whole = home.space.xp.zeros(
                problem.shape[0], dtype=home.space.xp.float64, device=home.space.device
            )
            for row, value in zip(self._rows, of_part.tolist(), strict=False):
                if row.rank == self._session.group.rank:
                    whole[row.position] = value
        return whole if home.export is None else home.export(whole)

    def _members(self, members: tuple[Member, ...]) -> tuple[Member, ...]:
        found = []
        for member in members:
            if member.kind == "bound":
                found.append(member)
            elif (row := self._rows[member.position]).rank == self._session.group.rank:
                name = row.name or f"row {row.position}"
                found.append(member._replace(position=row.position, name=name))
        return tuple(found)

    def _changed(self, answer: Optimum) -> Problem:
        """Return the whole problem, with its sides moved as the part's have been."""
        assert answer.problem is not None
        whole = self._session.problem._copy()
        space, xp, home = self._A.space, self._A.space.xp, whole._home.space
        lower, upper = (xp.astype(side, xp.float64, copy=True) for side in self._sides)
        for block in space.blocks(lower.shape[0]) if self._rates else ():
            assert self._rates is not None
            low = lower[block] + answer.value * self._rates.lower[block]
            high = upper[block] - answer.value * self._rates.upper[block]
            lower[block], upper[block] = xp.minimum(low, high), xp.maximum(low, high)
        for k, row in enumerate(self._rows):
            if row.rank == self._session.group.rank:
                lower[row.position] = answer.problem.lower[k]
                upper[row.position] = answer.problem.upper[k]
        whole.lower, whole.upper = (frozen(moved(v, space, home)) for v in (lower, upper))
        whole.lo, whole.hi = (moved(v, HOST, home) for v in (answer.problem.lo, answer.problem.hi))
        return whole


def _spread(scores: Array) -> list[int]:
    """The worst rows are mostly near copies of one. So choose from the most violated downwards."""
    order = np.argsort(-scores, kind="stable")
    infinite = min(np.count_nonzero(scores == math.inf), _ROWS_PER_ROUND)
    rest = order[infinite:]
    places = (np.arange(_ROWS_PER_ROUND) * len(rest)) // _ROWS_PER_ROUND
    return [*order[:infinite].tolist(), *rest[np.unique(places)[: len(rest)]].tolist()]
