"""A number for each row, in any of the ways that a caller may give one."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from linfeas_gpu._device.place.space import Array, Space
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.groups import Groups, row_set
from linfeas_gpu._inputs.home import Home
from linfeas_gpu._inputs.labels import Labels, is_labelled


class Named(Protocol):
    """What is needed of a `Problem`."""

    groups: Groups
    _home: Home
    _rows: Labels
    _columns: Labels

    @property
    def shape(self) -> tuple[int, int]: ...


def per_row(name: str, given: Any, problem: Named, rest: float, infinite: bool = False) -> Array:
    """Rows that a name or a dict leaves out get `rest`. Where groups overlap, the later counts."""
    axis = problem._rows, problem.shape[0], problem.groups
    return _numbers(name, given, axis, problem._home.space, rest, infinite)


def per_variable(name: str, given: Any, problem: Named, rest: float) -> Array:
    axis: tuple[Labels, int, Groups] = problem._columns, problem.shape[1], {}
    return _numbers(name, given, axis, problem._home.space, rest, infinite=True)


def _numbers(
    name: str,
    given: Any,
    axis: tuple[Labels, int, Groups],
    space: Space,
    rest: float,
    infinite: bool,
) -> Array:
    labels, size, groups = axis
    if isinstance(given, str):
        given = [given]
    if isinstance(given, list | tuple | set) and given and all(isinstance(k, str) for k in given):
        given = dict.fromkeys(given, 1.0)
    if is_labelled(given) and len(given) != size and labels.texts is not None:
        given = dict(given.items())
    if isinstance(given, Mapping):
        values = np.full(size, rest)
        is_grouped = not given.keys() - groups.keys()
        places = {} if is_grouped else {text: k for k, text in enumerate(labels.texts or ())}
        for key, number in given.items():
            chosen = groups.get(str(key), places.get(str(key)))
            if chosen is None and not (chosen := _matching(str(key), labels, groups)):
                known = ", ".join(map(repr, groups)) or "none"
                what = (
                    f"group or row; the groups are {known}" if labels.unit == "row" else "variable"
                )
                raise ValueError(f"{name} names {key!r}, which is no {what}")
            values[chosen] = checks.non_negative(f"{name}[{key!r}]", number, infinite)
        given = values
    given = labels.aligned(name, rest if given is None else given)
    values = (checks.vector if infinite else checks.finite_vector)(
        name, given, size, space, labels.unit
    )
    if (i := space.first(values < 0)) is not None:
        raise ValueError(f"{name}[{i}] is {float(values[i])}, but none may be negative")
    return values


def _matching(pattern: str, labels: Labels, groups: Groups) -> list[int]:
    """Return the places whose name or group a pattern matches.

    Names are full of brackets, so those stand for themselves, unless that matches nothing.
    """
    for reading in dict.fromkeys((pattern.replace("[", "[[]"), pattern)):
        matches = re.compile(fnmatch.translate(reading)).match
        found = [i for i, text in enumerate(labels.texts or ()) if matches(text)]
        found += [i for name, rows in groups.items() if matches(name) for i in rows.tolist()]
        if found:
            return found
    return []


def chosen_rows(name: str, given: Any, problem: Named) -> Array:
    """Return a host mask from groups, row names, patterns on them, positions or a mask."""
    mask = np.zeros(problem.shape[0], bool)
    texts = problem._rows.texts or ()
    given = [] if given is None else [given] if isinstance(given, str) else given
    if not (isinstance(given, list | tuple | set) and all(isinstance(k, str) for k in given)):
        mask[row_set(name, given, len(mask), problem._rows)] = True
        return mask
    for key in given:
        if (rows := problem.groups.get(key)) is None:
            rows = [i for i, text in enumerate(texts) if text == key]
            if not (rows := rows or _matching(key, problem._rows, problem.groups)):
                raise ValueError(f"{key!r} is no group, and matches no row's name")
        mask[rows] = True
    return mask
