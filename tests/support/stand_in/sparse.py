"""The stand-in's sparse matrices."""

import numpy as np
from scipy import sparse

from support.stand_in.device import asarray, ndarray, state, unwrap, wrap

_NAME = "cupyx.scipy.sparse.csr_matrix"


class csr_matrix:
    format = "csr"

    def __init__(self, source, shape=None):
        state.used[_NAME].update(["shape"])
        if sparse.issparse(source):
            source = source.asformat(self.format)
            source, shape = (
                tuple(map(asarray, (source.data, source.indices, source.indptr))),
                source.shape,
            )
        if not all(isinstance(part, ndarray) for part in source):
            raise ValueError("data, indices, and indptr must be 1-D cupy arrays")
        if source[0].dtype.kind in "iu":
            raise ValueError("Only bool, float32, float64, complex64 and complex128 are supported")
        state.counts["syncs"] += 1  # CuPy reads the ends of indptr.
        (self.data, self.indices, self.indptr), self.shape = source, shape

    def __getattribute__(self, name):
        found = object.__getattribute__(self, name)
        if not name.startswith("_"):
            state.used[f"{_NAME}.{name}"]
        return found

    dtype = property(lambda self: self.data.dtype)
    nnz = property(lambda self: self.data.size)

    def _scipy(self):
        arrays = unwrap((self.data, self.indices, self.indptr))
        return getattr(sparse, f"{self.format}_array")(arrays, self.shape, copy=True)

    @classmethod
    def _of(cls, host):
        matrix = cls.__new__(cls)
        matrix.data, matrix.indices, matrix.indptr = map(
            wrap, (host.data, host.indices, host.indptr)
        )
        matrix.shape = host.shape
        return matrix

    def sum_duplicates(self):
        host = self._scipy()
        if not host.has_canonical_format:
            host.sum_duplicates()
            vars(self).update(vars(self._of(host)))

    def __matmul__(self, vector):
        self.sum_duplicates()
        state.launch()
        return wrap(self._scipy() @ unwrap(vector))

    @property
    def T(self):
        other = csc_matrix if self.format == "csr" else csr_matrix
        return other._of(self._scipy().T)

    def __getitem__(self, rows):
        state.counts["syncs"] += 1
        return self._of(self._scipy()[rows])

    def toarray(self):
        state.launch()
        return wrap(self._scipy().toarray())

    def copy(self):
        return self._of(self._scipy())

    def astype(self, dtype):
        return self._of(self._scipy().astype(dtype))

    def tocsr(self):
        self.sum_duplicates()
        return csr_matrix._of(self._scipy().tocsr())

    def get(self):
        state.download(np.inf)
        return self._scipy()


class csc_matrix(csr_matrix):
    format = "csc"


def issparse(value):
    state.used["cupyx.scipy.sparse.issparse"]
    return isinstance(value, csr_matrix)
