"""Puts a sparse matrix on the device as CSR row blocks with 32-bit indices."""

from __future__ import annotations

from typing import Any, NamedTuple

import cupy
import numpy as np
from cupyx.scipy import sparse

from linfeas_cupy._kernels import INSPECT, blocks_for
from linfeas_cupy._space import upload, with_no_subnormal
from linfeas_gpu._device.place.csr import check_indices
from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu.backend import Space

# Far below the 2^31 at which CuPy's indices overflow, so that temporaries stay small too.
BLOCK_ENTRIES = 2**25


class Block(NamedTuple):
    rows: slice
    A: Any


def csr(data: Array, indices: Array, indptr: Array, n: int) -> Any:
    return sparse.csr_matrix((data, indices, indptr), shape=(indptr.shape[0] - 1, n))


def downloaded(blocks: list[Block]) -> Any:
    """Return SciPy's CSR array. CuPy's `get` would give a matrix, whose `*` and `sum` differ."""
    from scipy import sparse as on_host

    parts = [on_host.csr_array(B.get()) for _, B in blocks]
    return parts[0] if len(parts) == 1 else on_host.vstack(parts, format="csr")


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
    entries = int(A.indptr[p])
    blocks = []
    start = 0
    while start < p:
        first = int(A.indptr[start])
        stop = p
        if entries - first > BLOCK_ENTRIES:
            fitting = space.count(A.indptr[start + 1 :] - first <= BLOCK_ENTRIES)
            stop = start + max(1, int(fitting))
        stored = slice(first, int(A.indptr[stop]))
        pointers = A.indptr[start : stop + 1]
        block = csr(
            with_no_subnormal(_contiguous(A.data[stored], A.dtype)),
            _contiguous(A.indices[stored], np.int32),
            _contiguous(pointers - first if first else pointers, np.int32),
            n,
        )
        if _inspected(block).is_canonical:
            block.has_canonical_format = True
        else:
            block = block.copy()  # Merging sorts the indices in place.
            block.sum_duplicates()
        blocks.append(Block(slice(start, stop), with_an_entry(block)))
        start = stop
    return blocks


class _Inspection(NamedTuple):
    is_sound: bool
    is_canonical: bool  # whether each row's indices rise


def _inspected(B: Any) -> _Inspection:
    """B is CSR, with contiguous 32-bit indices."""
    p, n = B.shape
    entries = B.indices.size
    counts = cupy.zeros(3, np.float64)
    given = np.int64(p), B.indptr, np.int64(entries), B.indices, np.int32(n), counts
    INSPECT.launch(B.data.device, blocks_for(p + entries), *given)
    corrupt, descents, between_rows = counts.get()
    return _Inspection(not corrupt, descents == between_rows)


def _is_plainly_sound(A: Any) -> bool:
    """One kernel clears the usual CSR matrix. Any other takes the checks that name a fault."""
    if A.format != "csr" or A.indptr.shape != (A.shape[0] + 1,) or A.data.shape != A.indices.shape:
        return False
    usable = all(v.dtype == np.int32 and v.flags.c_contiguous for v in (A.indptr, A.indices))
    return usable and _inspected(A).is_sound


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
    elif A.format in ("csr", "csc") and not _is_plainly_sound(A):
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
