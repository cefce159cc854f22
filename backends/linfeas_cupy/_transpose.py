"""A second copy of a sparse matrix, by columns, so that A^T y needs no atomic additions.

Which is faster depends on the matrix and the device, so both are timed. A sweep never uses the
copy: it adds only the violated rows, and the copy would have it read them all.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import cupy

from linfeas_cupy._passes import Pass, sparse_pass
from linfeas_cupy._plain import PlainSparse
from linfeas_cupy._space import free_bytes

#: The products after which copying is worth trying. It costs about as much as they did.
AFTER_PRODUCTS = 32
#: Below this a product takes less time than its launch.
FEWEST_ENTRIES = 2**20
_ROOM = 4  # times the copy's size, for making it and for the stages that come later
_TRIALS = 3


def transposed_passes(plain: PlainSparse) -> list[Pass]:
    """Return a pass over the columns of each block, or none if memory is short."""
    n = plain.shape[1]
    size = sum(B.nnz * (B.dtype.itemsize + 4) + 8 * n for _, B in plain.blocks)
    if free_bytes(plain.space.device) < _ROOM * size:
        return []
    try:
        return [sparse_pass(rows, B.tocsc().T) for rows, B in plain.blocks]
    except MemoryError:
        return []


def seconds(work: Callable[[], object]) -> float:
    start = cupy.cuda.Event()
    end = cupy.cuda.Event()
    least = math.inf
    for _ in range(_TRIALS):
        start.record()
        work()
        end.record()
        end.synchronize()
        least = min(least, cupy.cuda.get_elapsed_time(start, end) / 1000)
    return least
