"""A problem as a free MPS file."""

from __future__ import annotations

import math
from collections.abc import Iterator

from linfeas_gpu.io._written import FAR, Written, distinct

#: Some readers take these for the start of a section, even if more follows on the line.
_HEADINGS = ("NAME", "OBJSENSE", "QCMATRIX", "QSECTION", "CSECTION", "'MARKER'")


def _cleaned(name: str) -> str:
    name = "_".join(name.split())
    if not name.isprintable():
        name = "".join(letter if letter.isprintable() else "_" for letter in name)
    return f"_{name}" if name[:1] in "*$" or name.upper() in _HEADINGS else name


def _as_stated(low: float, high: float) -> tuple[str, float]:
    """Return a row's type and side. A range is measured from the side nearer 0, which is exact."""
    if low == high:
        return "E", low
    return ("G", low) if abs(low) < abs(high) else ("L", min(high, FAR))


def mps_lines(model: Written) -> Iterator[str]:
    *rows, objective = distinct([*model.row_names, "objective"], _cleaned)
    columns = distinct(model.column_names, _cleaned)
    # A set's name may be left out, so a reader would take one that a row has for that row.
    sets = ["rhs", "range", "bound"]
    rhs, ranges, bounds = distinct([*{*rows, *columns}, *sets], _cleaned)[-len(sets) :]
    stated = list(map(_as_stated, model.lower, model.upper))
    yield f"NAME {_cleaned(model.name or 'model')}"
    yield from ("OBJSENSE", "    MAX") if model.maximises else ()
    yield from ("ROWS", f" N {objective}")
    yield from (f" {kind} {row}" for row, (kind, _) in zip(rows, stated, strict=True))
    yield "COLUMNS"
    A = model.A.tocsc()
    for j, column in enumerate(columns):
        if model.whole[j]:
            yield " MARKER 'MARKER' 'INTORG'"
        stored = slice(A.indptr[j], A.indptr[j + 1])
        if model.cost[j] or stored.start == stored.stop:
            yield f" {column} {objective} {model.cost[j]!r}"
        for i, value in zip(A.indices[stored].tolist(), A.data[stored].tolist(), strict=True):
            yield f" {column} {rows[i]} {value!r}"
        if model.whole[j]:
            yield " MARKER 'MARKER' 'INTEND'"
    yield "RHS"
    if model.constant:
        yield f" {rhs} {objective} {-model.constant!r}"
    yield from (f" {rhs} {row} {side!r}" for row, (_, side) in zip(rows, stated, strict=True))
    yield "RANGES"
    for row, low, high in zip(rows, model.lower, model.upper, strict=True):
        if 0 < high - low < math.inf:
            yield f" {ranges} {row} {high - low!r}"
    yield "BOUNDS"
    for column, low, high, whole in zip(columns, model.lo, model.hi, model.whole, strict=True):
        if (low, high) == (-math.inf, math.inf):
            yield f" FR {bounds} {column}"
            continue
        yield f" LO {bounds} {column} {low!r}" if low > -math.inf else f" MI {bounds} {column}"
        if high < math.inf:
            yield f" UP {bounds} {column} {high!r}"
        elif whole:  # Some readers would otherwise take it for a binary.
            yield f" PL {bounds} {column}"
    yield "ENDATA"
