"""A problem as a CPLEX LP file. Few readers take a row with two sides, so that becomes two rows."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence

from linfeas_gpu.io._written import FAR, Written, distinct

_TERMS_PER_LINE = 4
_FORBIDDEN = re.compile(r"[^\w!#$%&(),.?@~]")
_INDEXED = re.compile(r"[^()]*(?:\([^()]*\)[^()]*)*")
# What a reader would take for a number or a keyword.
_MISREAD = re.compile(
    r"""[\d.,(]|inf|nan|$|(?:m(?:in|ax)(?:imi[sz]e|imum)?|s\.?t\.?|subject|such|bounds?|free|end
    |gen(?:erals?)?|int(?:egers?)?|bin(?:ary|aries)?|semis?|sos|pwlobj)$""",
    re.IGNORECASE | re.VERBOSE,
)


def _cleaned(name: str) -> str:
    name = _FORBIDDEN.sub("_", name.replace("[", "(").replace("]", ")").replace(", ", ","))
    if not _INDEXED.fullmatch(name):
        name = name.replace("(", "_").replace(")", "_")
    name += "_" * name.endswith((",", "²", "³"))
    return f"_{name}" if _MISREAD.match(name) else name


def _sum(terms: Iterable[tuple[float, str]]) -> str:
    words = [f"{'-' if a < 0 else '+'} {abs(a)!r} {name}".rstrip() for a, name in terms]
    starts = range(0, len(words), _TERMS_PER_LINE)
    return "\n   ".join(" ".join(words[k : k + _TERMS_PER_LINE]) for k in starts)


def _row(model: Written, i: int, columns: Sequence[str]) -> str:
    stored = slice(*model.A.indptr[i : i + 2])
    names = [columns[j] for j in model.A.indices[stored].tolist()]
    return _sum(zip(model.A.data[stored].tolist(), names, strict=True)) or f"0 {columns[0]}"


def lp_lines(model: Written) -> Iterator[str]:
    sides = list(zip(model.lower, model.upper, strict=True))
    ranged = [i for i, (low, high) in enumerate(sides) if 0 < high - low < math.inf]
    seconds = [f"{model.row_names[i]}_upper" for i in ranged]
    *rows, objective = distinct([*model.row_names, *seconds, "objective"], _cleaned)
    columns = distinct(model.column_names, _cleaned)
    yield "Maximize" if model.maximises else "Minimize"
    # Every variable is listed, since a reader numbers them as they appear.
    costs = [*zip(model.cost, columns, strict=True), *[(model.constant, "")] * bool(model.constant)]
    yield f" {objective}: {_sum(costs)}"
    yield "Subject To"
    for i, (low, high) in enumerate(sides):
        relation = "=" if low == high else ">=" if low > -math.inf else "<="
        side = low if low > -math.inf else min(high, FAR)
        yield f" {rows[i]}: {_row(model, i, columns)} {relation} {side!r}"
    for i, name in zip(ranged, rows[len(sides) :], strict=True):
        yield f" {name}: {_row(model, i, columns)} <= {model.upper[i]!r}"
    yield "Bounds"
    for column, low, high in zip(columns, model.lo, model.hi, strict=True):
        if high < math.inf:
            yield f" {low!r} <= {column} <= {high!r}"
        elif low:
            yield f" {column} >= {low!r}" if low > -math.inf else f" {column} free"
    if any(model.whole):
        yield "Generals"
        yield from (f" {name}" for name, whole in zip(columns, model.whole, strict=True) if whole)
    yield "End"
