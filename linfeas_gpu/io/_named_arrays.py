"""A problem from arrays with the names that MATLAB's and SciPy's `linprog` use."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu._device.csr import is_sparse
from linfeas_gpu._device.space import HOST
from linfeas_gpu._inputs import checks
from linfeas_gpu.io._records import INTEGER_NOTE, OBJECTIVE_NOTE, Model
from linfeas_gpu.io._source import Source

SPELLINGS = {
    "A": ("A", "A_ub", "Aineq"),
    "b": ("b", "b_ub", "bineq", "upper"),
    "lower": ("lower",),
    "Aeq": ("Aeq", "A_eq"),
    "beq": ("beq", "b_eq"),
    "lb": ("lb", "lo"),
    "ub": ("ub", "hi"),
}
KNOWN = frozenset(name for names in SPELLINGS.values() for name in names)
_NOTES = {"f": OBJECTIVE_NOTE, "c": OBJECTIVE_NOTE, "intcon": INTEGER_NOTE}


class _Block(NamedTuple):
    A: Any
    lb: Any
    ub: Any


def from_named_arrays(arrays: dict[str, Any], names: list[str], source: Source) -> Model:
    """`names` lists all that the file holds, and `arrays` those of them that are `KNOWN`."""
    found: dict[str, Any] = {}
    for role, spellings in SPELLINGS.items():
        present = [name for name in spellings if name in arrays and 0 not in arrays[name].shape]
        if len(present) > 1:
            raise ValueError(f"{' and '.join(present)} mean the same thing: keep one")
        if present:
            found[role] = arrays[present[0]]
    blocks = []
    for matrix, low, high in (("A", "lower", "b"), ("Aeq", "beq", "beq")):
        if (matrix in found) != (low in found or high in found):
            raise ValueError(f"{matrix} and {high} go together; the file holds {_listed(names)}")
        if matrix in found:
            A = found[matrix]
            source.check_shape(*(*A.shape, 1, 1)[:2])
            A = checks.matrix(matrix, A, HOST)
            lower = _side(low, found, A.shape[0], -np.inf, "row")
            blocks.append(_Block(A, lower, _side(high, found, A.shape[0], np.inf, "row")))
    if not blocks:
        raise ValueError(f"there is no matrix A; the file holds {_listed(names)}")
    n = blocks[0].A.shape[1]
    if blocks[-1].A.shape[1] != n:
        raise ValueError(f"A has {n} columns but Aeq has {blocks[-1].A.shape[1]}")
    for name in names:
        if name not in KNOWN:
            source.note(_NOTES.get(name, f"The variable {name!r} is ignored."))
    ends = _side("lb", found, n, -np.inf, "column"), _side("ub", found, n, np.inf, "column")
    return Model(blocks, bounds=np.column_stack(ends), name=source.unpacked_path.stem)


def _side(role: str, found: dict[str, Any], size: int, absent: float, unit: str) -> Any:
    values = found.get(role)
    if is_sparse(values):
        if sorted(values.shape) != [1, size]:  # type: ignore[union-attr]
            raise ValueError(f"{role} must have one value a {unit} of A, {size}")
        values = checks.matrix(role, values, HOST)
    elif values is not None and values.size == 1:
        values = values.reshape(())  # MATLAB saves a scalar as a 1 x 1 matrix.
    return checks.side(role, values, size, HOST, absent, unit)


def _listed(names: list[str]) -> str:
    return ", ".join(names[:20]) or "nothing"
