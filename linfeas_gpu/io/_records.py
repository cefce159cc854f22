"""What files are read into and written from."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

OBJECTIVE_NOTE = "The objective is ignored: only the constraints are solved."
INTEGER_NOTE = "Integrality is ignored: integer variables are treated as continuous."
CUTS_NOTE = "User cuts are ignored: they are hints for integer solvers, not constraints."
NO_SIDES_NOTE = "The file has no sides for this matrix: give b with rhs= (--rhs), or use its A."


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


class Saved(NamedTuple):
    """One of our own records. The header is fit for JSON, and its `kind` says which record."""

    header: dict[str, Any]
    arrays: dict[str, Any]
