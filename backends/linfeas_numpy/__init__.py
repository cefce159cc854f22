"""The CPU backend of linfeas_gpu: NumPy arrays and SciPy sparse matrices."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from linfeas_gpu.backend import HOST, Backend, Operator, Space
from linfeas_numpy._interrupts import can_compile, interrupts_deferred

__all__ = ["backend"]

# Below this many entries, a whole solve on plain products takes less time than importing Numba.
_FUSE_FROM_ENTRIES = 250_000


class _NumPyBackend(Backend):
    name = "numpy"

    def owns(self, array: Any) -> bool:
        sparse = sys.modules.get("scipy.sparse")
        return isinstance(array, np.ndarray | np.generic) or bool(sparse and sparse.issparse(array))

    def space(self, array: Any = None, local_rank: int | None = None) -> Space:
        return HOST

    def operator(self, A: Any, space: Space) -> Operator:
        if A.size >= _FUSE_FROM_ENTRIES and can_compile():
            with interrupts_deferred():
                from linfeas_numpy._fused import FusedOperator

            return FusedOperator(A)
        from linfeas_numpy._plain import checked_plain_operator

        return checked_plain_operator(A)

    def to_host(self, A: Any) -> Any:
        return A


backend = _NumPyBackend()
