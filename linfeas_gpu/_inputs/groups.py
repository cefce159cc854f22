"""Sets of rows, as callers name them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._inputs.labels import Labels, is_labelled

Groups = dict[str, Array]


def checked_groups(groups: Any, p: int, labels: Labels) -> Groups:
    if groups is None:
        return {}
    if not isinstance(groups, Mapping):
        raise TypeError(f"groups must map names to rows; got a {type(groups).__name__}")
    checked = {
        str(name): row_set(f"group {name!r}", rows, p, labels) for name, rows in groups.items()
    }
    if len(checked) < len(groups):
        raise ValueError("two groups have the same name")
    return checked


def row_set(what: str, rows: Any, p: int, labels: Labels) -> Array:
    """Return rising positions, on the host, from positions, a slice, a mask or row names."""
    if isinstance(rows, slice):
        rows = range(*rows.indices(p))
    if is_labelled(rows) and rows.dtype == bool:
        rows = labels.aligned(what, rows)
    elif hasattr(rows, "get_loc") and labels.binding:  # a pandas index holds labels
        rows = [str(label) for label in rows]
    elif isinstance(rows, tuple) and len(rows) == 1:  # as `numpy.nonzero` returns
        rows = rows[0]
    array = np.atleast_1d(to_host(list(rows) if isinstance(rows, set | frozenset) else rows))
    if array.ndim > 1:
        raise ValueError(f"{what} must be a list of rows or a mask; got shape {array.shape}")
    if array.dtype == bool:
        if len(array) != p:
            raise ValueError(f"{what} is a mask of length {len(array)}, but A has {p} rows")
        return np.flatnonzero(array)
    if array.dtype.kind in "OUT" and len(array):
        return _by_name(what, [str(name) for name in array], labels)
    if array.dtype.kind not in "iu" and len(array):
        raise TypeError(f"{what} must hold row numbers, row names or booleans, not {array.dtype}")
    if len(bad := array[(array < 0) | (array >= p)]):
        raise ValueError(f"{what} has the index {bad[0]}, out of range for the {p} rows of A")
    if len(array) == p > 2 and array.max() <= 1:
        raise ValueError(f"{what} looks like a mask of 0s and 1s: pass it as booleans")
    return np.unique(array.astype(np.int64))


def _by_name(what: str, names: list[str], labels: Labels) -> Array:
    wanted = set(names)
    texts = labels.texts or ()
    if unknown := wanted.difference(texts):
        cause = "no row has" if texts else "is unknown, as the rows have no names"
        raise ValueError(f"{what} has the label {min(unknown)!r}, which {cause}")
    return np.flatnonzero([text in wanted for text in texts])
