"""A problem's constraints as a free MPS file, with no objective."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence

from linfeas_gpu._inputs.home import to_host
from linfeas_gpu.io._atomic import replacing
from linfeas_gpu.io._records import Saved


def write_mps(problem: Saved, path: str | os.PathLike[str]) -> None:
    with replacing(path) as file:
        file.writelines(f"{line}\n".encode("utf-8", "backslashreplace") for line in _lines(problem))


def _names(given: Sequence[str] | None, size: int, letter: str) -> list[str]:
    """Return the names without spaces; or numbered ones, if that would not tell them apart."""
    names = ["_".join(name.split()) for name in given or ()]
    usable = len(set(names) - {"", "objective"}) == size and not any(n[0] in "*$" for n in names)
    return names if usable else [f"{letter}{k}" for k in range(size)]


def _lines(problem: Saved) -> Iterator[str]:
    from scipy import sparse

    header, arrays = problem
    A = sparse.csc_array(to_host(arrays["A"]))
    lower, upper, lo, hi = (
        to_host(arrays[name]).tolist() for name in ("lower", "upper", "lo", "hi")
    )
    rows = _names(header["row_names"], A.shape[0], "r")
    columns = _names(header["column_names"], A.shape[1], "c")
    sides = list(zip(rows, lower, upper, strict=True))
    yield from (f"NAME {'_'.join(header['name'].split())}", "ROWS", " N objective")
    for row, low, high in sides:
        yield f" {'E' if low == high else 'G' if low > -math.inf else 'L'} {row}"
    yield "COLUMNS"
    whole = arrays.get("integrality", [False] * len(columns))
    for j, column in enumerate(columns):
        if whole[j]:
            yield " MARKER 'MARKER' 'INTORG'"
        stored = slice(A.indptr[j], A.indptr[j + 1])
        if stored.start == stored.stop:
            yield f" {column} objective 0"
        for i, value in zip(A.indices[stored].tolist(), A.data[stored].tolist(), strict=True):
            yield f" {column} {rows[i]} {value!r}"
        if whole[j]:
            yield " MARKER 'MARKER' 'INTEND'"
    yield "RHS"
    for row, low, high in sides:
        yield f" rhs {row} {low if low > -math.inf else min(high, 1e30)!r}"
    yield "RANGES"
    yield from (f" range {r} {high - low!r}" for r, low, high in sides if 0 < high - low < math.inf)
    yield "BOUNDS"
    for column, low, high, is_whole in zip(columns, lo, hi, whole, strict=True):
        yield f" LO bound {column} {low!r}" if low > -math.inf else f" MI bound {column}"
        if high < math.inf:
            yield f" UP bound {column} {high!r}"
        elif is_whole:  # Some readers would otherwise take it for a binary.
            yield f" PL bound {column}"
    yield "ENDATA"
