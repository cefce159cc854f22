"""Where the caller's data lives, and the way there and back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import array_api_compat
import numpy as np

from linfeas_gpu._device.place.csr import is_sparse
from linfeas_gpu._device.place.space import HOST, Array, Space
from linfeas_gpu._inputs import registry
from linfeas_gpu._inputs.sparse import as_csr
from linfeas_gpu.backend import Backend


class Home(NamedTuple):
    """The backend and space of a problem's data.

    `export` turns a vector of that space into the caller's own type, for libraries whose
    arrays are solved as NumPy arrays.
    """

    backend: Backend
    space: Space
    export: Callable[[Array], Array] | None = None

    def give_back(self, vector: Array, space: Space, single: bool = False) -> Array:
        """Return a copy of a vector of `space` in the caller's array type."""
        with self.space.activate():
            if space is not self.space:
                vector = self.space.asarray(space.to_host(vector))
            xp = self.space.xp
            vector = xp.astype(vector, xp.float32 if single else xp.float64, copy=True)
        return vector if self.export is None else self.export(vector)


def home_of(sample: Any) -> Home:
    """Return the home of data like `sample`. Whatever is no array belongs to NumPy."""
    host = registry.named("numpy")
    if (own := registry.adopted(sample)) is not sample:
        return home_of(own)._replace(export=array_api_compat.array_namespace(sample).from_dlpack)
    backend = registry.owner(sample) or host
    if backend is host:
        return Home(host, HOST)
    space = backend.space(sample)
    if backend is registry.ANY_LIBRARY and (_is_for_the_host(sample) or not _has_float64(space)):
        # PyTorch shares its memory with NumPy, which has the fused sweeps; and no verdict can
        # be checked on a device without float64.
        return Home(host, HOST, lambda v: _export(space, v))
    return Home(backend, space)


def _is_for_the_host(array: Any) -> bool:
    """A sparse tensor has none of the array API, wherever it is."""
    tensor = bool(array_api_compat.is_torch_array(array))
    return tensor and (array.device.type == "cpu" or str(array.layout) != "torch.strided")


def _has_float64(space: Space) -> bool:
    return "float64" in space.xp.__array_namespace_info__().dtypes(device=space.device)


def _export(space: Space, vector: Array) -> Array:
    if vector.dtype == np.float64 and not _has_float64(space):
        return vector  # Rounding a certificate would spoil it.
    return space.xp.asarray(vector, device=space.device)


def to_host(array: Any) -> Any:
    """Return an array of any library as NumPy's or SciPy's. Other things pass unchanged."""
    if isinstance(array, np.ndarray | np.generic | list | tuple | float | int | None):
        return array
    if array_api_compat.is_torch_array(array):
        return _from_torch(array)
    if array_api_compat.is_pydata_sparse_array(array):
        if array.ndim != 2:
            return array.todense()
        if array.fill_value != 0:
            raise ValueError(f"a sparse array's fill_value must be 0; got {array.fill_value}")
        return array.asformat("coo").to_scipy_sparse()
    if type(array).__name__ in ("BCOO", "BCSR"):
        return _from_jax(array.to_bcoo() if hasattr(array, "indptr") else array)
    backend = registry.owner(array)
    there = array if backend is None else backend.to_host(array)
    # A device's sparse matrix comes back in its own format, and perhaps as SciPy's older class.
    return as_csr("A", there) if there is not array and is_sparse(there) else there


def _from_jax(matrix: Any) -> Any:
    """JAX pads with entries that lie outside the shape."""
    if matrix.ndim != 2:
        return np.asarray(matrix.todense())
    from scipy import sparse

    matrix = matrix.update_layout(n_batch=0, n_dense=0)
    places = np.asarray(matrix.indices)
    values = np.asarray(matrix.data)
    real = (places < matrix.shape).all(axis=1)
    return sparse.coo_array((values[real], places[real].T), matrix.shape)


def _from_torch(tensor: Any) -> Any:
    tensor = tensor.detach().cpu()
    if tensor.is_floating_point() and tensor.element_size() < 4:
        tensor = tensor.float()
    if str(tensor.layout) == "torch.strided":
        return tensor.numpy(force=True)
    from scipy import sparse

    if str(tensor.layout) == "torch.sparse_csr" and tensor.ndim == 2 == tensor.values().ndim + 1:
        # Set, not constructed, so that the arrays are shared and the door checks them.
        A = sparse.csr_array(tuple(tensor.shape))
        parts = tensor.values(), tensor.col_indices(), tensor.crow_indices()
        A.data, A.indices, A.indptr = (part.numpy() for part in parts)
        return A
    entries = tensor.to_sparse_coo().coalesce()
    return sparse.coo_array((entries.values().numpy(), entries.indices().numpy()), tensor.shape)
