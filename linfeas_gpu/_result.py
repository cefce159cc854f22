"""What a solve returns."""

from __future__ import annotations

import enum
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from linfeas_gpu._space import Array

if TYPE_CHECKING:
    from linfeas_gpu._plots import Plane


class Status(enum.StrEnum):
    """The verdict. Each member equals its string."""

    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNDECIDED = "undecided"


class Member(NamedTuple):
    """One row or bound of a conflict."""

    kind: Literal["row", "bound"]
    position: int
    name: str
    side: Literal["lower", "upper"]
    weight: float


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

    def plot(self, ax: Any = None) -> Any:
        """Draw the convergence history, and return the Matplotlib axes."""
        from linfeas_gpu._plots import plot_history

        return plot_history(self, ax)

    def plot_path(self, ax: Any = None) -> Any:
        """For two variables, draw the half planes and the iterates; return the axes."""
        from linfeas_gpu._plots import plot_path

        return plot_path(self, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as .npz (which `load` reads back whole), .json or .csv."""
        from linfeas_gpu.io._write import save_result

        save_result(self, path)

    def __repr__(self) -> str:
        from linfeas_gpu._display import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from linfeas_gpu._display import as_html

        return as_html(self)

    def __getstate__(self) -> dict[str, Any]:
        """Fetch what was put off, so that a result can go to another process."""
        from linfeas_gpu._conflict import Ready

        plane = self._find_plane and Ready(self._find_plane())
        return {**vars(self), "_find_conflict": Ready(self.conflict), "_find_plane": plane}
