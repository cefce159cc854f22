"""What a solve returns."""

from __future__ import annotations

import enum
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from linfeas_gpu._device.space import Array
from linfeas_gpu._records.conflict import Member, Ready, described
from linfeas_gpu._records.shares import Share, by_name
from linfeas_gpu._show.cards import Card, as_html, as_text, counted
from linfeas_gpu._show.plane import Plane, plot_path
from linfeas_gpu._show.plots import plot_history
from linfeas_gpu.io._records import Saved

_HEADER = (
    *("status", "reason", "message", "max_distance", "irreducible", "iterations", "sweeps"),
    *("seconds", "method", "backend", "tol", "margin"),
)


class Status(enum.StrEnum):
    """The verdict. Each member equals its string."""

    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class State:
    """What a callback sees. `x` is its own copy."""

    x: Array
    iteration: int
    max_distance: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The verdict of `solve`, with its evidence.

    Attributes
    ----------
    status
        ``"feasible"``, ``"infeasible"`` or ``"undecided"``.
    x
        A solution; or the point of least weighted violation found, if infeasible; or the best
        point, if undecided. It meets the bounds, and has the caller's array type.
    max_distance
        The largest Euclidean distance from `x` to one constraint.
    certificate
        If infeasible, a float64 Farkas vector with one weight a row; else None.
    irreducible
        Whether `conflict` was shown to be irreducible; None if that was not asked for.
    reason, message
        Why the run ended, as a word for programs and as a sentence for people.
    history
        The largest distance at the start and after each iteration, as a NumPy array. An
        iteration that swept only some of the rows gives the largest among those.
    iterations, sweeps, seconds
        The work done.
    method, backend, tol, margin
        The settings that applied.
    """

    status: Status
    x: Array
    max_distance: float
    certificate: Array | None
    irreducible: bool | None
    reason: str
    message: str
    history: Array
    iterations: int
    sweeps: int
    seconds: float
    method: str
    backend: str
    tol: float
    margin: float
    _column_names: tuple[str, ...] | None = None
    _by_distance: bool = False  # whether "feasible" is format 1's weaker promise
    _shares: tuple[Share, ...] = ()
    # These two fetch vectors from the device, so they wait until they are wanted.
    _find_conflict: Callable[[], tuple[Member, ...]] = field(default=tuple)
    _find_plane: Callable[[], Plane] | None = None

    @property
    def success(self) -> bool:
        """Whether `x` solves the system."""
        return self.status is Status.FEASIBLE

    @cached_property
    def conflict(self) -> tuple[Member, ...]:
        """The rows and bounds that the certificate uses, heaviest first. Weights sum to 1."""
        return self._find_conflict()

    @property
    def conflict_groups(self) -> dict[str, float]:
        """Each group's share of the rows' weight in the proof, heaviest first.

        A problem with row names and no groups is summarised by the names' common stems.
        """
        return by_name(self._shares)

    def plot(self, ax: Any = None) -> Any:
        """Draw the convergence history, and return the Matplotlib axes."""
        title = f"{self.status} after {counted(self.iterations, 'iteration')}"
        return plot_history(self.history, self.tol, self.method, title, ax)

    def plot_path(self, ax: Any = None) -> Any:
        """For two variables, draw the half planes and the iterates; return the axes."""
        if self._find_plane is None:
            raise ValueError("plot_path needs a problem with two variables, solved in one process")
        title = f"{self.method}: {self.status}, {counted(self.iterations, 'iteration')}"
        return plot_path(self._find_plane(), self._column_names, title, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as .npz (which `load` reads back whole), .json or .csv."""
        from linfeas_gpu.io._write import save_answer

        save_answer(self._saved(), path)

    def _saved(self) -> Saved:
        header = {"kind": "result", **{name: getattr(self, name) for name in _HEADER}}
        header |= {"column_names": self._column_names, "conflict": self.conflict}
        header |= {"conflict_groups": self.conflict_groups, "shares": self._shares}
        header["by_distance"] = self._by_distance
        arrays = {name: getattr(self, name) for name in ("x", "certificate", "history")}
        return Saved(header, arrays | (self._find_plane()._asdict() if self._find_plane else {}))

    @classmethod
    def _restored(cls, saved: Saved) -> Result:
        header, arrays = saved
        fields = {name: header[name] for name in _HEADER}
        fields["status"] = Status(fields["status"])
        names, drawn = header["column_names"], "path" in arrays
        return cls(
            **fields,
            x=arrays["x"],
            certificate=arrays.get("certificate"),
            history=arrays["history"],
            _column_names=names and tuple(names),
            _shares=tuple(Share(*share) for share in header.get("shares", ())),
            _by_distance=header.get("by_distance", True),
            _find_conflict=Ready(tuple(Member(*member) for member in header["conflict"])),
            _find_plane=Ready(Plane(*(arrays[f] for f in Plane._fields))) if drawn else None,
        )

    def _card(self) -> Card:
        work = f"{counted(self.iterations, 'iteration')}, {counted(self.sweeps, 'sweep')}"
        facts = {
            "distance": f"{self.max_distance:.2g} (tolerance {self.tol:g})",
            "time": f"{self.seconds:.3g} s, {work}",
            "method": f"{self.method} on {self.backend}",
        }
        conflict, tables = described(self.conflict, self._shares, self.irreducible)
        return Card(self.status, self.message, conflict | facts, tables)

    def __repr__(self) -> str:
        return as_text(self._card())

    def _repr_html_(self) -> str:
        return as_html(self._card())

    def __getstate__(self) -> dict[str, Any]:
        """Fetch what was put off, so that a result can go to another process."""
        plane = self._find_plane and Ready(self._find_plane())
        return {**vars(self), "_find_conflict": Ready(self.conflict), "_find_plane": plane}
