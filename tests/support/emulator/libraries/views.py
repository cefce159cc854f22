"""NumPy's views of what the libraries are given: addresses, sizes and codes for types."""

import ctypes

import numpy as np

VALUE_TYPES = {0: np.float32, 1: np.float64}
INDEX_TYPES = {2: np.int32, 3: np.int64}


def vector(address, size, dtype=np.int32):
    if not size:
        return np.empty(0, dtype)
    memory = (ctypes.c_char * (size * np.dtype(dtype).itemsize)).from_address(address)
    return np.frombuffer(memory, dtype)


def matrix(address, rows, columns, leading, dtype, transposed=False):
    """The matrix is stored by columns. Its shape is that after any transposition."""
    if transposed:
        return matrix(address, columns, rows, leading, dtype).T
    if leading < max(1, rows):
        raise RuntimeError(f"invalid value: a leading dimension of {leading} for {rows} rows")
    entries = vector(address, max(0, leading * (columns - 1) + rows), dtype)
    strides = entries.itemsize, entries.itemsize * leading
    return np.lib.stride_tricks.as_strided(entries, (rows, columns), strides)


def addresses(address, count):
    return vector(address, count, np.int64).tolist()


def accumulate(target, product, alpha, beta):
    """Where beta is zero the target is not read, so it may hold NaN."""
    alpha, beta = (vector(address, 1, target.dtype)[0] for address in (alpha, beta))
    target[...] = alpha * product + (beta * target if beta else 0)
