"""What `tighten`, `repair`, `project` and `center` return."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu._device.place.clock import Reason
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.criteria import CRITERIA
from linfeas_gpu._engine.criteria.criterion import Criterion
from linfeas_gpu._engine.criteria.fewest import Fewest
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._records.answer import Answer
from linfeas_gpu._records.conflict import (
    Member,
    Sourced,
    described,
    end_named,
    ends_counted,
    with_rest,
)
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Status
from linfeas_gpu._show.cards import Card, changed, counted
from linfeas_gpu._show.plots import plot_bracket
from linfeas_gpu.io._records import Saved

_HEADER = (
    *("question", "status", "value", "bound", "reason", "message", "iterations", "sweeps"),
    *("seconds", "backend", "tol", "gap"),
)
_ARRAYS = ("x", "multipliers", "certificate", "ray", "shifts", "bound_shifts", "history")
_SHOWN = 20
_ENDS = {
    "lower": ("row", "lower"),
    "upper": ("row", "upper"),
    "lo": ("bound", "lower"),
    "hi": ("bound", "upper"),
}


class _Move(NamedTuple):
    kind: str
    position: int
    name: str
    side: str
    old: float
    new: float


class Move(_Move, Sourced):
    """One side or bound that an answer moves."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(Answer):
    """A value that `x` attains, and a bound that nothing beats, each with its evidence.

    Attributes
    ----------
    question
        ``"tighten"``, ``"repair"``, ``"project"`` or ``"center"``; or, for an end of a range,
        ``"least"`` or ``"greatest"``.
    status
        ``"optimal"`` if `value` and `bound` are within `gap` of each other, or within what `tol`
        accounts for; ``"infeasible"``; ``"unbounded"``; or ``"undecided"``, where both still hold.
    value, x
        The best point, and what it attains. The value is infinite if no point has been found.
    bound, multipliers
        The proof has one weight a row, as a certificate does. It is None if the bound is infinite.
    certificate, conflict, conflict_groups
        If infeasible, as in a `Result`, for the constraints that may not move.
    ray
        If unbounded, a direction in which the value grows without end.
    shifts, bound_shifts
        From `repair`: how far each row's side and each variable's bound moves.
    problem
        From `repair` and `tighten`: the problem with its sides moved. It shares the matrix.
    flat
        From `center`: the inequalities and bounds that are hidden equations, as `conflict` lists.
    history
        The value and the bound at the start and after each iteration, as two columns.
    reason, message, iterations, sweeps, seconds, stages, backend, tol, gap
        As in a `Result`.
    """

    question: str
    status: Status
    value: float
    bound: float
    x: Array
    multipliers: Array | None = None
    certificate: Array | None = None
    ray: Array | None = None
    shifts: Array | None = None
    bound_shifts: Array | None = None
    problem: Problem | None = None
    flat: tuple[Member, ...] = ()
    reason: Reason
    message: str
    history: Array
    iterations: int
    sweeps: int = 0
    seconds: float
    backend: str
    tol: float
    gap: float
    _asked: dict[str, Array] = field(default_factory=dict)
    _flat_proofs: tuple[Array, ...] = ()
    _before: dict[str, Array] = field(default_factory=dict)  # the ends that `problem` had

    @property
    def _interrupted(self) -> bool:
        return self.reason is Reason.INTERRUPTED

    @property
    def _kind(self) -> type[Criterion]:
        return Fewest if "conflict_of" in self._asked else CRITERIA[self.question]

    @property
    def success(self) -> bool:
        """Whether the value is optimal."""
        return self.status is Status.OPTIMAL

    @property
    def x_error(self) -> float | None:
        """From `project`: how far `x` can be from the nearest solution."""
        return self._kind.x_error(self.value, self.bound)

    def plot(self, ax: Any = None, *, label: str | None = None) -> Any:
        """Draw the value and the bound closing in, and return the Matplotlib axes."""
        title = f"{self.question}: {self.status} after {counted(self.iterations, 'iteration')}"
        return plot_bracket(self.history, label, title, ax)

    @property
    def moves(self) -> list[Move]:
        """What `repair` moves, furthest first: `kind`, `position`, `name`, `side`, `old`, `new`."""
        if self.problem is None or not self._kind.lists_moves:
            return []
        problem = self.problem
        moves = []
        for field_, old in self._before.items():
            old = to_host(old)
            new = to_host(getattr(problem, field_))
            kind, side = _ENDS[field_]
            names = problem.row_names if kind == "row" else problem.column_names
            unnamed = "row {}" if kind == "row" else "x[{}]"
            # An equation that moves as a whole is one move, of the side that gives way.
            for i in np.flatnonzero(new < old if side == "lower" else new > old).tolist():
                name = names[i] if names else unnamed.format(i)
                moves.append(
                    Move(kind, i, name, side, float(old[i]), float(new[i]))._from(problem._source)
                )
        return sorted(moves, key=lambda move: -abs(move.new - move.old))

    def apply(self) -> Callable[[], None]:
        """Make the moves of a repair in the modelling tool's own model. Return what undoes them.

        Raises
        ------
        ValueError
            If some move cannot be made. The message names it, and nothing has been changed.
        """
        if not self._kind.lists_moves or self.problem is None:
            raise ValueError(
                f"only a repair has moves to apply; this {self.question} is {self.status}"
            )
        if self.problem._apply is None:
            raise ValueError("this repair is not of a modelling tool's model: use its .problem")
        return self.problem._apply(self.moves)

    def _card(self, shown: int = _SHOWN) -> Card:
        facts, tables = described(self.conflict, self._shares, None)
        if self.status != Status.INFEASIBLE:
            facts |= {"value": f"{self.value:.8g}, attained", "bound": f"{self.bound:.8g}, proved"}
        if moves := self.moves:
            facts["moves"] = ends_counted(moves)
            rows = [(m.name, end_named(m), changed(m.old, m.new)) for m in moves[:shown]]
            tables["moves"] = with_rest(rows, len(moves))
        if self.flat:
            facts["flat"] = f"{ends_counted(self.flat)} that no solution leaves slack"
            tables["flat"] = with_rest(
                [(m.name, end_named(m), "") for m in self.flat[:shown]], len(self.flat)
            )
        work = f"{counted(self.iterations, 'iteration')}, {counted(self.sweeps, 'sweep')}"
        facts["time"] = f"{self.seconds:.3g} s, {work}, on {self.backend}"
        return Card(self.status, self.message, facts, tables)

    def _saved(self) -> Saved:
        header = {"kind": "optimum", **{name: getattr(self, name) for name in _HEADER}}
        header |= self._shared_header() | {"flat": self.flat, "moves": self.moves}
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        proofs = {str(k): y for k, y in enumerate(self._flat_proofs)}
        for family, members in (
            ("asked", self._asked),
            ("before", self._before),
            ("proof", proofs),
        ):
            arrays |= {f"{family}_{name}": array for name, array in members.items()}
        if self.problem is not None and not checks.is_matrix_free(self.problem.A):
            header["problem"], its_arrays = self.problem._saved()
            arrays |= its_arrays
        return Saved(header, arrays)

    @classmethod
    def _restored(cls, saved: Saved) -> Optimum:
        header = saved.header
        arrays = dict(saved.arrays)

        def family(name: str) -> dict[str, Array]:
            keys = [key for key in arrays if key.startswith(f"{name}_")]
            return {key.removeprefix(f"{name}_"): arrays.pop(key) for key in keys}

        fields = {name: header[name] for name in _HEADER} | cls._shared_fields(header)
        fields |= {name: arrays.pop(name, None) for name in _ARRAYS}
        fields |= {"_asked": family("asked"), "_before": family("before")}
        fields |= {
            "_flat_proofs": tuple(family("proof").values()),
            "status": Status(header["status"]),
            "reason": Reason(header["reason"]),
        }
        if "problem" in header:
            fields["problem"] = Problem._restored(Saved(header["problem"], arrays))
        return cls(**fields, flat=tuple(Member(*member) for member in header["flat"]))
