"""A dense Gram matrix from a long sparse matrix with short rows, in one pass over it."""

from linfeas_gpu.backend import Array
from linfeas_numpy._kernels.compiler import EXACT, U, kernel

_TILE = 32


@kernel(EXACT)
def add_outer_products(
    indptr: Array, indices: Array, data: Array, scale: Array, gram: Array
) -> None:
    """Fill a zero matrix with the sum of the scaled rows' outer products.

    Nearly every addition misses the cache, so only one triangle is summed, and then mirrored.
    """
    for i in range(U(len(scale))):
        start, stop, weight = U(indptr[i]), U(indptr[i + U(1)]), scale[i] * scale[i]
        for j in range(start, stop):
            for k in range(start, j + U(1)):
                low, high = min(indices[j], indices[k]), max(indices[j], indices[k])
                gram[U(high), U(low)] += weight * data[j] * data[k]
    for first in range(0, len(gram), _TILE):
        for column in range(len(gram)):
            for row in range(max(first, column), min(first + _TILE, len(gram))):
                gram[column, row] = gram[row, column]
