"""Puts a sparse matrix on the device as CSR row blocks with 32-bit indices."""

from __future__ import annotations

from typing import Any, NamedTuple

import cupy
import numpy as np
from cupyx.scipy import sparse

from linfeas_cupy._space import upload, with_no_subnormal
from linfeas_gpu.backend import HOST, Array, Space, check_indices

# Far below the 2^31 at which CuPy's indices overflow, so that temporaries stay small too.
BLOCK_ENTRIES = 2**25


class Block(NamedTuple):
    rows: slice
    A: Any


def csr(data: Array, indices: Array, indptr: Array, n: int) -> Any:
    return sparse.csr_matrix((data, indices, indptr), shape=(indptr.shape[0] - 1, n))


def row_blocks(A: Any, space: Space) -> list[Block]:
    """Split SciPy's CSR or any CuPy format. The blocks are ours, but share a device's arrays."""
    p, n = A.shape
    if n >= 2**31:
        raise ValueError(f"A has {n:,} columns; the CUDA backend takes fewer than 2^31")
    if sparse.issparse(A):
        A = _checked_csr(A, space)
    else:
        check_indices("A", "indices", A.indices, n)
        space = HOST
    blocks = []
    start = 0
    while start < p:
        first = int(A.indptr[start])
        stop = start + max(1, int(space.count(A.indptr[start + 1 :] - first <= BLOCK_ENTRIES)))
        stored = slice(first, int(A.indptr[stop]))
        block = csr(
            with_no_subnormal(_contiguous(A.data[stored], A.dtype)),
            _contiguous(A.indices[stored], np.int32),
            _contiguous(A.indptr[start : stop + 1] - first, np.int32),
            n,
        )
        block.sum_duplicates()  # If there are any, this gives the block new arrays.
        blocks.append(Block(slice(start, stop), with_an_entry(block)))
        start = stop
    return blocks


def with_an_entry(B: Any) -> Any:
    """cuSPARSE and the kernels both want an entry to point at."""
    if B.nnz:
        return B
    indptr = cupy.minimum(cupy.arange(B.shape[0] + 1, dtype=np.int32), 1)
    return csr(cupy.zeros(1, dtype=B.dtype), cupy.zeros(1, dtype=np.int32), indptr, B.shape[1])


def _contiguous(values: Array, dtype: Any) -> Array:
    on_host = isinstance(values, np.ndarray)
    return upload(values, dtype) if on_host else cupy.asarray(values, dtype=dtype, order="C")


def _checked_csr(A: Any, space: Space) -> Any:
    p, n = A.shape
    if A.format == "coo":
        check_indices("A", "row", A.row, p)
        check_indices("A", "col", A.col, n)
    elif A.format in ("csr", "csc"):
        major, minor = (p, n) if A.format == "csr" else (n, p)
        pointers = A.indptr
        stored = min(A.indices.shape[0], A.data.shape[0])
        if pointers.shape != (major + 1,) or int(pointers[0]) or int(pointers[-1]) > stored:
            raise ValueError(f"A is corrupt: indptr must be {major + 1} items from 0 to {stored}")
        if (i := space.first(pointers[1:] < pointers[:-1])) is not None:
            raise ValueError(f"A is corrupt: indptr[{i + 1}] is below the one before")
        check_indices("A", "indices", A.indices[: int(pointers[-1])], minor)
    if A.dtype not in (np.float32, np.float64):
        A = A.astype(np.float64)
    # Converting may merge duplicates in the object that it is asked of.
    return A if A.format == "csr" else A.copy().tocsr()
