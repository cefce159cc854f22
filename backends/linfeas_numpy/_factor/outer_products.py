"""A dense Gram matrix from a long sparse matrix with short rows, in one pass over it."""

from linfeas_gpu._device.place.space import Array
from linfeas_numpy._kernels.compiler import EXACT, U, kernel


@kernel(EXACT)
def add_outer_products(
    indptr: Array, indices: Array, data: Array, scale: Array, gram: Array
) -> None:
    """Add the outer product of each scaled row with itself. One triangle would be no faster."""
    for i in range(U(len(scale))):
        start = U(indptr[i])
        stop = U(indptr[i + U(1)])
        weight = scale[i] * scale[i]
        for j in range(start, stop):
            line = gram[U(indices[j])]
            factor = weight * data[j]
            for k in range(start, stop):
                line[U(indices[k])] += factor * data[k]
