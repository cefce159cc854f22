"""From a caller's matrix to an operator whose kernels have passed a test on this device."""

from __future__ import annotations

import functools
import warnings
from typing import Any

import cupy
import numpy as np

from linfeas_cupy._blocks import BLOCK_ENTRIES, row_blocks
from linfeas_cupy._fused import FusedOperator
from linfeas_cupy._kernels import Variant
from linfeas_cupy._passes import Plain, dense_pass, passes_for
from linfeas_cupy._plain import PlainDense, PlainSparse
from linfeas_cupy._space import CudaSpace, upload, with_no_subnormal
from linfeas_gpu.backend import Array, Operator, Rows, Space, is_sparse

# About how many n-vectors and p-vectors the first-order stages hold. Newton steps take more, and
# are left out if there is no room for them.
_VECTORS = 36, 16
_PER_ENTRY = 44  # bytes of temporaries for one block of rows, at most
_ROOM = 2**28  # bytes, for temporaries and the libraries' own buffers


def bytes_needed(A: Any) -> int:
    p, n = A.shape
    size = A.nnz * (A.dtype.itemsize + 4) + 4 * p if is_sparse(A) else A.nbytes
    size += _PER_ENTRY * min(A.nnz if is_sparse(A) else p * n // 2, BLOCK_ENTRIES)
    return int(size + 8 * (_VECTORS[0] * n + _VECTORS[1] * p))


def obstacle(A: Any, space: Space) -> str | None:
    """Try the device on a small problem, and say what would keep it from solving A."""
    device = space.device
    needed = bytes_needed(A)
    with space.activate():
        free = device.mem_info[0] + cupy.get_default_memory_pool().free_bytes()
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
        plain = PlainSparse(space, A.shape, row_blocks(A, space))
        if isinstance(A.data, np.ndarray) and plain.entries == A.nnz:
            plain.on_host = A
        return plain
    there = upload(A, A.dtype) if isinstance(A, np.ndarray) else cupy.asarray(A)
    return PlainDense(space, with_no_subnormal(there))


@functools.cache
def _fault(variant: Variant, device: int) -> str | None:
    """Compare a kernel, and those for vectors, with CuPy's own products, once for each device."""
    try:
        error = _largest_error(variant, CudaSpace(device))
        fault = None if error <= 1e-10 else f"it is off by {error:.2g} on a test problem"
    except cupy.cuda.memory.OutOfMemoryError:
        raise
    except Exception as failure:
        fault = " ".join(f"{type(failure).__name__}: {failure}".split())[:500]
    return fault


@functools.cache
def _works(variant: Variant, device: int) -> bool:
    if fault := _fault(variant, device):
        warnings.warn(
            f"the CUDA kernel {variant.expression} is not used on GPU {device} ({fault}); "
            "solving with CuPy's own products, which is slower",
            RuntimeWarning,
            stacklevel=2,
        )
    return fault is None


def _largest_error(variant: Variant, space: Space) -> float:
    from scipy.sparse import csr_array

    p, n = (41, 1100) if variant.file == "csr" else (141, 45)
    rng = np.random.default_rng(0)
    A = rng.standard_normal((p, n)).astype(variant.dtype)
    A[rng.random((p, n)) > rng.random((p, 1)) ** 6 + (variant.file == "dense")] = 0
    A[7] = 0
    A[8] = 1
    in_pieces = variant.name == "dense_pieces"
    errors = []
    lower, upper = np.where(rng.random((2, p)) < 0.3, [[-np.inf], [np.inf]], [[-1.0], [2.0]])
    rows = Rows(*map(space.asarray, (lower, upper, *rng.uniform(0.5, 2, (2, p)))))
    for form in (
        [csr_array(A)] if variant.file == "csr" else [A, np.asfortranarray(A)][: 1 + in_pieces]
    ):
        plain = _plain(form, space)
        passes = (
            [dense_pass(plain.A, in_pieces)] if isinstance(plain, PlainDense) else passes_for(plain)
        )
        ours, theirs = (_findings(each, rows) for each in (FusedOperator(plain, passes), plain))
        errors += [abs(a - b).max() / abs(b).max() for a, b in zip(ours, theirs, strict=True)]
    return float(np.max(space.read(*errors)))


def _findings(operator: Operator, rows: Rows) -> list[Array]:
    """Return all that a sweep, the products and a quasi-Newton step give."""
    space = operator.space
    p, n = operator.shape
    box = operator.box(space.full(n, -1.0), space.full(n, 1.0), True)
    x = box.project(space.random(n, 1))
    y = space.random(p, 2)
    memory = box.memory(1)
    sweep = operator.sweeper(rows).sweep(x)
    memory.store(0, x, sweep.gradient)
    moved, s = memory.advance(x, sweep.gradient, x, [0.5, 0.01], -0.3)
    after = memory.secant(s, x, moved, sweep.gradient)
    sums = memory.products(2, s, after.y, after, [sweep.squares])
    products = (
        operator.matvec(x),
        operator.rmatvec(y),
        operator.row_norms(x),
        operator.column_norms(y),
    )
    return [*sweep, *products, moved, *after, *sums]
