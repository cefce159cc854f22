"""From a caller's matrix to an operator whose kernels have passed a test on this device."""

from __future__ import annotations

import functools
import warnings
from typing import Any

import cupy
import numpy as np

from linfeas_cupy._blocks import row_blocks
from linfeas_cupy._fused import FusedOperator, Plain, launches_for
from linfeas_cupy._kernels import Variant
from linfeas_cupy._plain import PlainDense, PlainSparse
from linfeas_cupy._space import CudaSpace
from linfeas_gpu.backend import Operator, Rows, Space, is_sparse

_VECTORS = 40, 12  # about how many n-vectors and p-vectors a solve holds


def operator_for(A: Any, space: Space) -> Operator:
    try:
        plain = _plain(A, space)
    except cupy.cuda.memory.OutOfMemoryError as error:
        p, n = A.shape
        size = A.nnz * (A.dtype.itemsize + 4) + 4 * p if is_sparse(A) else A.nbytes
        size += 8 * (_VECTORS[0] * n + _VECTORS[1] * p)
        raise CudaSpace(space.device.id).out_of_memory(
            f"This solve needs about {size:,} bytes."
        ) from error
    launches = launches_for(plain)
    if plain.entries and all(_works(launch.variant, space.device.id) for launch in launches):
        return FusedOperator(plain, launches)
    return plain


def _plain(A: Any, space: Space) -> Plain:
    if is_sparse(A):
        return PlainSparse(space, A.shape, row_blocks(A, space))
    return PlainDense(space, cupy.asarray(A))


@functools.cache
def _works(variant: Variant, device: int) -> bool:
    """Compare a kernel with CuPy's own products, once for each device."""
    try:
        error = _largest_error(variant, CudaSpace(device))
        fault = None if error <= 1e-10 else f"it is off by {error:.2g} on a test problem"
    except cupy.cuda.memory.OutOfMemoryError:
        raise
    except Exception as failure:
        fault = " ".join(f"{type(failure).__name__}: {failure}".split())[:500]
    if fault:
        warnings.warn(
            f"the CUDA kernel {variant.expression} is not used on GPU {device} ({fault}); "
            "solving with CuPy's own products, which is slower",
            RuntimeWarning,
            stacklevel=2,
        )
    return fault is None


def _largest_error(variant: Variant, space: Space) -> float:
    from scipy.sparse import csr_array

    p, n, rng = 141, 45, np.random.default_rng(0)
    A = rng.standard_normal((p, n)).astype(variant.dtype)
    A[rng.random((p, n)) < rng.random((p, 1))] = 0
    A[7] = 0
    plain = _plain(csr_array(A) if variant.layout == "csr" else A, space)
    fused = FusedOperator(plain, [each._replace(variant=variant) for each in launches_for(plain)])
    lower, upper = np.where(rng.random((2, p)) < 0.3, [[-np.inf], [np.inf]], [[-1.0], [2.0]])
    rows = Rows(*map(space.asarray, (lower, upper, *rng.uniform(0.5, 2, (2, p)))))
    x, y = space.random(n, 1), space.random(p, 2)
    ours, theirs = (
        (*operator.sweeper(rows).sweep(x), operator.matvec(x), operator.rmatvec(y))
        for operator in (fused, plain)
    )
    errors = [abs(a - b).max() / abs(b).max() for a, b in zip(ours, theirs, strict=True)]
    return float(np.max(space.read(*errors)))
