"""One checked matrix below another."""

from typing import Any

import array_api_compat
import numpy as np

from linfeas_gpu._device.place.csr import check_indices, is_sparse
from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import Home, to_host


class _Stack:
    """Two matrices, of which one at least is known only by its products."""

    def __init__(self, *parts: Any) -> None:
        self._parts = parts
        self.shape = (sum(A.shape[0] for A in parts), parts[0].shape[1])
        self.dtype = np.dtype("float32" if any(map(checks.is_single, parts)) else "float64")

    def matvec(self, x: Array) -> Array:
        xp = array_api_compat.array_namespace(x)
        products = (A.matvec(x) if checks.is_matrix_free(A) else A @ x for A in self._parts)
        return xp.concat([xp.reshape(xp.asarray(v), (-1,)) for v in products])

    def rmatvec(self, y: Array) -> Array:
        xp = array_api_compat.array_namespace(y)
        p = self._parts[0].shape[0]
        first, second = (
            xp.reshape(xp.asarray(A.rmatvec(v) if checks.is_matrix_free(A) else A.T @ v), (-1,))
            for A, v in zip(self._parts, (y[:p], y[p:]), strict=True)
        )
        return first + second


def stacked(A: Any, below: Any, home: Home) -> Any:
    """The result lives where A does, and is sparse if A is."""
    space = home.space
    xp = home.space.xp
    if below.shape[1] != A.shape[1]:
        raise ValueError(f"the new rows have {below.shape[1]} columns, but A has {A.shape[1]}")
    if checks.is_matrix_free(A) or checks.is_matrix_free(below):
        if space is not HOST and isinstance(below, np.ndarray):
            below = space.asarray(below)
        return _Stack(A, below)
    if not A.shape[0] and is_sparse(below):
        return placed(below, home)
    if is_sparse(A) and type(below) is type(A) and space is not HOST:
        return _joined_on_device(A, below, xp)
    is_below_here = space is HOST or not _is_on_host(below)
    if not (is_sparse(A) or (is_below_here and is_sparse(below))):
        return xp.concat(
            [A, checks.real_array("A", below, space)]
            if is_sparse(below) or (space is not HOST and isinstance(below, np.ndarray))
            else [A, below]
        )
    from scipy import sparse

    parts = [to_host(A), to_host(below)]
    for part in filter(is_sparse, parts):
        check_indices("A", "indices", part.indices, part.shape[1])
    whole = sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")
    return (
        checks.matrix("A", whole, HOST)
        if space is HOST
        else type(A if is_sparse(A) else below)(whole)
    )


def _joined_on_device(A: Any, below: Any, xp: Any) -> Any:
    A = A.tocsr()
    below = below.tocsr()
    indptr = xp.concat([A.indptr, below.indptr[1:] + A.nnz])
    parts = xp.concat([A.data, below.data]), xp.concat([A.indices, below.indices]), indptr
    return type(A)(parts, shape=(A.shape[0] + below.shape[0], A.shape[1]))


def rows_of(A: Any, positions: Array, xp: Any) -> Any:
    return A[positions] if is_sparse(A) else xp.take(A, positions, axis=0)


def _is_on_host(A: Any) -> bool:
    return isinstance(A, np.ndarray) or type(A).__module__.startswith("scipy")


def placed(A: Any, home: Home) -> Any:
    """Return a checked matrix in the place where this home keeps its own."""
    A = checks.matrix("A", A, home.space)
    if home.space is HOST or not _is_on_host(A):
        return A
    return home.space.matrix_from_host(A)
