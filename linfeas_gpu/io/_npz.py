"""NumPy archives: saved problems and results, and plain arrays with known names.

A saved file has `format_version`, and a JSON text `header` with its kind and all that is not an
array. Nothing is pickled. A change to the layout needs a new version and a way to read the old.
"""

from __future__ import annotations

import json
import math
import os
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from linfeas_gpu._device.place.atomic import replacing
from linfeas_gpu._device.place.csr import is_sparse
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu.io._named_arrays import Entries, Entry, from_named_arrays
from linfeas_gpu.io._records import Model, Saved
from linfeas_gpu.io._source import Source

FORMAT_VERSION = 5
_BAD_HEADER = (SyntaxError, tokenize.TokenError)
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


def is_saved_record(path: Path) -> bool:
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return False
    with zipfile.ZipFile(path) as archive:
        return "format_version.npy" in archive.namelist()


def read_npz(file: BinaryIO, source: Source, matrix: str | None, b: Any) -> Model | Saved:
    try:
        _check_sizes(file, source)
        file.seek(0)
        with np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
    except TimeoutError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, *_BAD_HEADER) as error:
        raise ValueError(f"the archive is damaged or cut short: {error}") from error
    if "format_version" not in arrays:
        return from_named_arrays(_entries(arrays, source), source, matrix, b)
    if matrix is not None or b is not None:
        raise ValueError("a saved problem brings its own matrix and sides")
    version = arrays["format_version"].tolist()
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"the file has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}: upgrade linfeas-gpu"
        )
    if "A" not in arrays and "indptr" in arrays:
        A = _sparse_matrix(arrays, source)
        arrays = {"A": A} | {k: v for k, v in arrays.items() if k not in (*_CSR, "shape")}
    del arrays["format_version"]
    return Saved(json.loads(arrays.pop("header").tobytes()), arrays)


def _check_sizes(opened: BinaryIO, source: Source) -> None:
    """Check what the archive and each array's header declare, before anything is allocated."""
    with zipfile.ZipFile(opened) as archive:
        total = 0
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
            name = item.filename.removesuffix(".npy")
            size = math.prod(shape) * dtype.itemsize
            if dtype.hasobject:
                raise ValueError(
                    f"{name} holds pickled Python objects, which are never loaded. "
                    "Save a sparse matrix with linfeas_gpu.Problem(...).save"
                )
            # Whole numbers and booleans become float64, unless they are indices or text.
            widened = dtype.kind in "biu" and name not in ("header", "indices", "indptr")
            total += math.prod(shape) * max(
                dtype.itemsize, 8 if widened else 1, 4 * (dtype.kind == "f")
            )
            source.check_size(total, f"with {name}, the arrays would take")
            if name == "A":
                source.check_shape(*(*shape, 1, 1)[:2])
            source.tick(0.0)
            if size > item.file_size:
                raise ValueError(f"{name} is cut short")


def _sparse_matrix(arrays: dict[str, Any], source: Source, layout: str = "csr") -> Any:
    from scipy import sparse

    if arrays["shape"].shape != (2,) or arrays["shape"].dtype.kind not in "iu":
        raise ValueError("shape must be two whole numbers")
    p, n = arrays["shape"].tolist()
    source.check_shape(p, n)
    # Set, not constructed, so that the door sees the arrays exactly as they were saved.
    A = getattr(sparse, f"{layout}_array")((p, n))
    A.data, A.indices, A.indptr = (arrays[part] for part in _CSR)
    return A


def _entries(arrays: dict[str, Any], source: Source) -> Entries:
    """Arrays saved by `numpy.savez`. A sparse A comes in the parts that SciPy saves."""
    if "A" not in arrays and {"data", "shape"} <= arrays.keys():
        layout = arrays["format"].astype(str).item() if "format" in arrays else "csr"
        if layout not in ("csr", "csc") or not set(_CSR) <= arrays.keys():
            raise ValueError("a sparse A must be CSR or CSC, as data, indices, indptr and shape")
        A = _sparse_matrix(arrays, source, layout)
        arrays = {"A": A} | {k: v for k, v in arrays.items() if k not in _SCIPY_PARTS}
    return {name: _entry(value) for name, value in arrays.items()}


def _entry(value: Any) -> Entry:
    if is_sparse(value):
        return Entry("sparse", value.shape, lambda: value)
    if value.dtype.kind in "SU":
        return Entry("text", value.shape, lambda: value.astype(str).ravel().tolist())
    return Entry("dense", value.shape, lambda: value, 0, 0)  # Its size has been counted.
