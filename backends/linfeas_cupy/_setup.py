"""From a caller's matrix to an operator whose kernels have passed a test on this device."""

from __future__ import annotations

import functools
from typing import Any

import cupy
import numpy as np

from linfeas_cupy import _blocks, _trial
from linfeas_cupy._fused import FusedOperator
from linfeas_cupy._kernels import Variant
from linfeas_cupy._passes import Plain, dense_pass, passes_for, sparse_pass
from linfeas_cupy._plain import PlainDense, PlainSparse
from linfeas_cupy._space import CudaSpace, free_bytes, upload, with_no_subnormal
from linfeas_gpu._device.place.csr import is_sparse
from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu.backend import DenseOperator, Operator, Space

# About how many n-vectors and p-vectors the first-order stages hold. Newton steps take more, and
# are left out if there is no room for them.
_VECTORS = 36, 16
_PER_ENTRY = 44  # bytes of temporaries for one block of rows, at most
_TRIAL_CLASSES = (16, 64, 200, 600)  # so that a small matrix has rows of every class
_ROOM = 2**28  # bytes, for temporaries and the libraries' own buffers


def bytes_needed(A: Any) -> int:
    p, n = A.shape
    size = A.nnz * (A.dtype.itemsize + 4) + 4 * p if is_sparse(A) else A.nbytes
    size += _PER_ENTRY * min(A.nnz if is_sparse(A) else p * n // 2, _blocks.BLOCK_ENTRIES)
    return int(size + 8 * (_VECTORS[0] * n + _VECTORS[1] * p))


def obstacle(A: Any, space: Space) -> str | None:
    """Try the device on a small problem, and say what would keep it from solving A."""
    device = space.device
    needed = bytes_needed(A)
    with space.activate():
        free = free_bytes(device)
        if free < 1.2 * needed + _ROOM:
            return f"GPU {device.id} has {free:,} bytes free, and the solve needs {needed:,}"
        file, name = ("csr", "csr_pass") if is_sparse(A) else ("dense", "dense_pass")
        fault = _fault(Variant(file, name, A.dtype.name), device.id)
    return fault and f"GPU {device.id} fails a test ({fault})"


def operator_for(A: Any, space: Space) -> Operator:
    try:
        plain = _plain(A, space)
    except cupy.cuda.memory.OutOfMemoryError as error:
        raise CudaSpace(space.device.id).out_of_memory(
            f"This solve needs about {bytes_needed(A):,} bytes."
        ) from error
    passes = passes_for(plain)
    if plain.entries and all(_works(each.variant, space.device.id) for each in passes):
        return FusedOperator(plain, passes)
    return plain


def _plain(A: Any, space: Space) -> Plain:
    if is_sparse(A):
        plain = PlainSparse(space, A.shape, _blocks.row_blocks(A, space))
        if isinstance(A.data, np.ndarray) and plain.entries == A.nnz:
            plain.on_host = A
        return plain
    there = upload(A, A.dtype) if isinstance(A, np.ndarray) else cupy.asarray(A)
    return PlainDense(space, with_no_subnormal(there))


@functools.cache
def _fault(variant: Variant, device: int) -> str | None:
    return _trial.fault_of(lambda: _compared(variant, CudaSpace(device)))


def _works(variant: Variant, device: int) -> bool:
    if fault := _fault(variant, device):
        _trial.warn_once(variant.expression, device, fault)
    return fault is None


def _compared(variant: Variant, space: Space) -> list[tuple[Array, Array]]:
    """Try a pass in each layout that it serves, and with it the kernels for vectors."""
    from scipy.sparse import csr_array

    A = _trial.matrix_for(variant.file == "csr", variant.dtype)
    expected = _trial.findings(DenseOperator(HOST, A))
    forms = {
        "csr_pass": [csr_array(A)],
        "dense_pass": [A],
        "dense_pieces": [A, np.asfortranarray(A)],
    }
    pairs: list[tuple[Array, Array]] = []
    for form in forms[variant.name]:
        plain = _plain(form, space)
        if isinstance(plain, PlainDense):
            passes = [dense_pass(plain.A, in_pieces=variant.name == "dense_pieces")]
        else:
            passes = [sparse_pass(*block, _TRIAL_CLASSES) for block in plain.blocks]
        pairs += zip(_trial.findings(FusedOperator(plain, passes)), expected, strict=True)
    return pairs
