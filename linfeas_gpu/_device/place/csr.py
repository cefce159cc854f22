"""CSR arrays as the door and the backends both handle them."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array


def csr_view(data: Array, indices: Array, indptr: Array, shape: tuple[int, int]) -> Any:
    """Wrap CSR arrays read-only. SciPy's constructor would scan them and might copy them."""
    from scipy import sparse

    narrow = indices.dtype == indptr.dtype == np.int32
    index = np.int32 if narrow or (indices.dtype == np.int32 and len(data) < 2**31) else np.int64
    A = sparse.csr_array(shape, dtype=data.dtype)
    A.data = read_only(np.ascontiguousarray(data))
    A.indices = read_only(np.ascontiguousarray(indices, index))
    A.indptr = read_only(np.ascontiguousarray(indptr, index))
    return A


def compressed(dense: Array) -> Any:
    """Return the parts of a host matrix's CSR form, without importing SciPy."""
    rows, columns = np.nonzero(dense)
    indptr = np.searchsorted(rows, np.arange(len(dense) + 1))
    return SimpleNamespace(
        data=dense[rows, columns], indices=columns, indptr=indptr, shape=dense.shape
    )


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def is_sparse(A: Any) -> bool:
    return hasattr(A, "tocsr")


def check_indices(name: str, field: str, indices: Array, size: int) -> None:
    if len(indices) and (indices.min() < 0 or indices.max() >= size):
        k = int(((indices < 0) | (indices >= size)).argmax())
        raise ValueError(
            f"{name} is corrupt: {field}[{k}] is {int(indices[k])}, outside 0..{size - 1}"
        )
