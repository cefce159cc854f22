"""MATLAB 7.3 files, which are HDF5, by h5py. Arrays are stored transposed."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from linfeas_gpu.io._named_arrays import Entries, Entry

_DEEPEST = 20
_MOST_ITEMS = 1_000_000


@contextlib.contextmanager
def hdf5_entries(file: BinaryIO) -> Iterator[Entries]:
    try:
        import h5py
    except ImportError as error:
        raise ValueError(
            "a version 7.3 file needs h5py, the extra hdf5: pip install h5py. "
            "Or save it again with save(..., '-v7')"
        ) from error
    try:
        with h5py.File(file, "r") as root:
            yield dict(_Walk(h5py, root).fields("", root, 0))
    except TimeoutError:
        raise
    except (OSError, KeyError, RuntimeError, IndexError, AttributeError) as error:
        raise ValueError(f"the MATLAB file is damaged or cut short: {error}") from error


def _class_of(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", b"")
    return kind.decode("ascii", "replace") if isinstance(kind, bytes) else str(kind)


def _lines(node: Any) -> list[str]:
    if node.attrs.get("MATLAB_empty"):
        return [""]
    if node.size > _MOST_ITEMS:
        raise ValueError(f"the text {node.name} is too long")
    rows = np.atleast_2d(node[()]).T.astype("<u2", order="C")
    return [row.tobytes().decode("utf-16-le", "replace").rstrip() for row in rows]


class _Walk:
    def __init__(self, h5py: Any, root: Any) -> None:
        self._h5py = h5py
        self._root = root
        self._left = _MOST_ITEMS

    def _child(self, group: Any, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), self._h5py.HardLink):
            raise ValueError(f"{name} is missing, or is a link, which MATLAB never writes")
        return self._counted(group[name])

    def _counted(self, node: Any) -> Any:
        self._left -= 1
        if self._left < 0:
            raise ValueError("the file holds too many variables")
        if isinstance(node, self._h5py.Dataset) and (node.external or node.is_virtual):
            raise ValueError(f"{node.name} keeps its values in another file")
        return node

    def fields(self, prefix: str, group: Any, depth: int) -> Iterator[tuple[str, Entry]]:
        for name in group:
            if not name.startswith("#"):
                yield from self._entries(prefix + name, self._child(group, name), depth + 1)

    def _entries(self, path: str, node: Any, depth: int) -> Iterator[tuple[str, Entry]]:
        kind = _class_of(node)
        if depth > _DEEPEST:
            raise ValueError(f"{path} is nested too deeply")
        if isinstance(node, self._h5py.Group):
            if "MATLAB_sparse" in node.attrs:
                yield path, self._sparse(node)
            else:
                yield from self.fields(f"{path}.", node, depth)
            return
        shape = tuple(node.shape[::-1])
        if node.attrs.get("MATLAB_empty"):
            yield path, Entry("dense", (0, 0), lambda: np.zeros((0, 0)))
        elif kind == "char":
            yield path, Entry("text", shape, lambda: _lines(node))
        elif "MATLAB_object_decode" in node.attrs:
            yield path, Entry(kind, shape, lambda: None)
        elif self._h5py.check_ref_dtype(node.dtype) is None:
            kind = "complex array" if node.dtype.names else "dense"
            yield path, Entry(kind, shape, lambda: node[()].T, 0, 4 if node.dtype == "f4" else 8)
        elif math.prod(shape) > _MOST_ITEMS:
            raise ValueError(f"{path} holds too many items")
        else:
            items = [self._counted(self._root[link]) for link in node[()].ravel()]
            if all(_class_of(item) == "char" for item in items):
                yield path, Entry("text", shape, lambda: ["".join(_lines(i)) for i in items])
                return
            for k, item in enumerate(items, 1):
                yield from self._entries(f"{path}{{{k}}}", item, depth + 1)

    def _sparse(self, group: Any) -> Entry:
        parts = {name: self._child(group, name) for name in group}
        shape = int(group.attrs["MATLAB_sparse"]), parts["jc"].size - 1

        def load() -> Any:
            from scipy import sparse

            A = sparse.csc_array(shape)
            if "data" in parts:  # Set, not constructed, so that the door checks them as they are.
                A.data = parts["data"][()].ravel()
                A.indices, A.indptr = (parts[k][()].ravel().astype(np.int64) for k in ("ir", "jc"))
            return A

        if "data" in parts and parts["data"].dtype.names:
            return Entry("complex array", shape, lambda: None)
        stored = max((parts[name].size for name in ("data", "ir") if name in parts), default=0)
        return Entry("sparse", shape, load, stored)
