"""cuSPARSE. A descriptor is the key of a view in `described`."""

import itertools

import numpy as np
from scipy import sparse

from support.emulator.libraries.views import INDEX_TYPES, VALUE_TYPES, accumulate, matrix, vector

described = {}
_keys = itertools.count(1)


def _descriptor(view):
    described[key := next(_keys)] = view
    return key


def _csr(m, n, entries, indptr, indices, data, pointer_type, index_type, base, kind):
    A = sparse.csr_array((m, n), dtype=VALUE_TYPES[kind])
    A.data = vector(data, entries, VALUE_TYPES[kind])
    A.indices = vector(indices, entries, INDEX_TYPES[index_type])
    A.indptr = vector(indptr, m + 1, INDEX_TYPES[pointer_type])
    if entries and not (A.indices.min() >= 0 and A.indices.max() < n and A.indptr[-1] <= entries):
        raise RuntimeError("an illegal memory access in cuSPARSE")
    return A


def spMV(handle, transposed, alpha, a, x, beta, y, *rest):
    A = described[a].T if transposed else described[a]
    if A.dtype != described[x].dtype:
        raise RuntimeError("not supported: a product of mixed types")
    accumulate(described[y], A @ described[x], alpha, beta)


def spMM(handle, a_transposed, b_transposed, alpha, a, b, beta, c, *rest):
    A = described[a].T if a_transposed else described[a]
    B = described[b].T if b_transposed else described[b]
    accumulate(described[c], A @ B, alpha, beta)


def csr2cscEx2(handle, m, n, entries, data, indptr, indices, *targets):
    new_data, new_indptr, new_indices, kind = targets[:4]
    A = _csr(m, n, entries, indptr, indices, data, 2, 2, 0, kind).tocsc()
    vector(new_data, entries, A.dtype)[:] = A.data
    vector(new_indptr, n + 1)[:] = A.indptr
    vector(new_indices, entries)[:] = A.indices


def _row_of_each_entry(indptr, m):
    return np.repeat(np.arange(m), np.diff(vector(indptr, m + 1)))


def _sort(major, minor, *carried):
    order = np.lexsort((minor, major))
    for each in (major, minor, *carried):
        each[:] = each[order]


def xcoosortByRow(handle, m, n, entries, rows, columns, permutation, work):
    _sort(*(vector(each, entries) for each in (rows, columns, permutation)))


def xcoosortByColumn(handle, m, n, entries, rows, columns, permutation, work):
    _sort(*(vector(each, entries) for each in (columns, rows, permutation)))


def xcsrsort(handle, m, n, entries, descriptor, indptr, indices, permutation, work):
    _sort(_row_of_each_entry(indptr, m), vector(indices, entries), vector(permutation, entries))


def xcscsort(handle, m, n, *rest):
    xcsrsort(handle, n, m, *rest)


def xcoo2csr(handle, rows, entries, m, indptr, base):
    vector(indptr, m + 1)[:] = np.searchsorted(vector(rows, entries), np.arange(m + 1))


def xcsr2coo(handle, indptr, entries, m, rows, base):
    vector(rows, entries)[:] = _row_of_each_entry(indptr, m)


def createIdentityPermutation(handle, size, permutation):
    vector(permutation, size)[:] = np.arange(size)


def gather(handle, dense, compressed):
    indices, values = described[compressed]
    values[:] = described[dense][indices]


_WORK = (spMV, spMM, csr2cscEx2, xcoosortByRow, xcoosortByColumn, xcsrsort, xcscsort)
_WORK += (xcoo2csr, xcsr2coo, createIdentityPermutation, gather)
CUSPARSE = {function.__name__: function for function in _WORK}
DESCRIPTORS = {
    "createCsr": lambda *arguments: _descriptor(_csr(*arguments)),
    "createDnVec": lambda size, data, kind: _descriptor(vector(data, size, VALUE_TYPES[kind])),
    "createDnMat": lambda m, n, leading, data, kind, order: _descriptor(
        matrix(data, m, n, leading, VALUE_TYPES[kind])
    ),
    "createSpVec": lambda size, entries, indices, data, index_type, base, kind: _descriptor(
        (
            vector(indices, entries, INDEX_TYPES[index_type]),
            vector(data, entries, VALUE_TYPES[kind]),
        )
    ),
    **dict.fromkeys(
        ("destroySpMat", "destroyDnVec", "destroyDnMat", "destroySpVec"), described.pop
    ),
}
