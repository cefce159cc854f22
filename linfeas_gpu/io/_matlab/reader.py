"""MATLAB .mat files. SciPy reads those up to version 7."""

from __future__ import annotations

import io
import math
import warnings
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO, Literal

import numpy as np

from linfeas_gpu._device.place.csr import is_sparse
from linfeas_gpu.io._matlab.hdf5 import hdf5_entries
from linfeas_gpu.io._named_arrays import Entry, from_named_arrays
from linfeas_gpu.io._records import Model
from linfeas_gpu.io._source import Source

_HEADER = 128
_COMPRESSED = 15
_DEEPEST = 20


def read_matlab(file: BinaryIO, source: Source, matrix: str | None, b: Any) -> Model:
    start = file.read(_HEADER)
    file.seek(0)
    if start.startswith(b"MATLAB 7.3"):
        with hdf5_entries(file) as entries:
            return from_named_arrays(entries, source, matrix, b)
    variables = _variables(file.read(), source)
    found = (pair for name, value in variables.items() for pair in _entries(name, value, 0))
    return from_named_arrays(dict(found), source, matrix, b)


def _variables(content: bytes, source: Source) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    try:
        declared = _declared_bytes(content) if content.startswith(b"MATLAB") else len(content)
        listing = whosmat(io.BytesIO(content)) if declared <= source.max_bytes else []
    except Exception as error:  # SciPy's reader raises many kinds.
        raise ValueError(f"this is not a readable MATLAB file: {error}") from error
    source.check_size(declared, "the file unpacks to")
    for name, shape, kind in listing:
        if kind in ("cell", "struct", "object"):  # SciPy makes room for these before it looks.
            source.check_size(8 * math.prod(map(int, shape)), f"{name} would take")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # It only warns of a variable that it cannot read.
            warnings.simplefilter("ignore", DeprecationWarning)
            loaded = loadmat(io.BytesIO(content), spmatrix=False)
    except Exception as error:
        raise ValueError(f"the MATLAB file is damaged or cut short: {error}") from error
    return {name: value for name, value in loaded.items() if not name.startswith("__")}


def _entries(path: str, value: Any, depth: int) -> Iterator[tuple[str, Entry]]:
    shape = getattr(value, "shape", ())
    if is_sparse(value):
        yield path, Entry("sparse", shape, lambda: value, len(value.data))
    elif type(value) is not np.ndarray or depth > _DEEPEST:
        yield path, Entry("MATLAB object", shape, lambda: None)
    elif value.dtype.kind == "U":
        yield path, Entry("text", shape, lambda: [text.rstrip() for text in value.ravel()])
    elif value.dtype.kind not in "OV" or not value.size:
        yield path, Entry("dense", shape, lambda: value, 0, 4 if value.dtype == np.float32 else 8)
    elif value.dtype.kind == "O" and all(_is_text(item) for item in value.flat):
        texts = ["".join(item.ravel()) for item in value.ravel("F")]
        yield path, Entry("text", shape, lambda: texts)
    else:
        for k, item in enumerate(value.ravel("F"), 1):
            if value.dtype.kind == "O":
                yield from _entries(f"{path}{{{k}}}", item, depth + 1)
            for name in value.dtype.names or ():
                where = path if value.size == 1 else f"{path}({k})"
                yield from _entries(f"{where}.{name}", item[name], depth + 1)


def _is_text(item: Any) -> bool:
    return isinstance(item, np.ndarray) and item.dtype.kind == "U"


def _declared_bytes(content: bytes) -> int:
    """Add up the variables' unpacked sizes, from the tag that starts each one."""
    order: Literal["little", "big"] = "little" if content[_HEADER - 2 : _HEADER] == b"IM" else "big"
    total = 0
    at = _HEADER
    while at + 8 <= len(content):
        tag = content[at : at + 8]
        end = at + 8 + int.from_bytes(tag[4:], order)
        if end > len(content):
            raise ValueError("it is cut short")
        if int.from_bytes(tag[:4], order) == _COMPRESSED:
            tag = zlib.decompressobj().decompress(content[at + 8 : min(end, at + 4096)], 8)
        total = total + int.from_bytes(tag[4:], order)
        at = end
    return total
