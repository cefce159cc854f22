"""NumPy archives: saved problems and results, and plain arrays with known names.

A saved file has `format_version`, and a JSON text `header` with its kind and all that is not an
array. Nothing is pickled. A change to the layout needs a new version and a way to read the old.
"""

from __future__ import annotations

import io
import json
import math
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from linfeas_gpu._device.csr import is_sparse
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu.io._atomic import replacing
from linfeas_gpu.io._named_arrays import KNOWN, from_named_arrays
from linfeas_gpu.io._records import Model, Saved
from linfeas_gpu.io._source import Source

FORMAT_VERSION = 2
_CSR = ("data", "indices", "indptr")
_SCIPY_PARTS = frozenset([*_CSR, "shape", "format", "row", "col", "coords", "offsets", "_is_array"])


def save_npz(saved: Saved, path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() != ".npz":
        raise ValueError(f"cannot write {path}: the name must end in .npz")
    arrays = {name: to_host(array) for name, array in saved.arrays.items() if array is not None}
    if is_sparse(arrays.get("A")):
        A = arrays.pop("A").tocsr()
        arrays |= {part: getattr(A, part) for part in _CSR} | {"shape": np.array(A.shape)}
    text = np.frombuffer(json.dumps(saved.header).encode(), np.uint8)
    with replacing(path) as file:
        np.savez(file, format_version=FORMAT_VERSION, header=text, **arrays)


def read_npz(content: bytes, source: Source) -> Model | Saved:
    try:
        _check_sizes(content, source)
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = dict(archive)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"the archive is damaged or cut short: {error}") from error
    if "format_version" not in arrays:
        return _plain_arrays(arrays, source)
    version = arrays["format_version"].tolist()
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"the file has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}: upgrade linfeas-gpu"
        )
    if "indptr" in arrays:
        arrays["A"] = _sparse_matrix(arrays, source)
    return Saved(json.loads(arrays["header"].tobytes()), arrays)


def _check_sizes(content: bytes, source: Source) -> None:
    """Check what the archive and each array's header declare, before anything is allocated."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        source.check_size(sum(item.file_size for item in archive.infolist()), "the file unpacks to")
        for item in archive.infolist():
            if not item.filename.endswith(".npy"):
                raise ValueError(f"this zip file is not an .npz: it holds {item.filename!r}")
            with archive.open(item) as file:
                first = np.lib.format.read_magic(file) == (1, 0)
                read = (
                    np.lib.format.read_array_header_1_0
                    if first
                    else np.lib.format.read_array_header_2_0
                )
                shape, _, dtype = read(file)
            name, size = item.filename.removesuffix(".npy"), math.prod(shape) * dtype.itemsize
            if dtype.hasobject:
                raise ValueError(
                    f"{name} holds pickled Python objects, which are never loaded. "
                    "Save a sparse matrix with linfeas_gpu.Problem(...).save"
                )
            source.check_size(size, f"{name} would take")
            if size > item.file_size:
                raise ValueError(f"{name} is cut short")


def _sparse_matrix(arrays: dict[str, Any], source: Source, layout: str = "csr") -> Any:
    from scipy import sparse

    p, n = arrays["shape"].tolist()
    source.check_shape(p, n)
    # Set, not constructed, so that the door sees the arrays exactly as they were saved.
    A = getattr(sparse, f"{layout}_array")((p, n))
    A.data, A.indices, A.indptr = (arrays[part] for part in _CSR)
    return A


def _plain_arrays(arrays: dict[str, Any], source: Source) -> Model:
    """Arrays saved by `numpy.savez`. A sparse A comes in the parts that SciPy saves."""
    if "A" not in arrays and {"data", "shape"} <= arrays.keys():
        layout = arrays["format"].astype(str).item() if "format" in arrays else "csr"
        if layout not in ("csr", "csc") or not set(_CSR) <= arrays.keys():
            raise ValueError("a sparse A must be CSR or CSC, as data, indices, indptr and shape")
        A = _sparse_matrix(arrays, source, layout)
        arrays = {"A": A} | {k: v for k, v in arrays.items() if k not in _SCIPY_PARTS}
    return from_named_arrays({k: v for k, v in arrays.items() if k in KNOWN}, list(arrays), source)
