"""SciPy's sparse formats at the door. Their compiled routines trust indices, so check first."""

from __future__ import annotations

from typing import Any

import numpy as np

from linfeas_gpu._device.place.csr import check_indices, csr_view


def as_csr(name: str, A: Any) -> Any:
    """Return a float CSR array: read-only views of `A`'s memory if it already is one."""
    from scipy import sparse

    if not sparse.issparse(A):
        A = A.tocsr()
    if A.ndim != 2:
        return A
    if A.dtype.kind == "c":
        raise TypeError(f"{name} is complex: only real values can be ordered")
    if A.format == "coo":
        if not len(A.row) == len(A.col) == len(A.data):
            raise ValueError(f"{name} is corrupt: its row, col and data differ in length")
        check_indices(name, "row", A.row, A.shape[0])
        check_indices(name, "col", A.col, A.shape[1])
    elif A.format in ("csr", "csc", "bsr"):
        block = getattr(A, "blocksize", (1, 1))
        major = A.shape[0] // block[0]
        minor = A.shape[1] // block[1]
        if A.format == "csc":
            major, minor = minor, major
        _check_pointers(name, A, major)
        if A.format != "csr" or A.dtype not in (np.float32, np.float64):
            check_indices(name, "indices", A.indices[: A.indptr[-1]], minor)
    if A.dtype not in (np.float32, np.float64):
        # Widen before duplicates are summed, or small integers would wrap round.
        A = A.copy()
        if A.format in ("lil", "dok"):
            A = A.tocsr()
        A.data = A.data.astype(np.float64)
    A = A.tocsr()
    stored = A.indptr[-1]
    return csr_view(A.data[:stored], A.indices[:stored], A.indptr, A.shape)


def _check_pointers(name: str, A: Any, major: int) -> None:
    pointers = A.indptr
    if pointers.dtype.kind not in "iu" or A.indices.dtype.kind not in "iu":
        raise ValueError(f"{name} is corrupt: its indices and indptr must be integers")
    if pointers.shape != (major + 1,):
        raise ValueError(f"{name} is corrupt: indptr has {pointers.size} items, not {major + 1}")
    if pointers[0] != 0:
        raise ValueError(f"{name} is corrupt: indptr[0] is {pointers[0]}, not 0")
    falls = pointers[1:] < pointers[:-1]
    if falls.any():
        raise ValueError(f"{name} is corrupt: indptr[{falls.argmax() + 1}] is below the one before")
    stored = min(len(A.indices), len(A.data))
    if pointers[-1] > stored:
        raise ValueError(
            f"{name} is corrupt: indptr[{major}] is {pointers[-1]}, past its {stored} entries"
        )
