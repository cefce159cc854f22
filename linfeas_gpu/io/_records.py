"""What files are read into and written from."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

MAX_BYTES = 2**30
LINEAR_PART_NOTE = "Constraints that are not linear are left out."
LOST_OBJECTIVE_NOTE = "The objective is not one linear function, so it is not kept."
RELAXED_NOTE = "This is the relaxation of a model with integer variables."
CUTS_NOTE = "User cuts are ignored: they are hints for integer solvers, not constraints."
NO_SIDES_NOTE = "The file has no sides for this matrix: give b with rhs= (--rhs), or use its A."


class LinearObjective(NamedTuple):
    """Minimise or maximise ``cost @ x + constant``."""

    cost: Any
    sense: Literal["minimize", "maximize"] = "minimize"
    constant: float = 0.0


def objective_of(cost: Any, maximises: bool, constant: float = 0.0) -> LinearObjective | None:
    """An objective of 0 is none."""
    sense: Literal["minimize", "maximize"] = "maximize" if maximises else "minimize"
    return LinearObjective(cost, sense, float(constant)) if cost.any() or constant else None


class Model(NamedTuple):
    """A problem in another program's format: the arguments of `Problem`, not yet checked."""

    A: Any
    b: Any = None
    lower: Any = None
    bounds: Any = None
    row_names: Sequence[str] | None = None
    column_names: Sequence[str] | None = None
    name: str = ""
    integrality: Any = None
    objective: LinearObjective | None = None


class Saved(NamedTuple):
    """One of our own records. The header is fit for JSON, and its `kind` says which record."""

    header: dict[str, Any]
    arrays: dict[str, Any]
