"""MATLAB .mat files up to version 7, by SciPy."""

from __future__ import annotations

import io
import zlib
from typing import Literal

from linfeas_gpu.io._named_arrays import KNOWN, from_named_arrays
from linfeas_gpu.io._records import Model
from linfeas_gpu.io._source import Source

_HEADER, _COMPRESSED = 128, 15
_NOT_NUMBERS = ("cell", "struct", "object", "char", "function", "opaque")


def read_matlab(content: bytes, source: Source) -> Model:
    from scipy.io import loadmat, whosmat

    if content.startswith(b"MATLAB 7.3"):
        raise ValueError("this is a version 7.3 (HDF5) file: save it again with save(..., '-v7')")
    try:
        declared = _declared_bytes(content) if content.startswith(b"MATLAB") else len(content)
        listing = whosmat(io.BytesIO(content)) if declared <= source.max_bytes else []
    except Exception as error:  # SciPy's reader raises many kinds.
        raise ValueError(f"this is not a readable MATLAB file: {error}") from error
    source.check_size(declared, "the file unpacks to")
    for name, shape, kind in listing:
        if name in KNOWN and kind in _NOT_NUMBERS:
            raise ValueError(f"{name} must be a matrix of numbers, not a {kind}")
        if name in KNOWN:
            source.check_shape(*(*shape, 1, 1)[:2])
            if kind not in (
                "sparse",
                "logical",
            ):  # Whole numbers are stored in as little as a byte.
                source.check_size(8 * shape[0] * shape[-1], f"{name} would take")
    try:
        arrays = loadmat(io.BytesIO(content), variable_names=list(KNOWN))
    except Exception as error:
        raise ValueError(f"the MATLAB file is damaged or cut short: {error}") from error
    return from_named_arrays(arrays, [name for name, _, _ in listing], source)


def _declared_bytes(content: bytes) -> int:
    """Add up the variables' unpacked sizes, from the tag that starts each one."""
    order: Literal["little", "big"] = "little" if content[_HEADER - 2 : _HEADER] == b"IM" else "big"
    total, at = 0, _HEADER
    while at + 8 <= len(content):
        tag = content[at : at + 8]
        end = at + 8 + int.from_bytes(tag[4:], order)
        if end > len(content):
            raise ValueError("it is cut short")
        if int.from_bytes(tag[:4], order) == _COMPRESSED:
            tag = zlib.decompressobj().decompress(content[at + 8 : min(end, at + 4096)], 8)
        total, at = total + int.from_bytes(tag[4:], order), end
    return total
