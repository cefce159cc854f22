"""Reads many statements of an LP file at once, if they are laid out as programs write them.

Each function raises ValueError at anything else, having added no row, and `statements` then
reads the same text. So nothing here need explain a fault, only notice it.
"""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu._inputs.checks import INFINITY
from linfeas_gpu.io._lp.draft import Draft
from linfeas_gpu.io._text import number

# A word's kind: Label, Relation, Sign, Number, signed nuMber, Variable, or a row's Ending number.
_L, _R, _S, _N, _M, _V, _E = b"LRSNMVE"
_BY_FIRST_BYTE = np.full(256, _V, np.uint8)
for _letters, _kind in ((b"0123456789.", _N), (b"+-", _M), (b"<>=", _R)):
    _BY_FIRST_BYTE[list(_letters)] = _kind
_TERMS = rb"(?:[NM]|SN?)?V(?:(?:M|SN?)V)*+"
_ROWS = re.compile(rb"(?:(?:L?(?:(?:M|S?N)R)?%s|L)RS?E)*+" % _TERMS)
_BOUNDS = re.compile(rb"(?:NRVRn|VRn|NRv|Vv)*+")  # A small letter ends its line.
_OBJECTIVE = re.compile(rb"L?%s(?:M|SN)?" % _TERMS)
_RELATIONS = {"<": -1, "<=": -1, "=<": -1, "=": 0, "==": 0, ">": 1, ">=": 1, "=>": 1}
_LABELS = re.compile(r"(?:[^:<>= ]++:(?: |$))*+")


class _Words(NamedTuple):
    texts: Any
    kinds: Any
    minus: Any  # whether each starts with one
    last: Any  # whether each ends its line


def _require(condition: object) -> None:
    if not condition:
        raise ValueError


def _words(text: str, spaced: bool) -> _Words:
    content = np.frombuffer(f" {text}\n".encode("utf-8", "replace"), np.uint8)
    edges = np.flatnonzero(np.diff(content > 32)) + 1
    starts = edges[::2]
    stops = edges[1::2]
    texts = text.split()
    _require(len(texts) == len(starts))
    first = content[starts]
    kinds = _BY_FIRST_BYTE[first]
    kinds[(kinds == _M) & (stops - starts == 1)] = _S
    kinds[content[stops - 1] == ord(":")] = _L
    if spaced:  # What follows a coefficient is a name, though it start with a digit.
        coefficients = ((kinds == _N) | (kinds == _M)) & (np.roll(kinds, 1) != _R)
        kinds[1:][coefficients[:-1] & (kinds[1:] == _N)] = _V
    last = np.zeros(len(texts) + 1, bool)
    last[np.searchsorted(starts, np.flatnonzero(content == ord("\n"))) - 1] = True
    return _Words(np.array(texts, object), kinds, first == ord("-"), last[:-1])


def _numbers(texts: Any) -> Any:
    joined = "".join(texts)
    _require(joined.isascii() and "_" not in joined)
    values = np.fromiter(map(float, texts), float, len(texts))
    _require(np.isfinite(values).all())
    for text in set(texts[values == 0]):
        number(text)  # It may have underflowed.
    return values


def _signed(texts: Any, kinds: Any, minus: Any) -> tuple[Any, Any]:
    """Mark the numbers. Give each word its value, or else 1, with any sign that precedes it."""
    numeric = (kinds == _N) | (kinds == _M)
    values = np.ones(len(kinds))
    values[numeric] = _numbers(texts[numeric])
    values[np.roll((kinds == _S) & minus, 1)] *= -1
    return numeric, values


def _columns(draft: Draft, names: Any) -> Any:
    return np.fromiter(map(draft.columns.__getitem__, names), np.intc, len(names))


def objective(draft: Draft, text: str) -> None:
    texts, kinds, minus, _ = _words(text, draft.spaced)
    _require(_OBJECTIVE.fullmatch(kinds.tobytes()) and "/" not in text and "=" not in text)
    _require("multi-objectives" not in text and not re.search(r"\s[][*^]|\^2", f" {text}"))
    _require(_LABELS.fullmatch(" ".join(texts[kinds == _L])))
    numeric, values = _signed(texts, kinds, minus)
    at = np.flatnonzero(kinds == _V)
    costs = np.where(numeric[at - 1] & (at > 0), values[at - 1], values[at])
    draft.add_objective(_columns(draft, texts[at]), costs, values[-1] * numeric[-1])


def rows(draft: Draft, text: str) -> None:
    texts, kinds, minus, last = _words(text, draft.spaced)
    numeric = (kinds == _N) | (kinds == _M)
    before = np.roll(kinds, 1)
    ending = numeric & last & ((before == _R) | ((before == _S) & (np.roll(kinds, 2) == _R)))
    _require(_ROWS.fullmatch(np.where(ending, _E, kinds).astype(np.uint8).tobytes()))
    values = _signed(texts, kinds, minus)[1]
    row = np.cumsum(ending) - ending
    count = int(ending.sum())

    at = np.flatnonzero(kinds == _R)
    senses = np.array([_RELATIONS.get(relation, 2) for relation in texts[at]])
    leading = numeric[at - 1]  # the `2 <=` of a two-sided row
    sense = senses[~leading]
    side = values[ending]
    opened = row[at[leading]]
    _require((senses < 2).all() and (senses[leading] * sense[opened] == 1).all())
    other = np.where(sense == 0, side, np.where(sense < 0, -math.inf, math.inf))
    other[opened] = values[at[leading] - 1]
    lower = np.where(sense < 0, other, side)
    upper = np.where(sense < 0, side, other)
    _require(((lower < INFINITY) & (upper > -INFINITY)).all())

    names = np.full(count, None, object)
    labels = " ".join(texts[kinds == _L])
    _require(_LABELS.fullmatch(labels))
    names[row[kinds == _L]] = labels.replace(":", "").split()
    at = np.flatnonzero(kinds == _V)
    data = np.where(numeric[at - 1] & ~ending[at - 1], values[at - 1], values[at])
    lengths = np.bincount(row[at], minlength=count)
    draft.add_rows(names.tolist(), lower, upper, lengths, _columns(draft, texts[at]), data)


def bounds(draft: Draft, text: str) -> None:
    """Each line must be about another variable, so that their order does not matter."""
    texts, kinds, _, last = _words(text, spaced=False)
    relation = kinds == _R
    kinds[np.roll(relation & ~last, 1) & np.roll(relation, -1) & ~last] = _V
    kinds[kinds == _M] = _N
    _require(_BOUNDS.fullmatch(np.where(last, kinds | 32, kinds).astype(np.uint8).tobytes()))
    word = (kinds == _V) & last & np.roll((kinds == _V) & ~last, 1)
    _require(set(texts[word]) <= {"free", "Free", "FREE"})
    names = texts[(kinds == _V) & ~word]
    at = np.flatnonzero(relation)
    leading = kinds[at - 1] == _N
    line = np.cumsum(last) - last
    _require(set(texts[at]) <= {"<=", ">=", "="} and len(set(names)) == len(names))
    at_most = texts[at] == "<="
    _require(at_most[leading].all() and at_most[np.isin(line[at], line[at[leading]])].all())
    written = texts[np.where(leading, at - 1, at + 1)]
    _require("d" not in "".join(distinct := set(written)).lower())  # Fortran's exponent
    values = np.fromiter(map({v: number(v) for v in distinct}.__getitem__, written), float, len(at))
    columns = _columns(draft, names)
    draft.columns.doubtful.difference_update(names)
    for side, used in enumerate((leading | ~at_most, ~leading & (texts[at] != ">="))):
        draft.set_side(side, columns[line[at[used]]], values[used])
    for j in columns[line[word]].tolist():
        draft.free(j)


def general(draft: Draft, text: str) -> Any:
    columns = _columns(draft, names := text.split())
    draft.columns.doubtful.difference_update(names)
    draft.integers.frombytes(columns.tobytes())
    return columns


def binary(draft: Draft, text: str) -> None:
    draft.binaries.frombytes(general(draft, text).tobytes())
