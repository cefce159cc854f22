"""The CPU backend of linfeas_gpu: NumPy arrays and SciPy sparse matrices."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import HOST
from linfeas_gpu.backend import Backend, Operator, Space
from linfeas_numpy._machine_code import policy, store
from linfeas_numpy._shares import FUSE_FROM_ENTRIES

__all__ = ["backend"]

_WORTH_COMPILING = 4_000_000  # Entries, on which a usual solve saves the kernels' compile time.


class _NumPyBackend(Backend):
    name = "numpy"

    def owns(self, array: Any) -> bool:
        sparse = sys.modules.get("scipy.sparse")
        return isinstance(array, np.ndarray | np.generic) or bool(sparse and sparse.issparse(array))

    def space(self, array: Any = None, local_rank: int | None = None) -> Space:
        return HOST

    def operator(self, A: Any, space: Space) -> Operator:
        if A.size >= FUSE_FROM_ENTRIES and policy.pays("norms", A.size / _WORTH_COMPILING):
            from linfeas_numpy._fused import FusedOperator

            return FusedOperator(A)
        from linfeas_numpy._plain import checked_plain_operator

        return checked_plain_operator(A)

    @contextlib.contextmanager
    def _compiling(self) -> Iterator[str | None]:
        if not policy.can_compile():
            raise ValueError("nothing can be compiled, because NUMBA_DISABLE_JIT is set")
        before, policy.eager = policy.eager, True
        try:
            yield str(store.writable_folder())
        finally:
            policy.eager = before

    def to_host(self, A: Any) -> Any:
        return A


backend = _NumPyBackend()
