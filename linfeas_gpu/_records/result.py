"""What a solve returns."""

from __future__ import annotations

import enum
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import Reason
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._inputs import checks
from linfeas_gpu._records.answer import Answer
from linfeas_gpu._records.conflict import Ready, described
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.quota import QuotaReport
from linfeas_gpu._show.cards import Card, counted
from linfeas_gpu._show.histogram import Curve, plot_curves
from linfeas_gpu._show.indices import families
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
    OPTIMAL = "optimal"
    UNBOUNDED = "unbounded"

    @classmethod
    def _of(cls, reason: Reason, success: Status) -> Status:
        decided = {
            Reason.CONVERGED: success,
            Reason.CERTIFICATE: cls.INFEASIBLE,
            Reason.BRANCH_AND_BOUND: cls.INFEASIBLE,
            Reason.UNBOUNDED: cls.UNBOUNDED,
        }
        return decided.get(reason, cls.UNDECIDED)


@dataclass(frozen=True)
class State:
    """What a callback sees. `x` is its own copy."""

    x: Array
    iteration: int
    max_distance: float
    #: For a question with an optimum, the two ends of its bracket so far.
    value: float | None = None
    bound: float | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Answer):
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
    quotas
        For each of the problem's quotas, the share `reached` and the rows `let_off`.
    proof, whole
        If infeasible, ``"certificate"`` or ``"branch and bound"``. For the second, the names of the
        variables that must be whole for the conflict to be one.
    problem
        With `lazy`, the problem and the rows that were taken, to which the proof refers.
    reason, message
        Why the run ended, as a word for programs and as a sentence for people.
    history
        The largest distance at the start and after each iteration, as a NumPy array. An
        iteration that swept only some of the rows gives the largest among those.
    iterations, sweeps, seconds
        The work done.
    stages
        The `name`, `iterations`, `sweeps` and `seconds` of each stage that ran.
    method, backend, tol, margin
        The settings that applied.
    """

    status: Status
    x: Array
    max_distance: float
    certificate: Array | None
    irreducible: bool | None
    reason: Reason
    message: str
    history: Array
    iterations: int
    sweeps: int
    seconds: float
    method: str
    backend: str
    tol: float
    margin: float
    quotas: tuple[QuotaReport, ...] = ()
    problem: Problem | None = None
    whole: tuple[str, ...] = ()
    _find_curves: Callable[[], tuple[Curve, ...]] = field(default=tuple)
    _interrupted: bool = False  # whether Ctrl-C came, even after the verdict
    #: The rows, and -1 for the bounds, that `irreducible` took as given. Older files do not say.
    _background: tuple[int, ...] | None = ()
    _label: str = ""  # the method, with its settings
    _by_distance: bool = False  # whether "feasible" is format 1's weaker promise
    _find_plane: Callable[[], Plane] | None = None

    @property
    def success(self) -> bool:
        """Whether `x` solves the system."""
        return self.status is Status.FEASIBLE

    @property
    def proof(self) -> str | None:
        if self.status is not Status.INFEASIBLE:
            return None
        return "branch and bound" if self._is_whole else "certificate"

    def plot(self, ax: Any = None, *, label: str | None = None) -> Any:
        """Draw the convergence history, and return the Matplotlib axes."""
        title = f"{self.status} after {counted(self.iterations, 'iteration')}"
        return plot_history(self.history, self.tol, label or self._label or self.method, title, ax)

    def plot_path(self, ax: Any = None) -> Any:
        """For two variables, draw the half planes and the iterates; return the axes."""
        if self._find_plane is None:
            raise ValueError("plot_path needs a problem with two variables, solved in one process")
        title = f"{self.method}: {self.status}, {counted(self.iterations, 'iteration')}"
        return plot_path(self._find_plane(), self._column_names, title, ax)

    def plot_groups(self, ax: Any = None) -> Any:
        """Draw each group's share of rows above each value, with sides and quotas marked."""
        if not (found := self._find_curves()):
            raise ValueError(
                "plot_groups needs a problem with groups or quotas, solved in one process"
            )
        return plot_curves(found, self.status, ax)

    def _saved(self) -> Saved:
        header = {"kind": "result", **{name: getattr(self, name) for name in _HEADER}}
        header |= self._shared_header()
        header["quotas"] = [q._replace(let_off=q.let_off.tolist()) for q in self.quotas]
        header["curves"] = self._find_curves()
        header["by_distance"] = self._by_distance
        header["background"] = self._background
        header["label"] = self._label
        header |= {"proof": self.proof, "whole": self.whole}
        arrays = {name: getattr(self, name) for name in ("x", "certificate", "history")}
        if self.problem is not None and not checks.is_matrix_free(self.problem.A):
            header["problem"], its_arrays = self.problem._saved()
            arrays |= {
                f"problem_{name}": array for name, array in its_arrays.items() if name != "A"
            }
            arrays["A"] = its_arrays["A"]
        return Saved(header, arrays | (self._find_plane()._asdict() if self._find_plane else {}))

    @classmethod
    def _restored(cls, saved: Saved) -> Result:
        header, arrays = saved
        fields = {name: header[name] for name in _HEADER}
        fields["status"] = Status(fields["status"])
        fields["reason"] = Reason(fields["reason"])
        drawn = "path" in arrays
        if "problem" in header:
            own = {
                k.removeprefix("problem_"): v for k, v in arrays.items() if k.startswith("problem_")
            }
            fields["problem"] = Problem._restored(
                Saved(header["problem"], own | {"A": arrays["A"]})
            )
        return cls(
            **fields,
            x=arrays["x"],
            certificate=arrays.get("certificate"),
            history=arrays["history"],
            whole=tuple(header.get("whole", ())),
            **cls._shared_fields(header),
            quotas=tuple(
                QuotaReport._make([*q[:-1], np.array(q[-1], int)]) for q in header.get("quotas", ())
            ),
            _find_curves=Ready(tuple(Curve(*curve) for curve in header.get("curves", ()))),
            _background=tuple(header["background"])
            if header.get("background") is not None
            else None,
            _label=header.get("label", ""),
            _by_distance=header.get("by_distance", True),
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
        if self.whole:
            conflict["whole"] = families(self.whole)
        if self.quotas:
            conflict["quotas"] = "share of the rows that meet each"
            tables["quotas"] = [quota._line() for quota in self.quotas]
        return Card(self.status, self.message, conflict | facts, tables)

    def __getstate__(self) -> dict[str, Any]:
        """Fetch what was put off, so that a result can go to another process."""
        plane = self._find_plane and Ready(self._find_plane())
        return super().__getstate__() | {
            "_find_plane": plane,
            "_find_curves": Ready(self._find_curves()),
        }
