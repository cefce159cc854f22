"""The stand-in's sparse matrices. They have the real ones' ways to a dense copy, which fail."""

import numpy as np
import pytest
from scipy import sparse

from support.stand_in.device import asarray, ndarray, state, unwrap, wrap

_COMPRESSED = ("data", "indices", "indptr")
_PARTS = {
    "csr": _COMPRESSED,
    "csc": _COMPRESSED,
    "coo": ("data", "row", "col"),
    "dia": ("data", "offsets"),
}


def _dense_copy(*_):
    pytest.fail("a sparse matrix was asked for a dense copy")


class _Sparse:
    def __init__(self, source, shape=None):
        state.used[self._name].update(["shape"])
        if sparse.issparse(source):
            host = source.asformat(self.format)
            source, shape = (
                [asarray(getattr(host, part)) for part in _PARTS[self.format]],
                host.shape,
            )
        if not all(isinstance(part, ndarray) for part in source):
            raise ValueError("data, indices, and indptr must be 1-D cupy arrays")
        if source[0].dtype.kind in "iu":
            raise ValueError("Only bool, float32, float64, complex64 and complex128 are supported")
        state.counts["syncs"] += 1  # CuPy reads the ends of indptr.
        vars(self).update(zip(_PARTS[self.format], source, strict=True), shape=shape)

    def __getattribute__(self, name):
        found = object.__getattribute__(self, name)
        if not name.startswith("_"):
            state.used[f"{self._name}.{name}"]
        return found

    dtype = property(lambda self: self.data.dtype)
    nnz = size = property(lambda self: self.data.size)
    ndim = 2
    toarray = todense = _dense_copy

    def _scipy(self):
        data, *rest = unwrap([vars(self)[part] for part in _PARTS[self.format]])
        parts = (data, tuple(rest)) if self.format == "coo" else (data, *rest)
        return getattr(sparse, f"{self.format}_array")(parts, shape=self.shape, copy=True)

    def _of(self, host):
        kind = CLASSES[f"{host.format}_{type(self).__name__[4:]}"]
        matrix = kind.__new__(kind)
        parts = {part: wrap(np.asarray(getattr(host, part))) for part in _PARTS[host.format]}
        vars(matrix).update(parts, shape=host.shape)
        return matrix

    def _merge(self):
        host = self._scipy()
        if not getattr(host, "has_canonical_format", True):
            host.sum_duplicates()
            vars(self).update(vars(self._of(host)))

    def sum_duplicates(self):
        self._merge()

    def __matmul__(self, vector):
        self._merge()  # in the caller's object, as CuPy does
        state.launch()
        host = self._scipy()
        host.data[abs(host.data) < np.finfo(host.dtype).tiny * (host.dtype != vector.dtype)] = 0
        return wrap(host @ unwrap(vector))

    @property
    def T(self):
        return self._of(self._scipy().T)

    def copy(self):
        return self._of(self._scipy())

    def astype(self, dtype):
        return self._of(self._scipy().astype(dtype))

    def tocsr(self):
        self._merge()
        return self._of(self._scipy().tocsr())

    def get(self):
        state.download(np.inf)
        return self._scipy()


def _kind(name):
    members = {"format": name[:3], "_name": f"cupyx.scipy.sparse.{name}"}
    return type(
        name, (_Sparse,), members | ({"A": property(_dense_copy)} if "matrix" in name else {})
    )


CLASSES = {name: _kind(name) for f in _PARTS for name in (f"{f}_matrix", f"{f}_array")}


def issparse(value):
    state.used["cupyx.scipy.sparse.issparse"]
    return isinstance(value, _Sparse)
