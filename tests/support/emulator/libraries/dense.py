"""cuBLAS and cuSOLVER. A function that takes a dtype stands for its s and d forms."""

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from support.emulator.libraries.views import VALUE_TYPES, accumulate, addresses, matrix, vector

_LOWER = 0


def gemm(dtype, handle, a_t, b_t, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc):
    product = matrix(a, m, k, lda, dtype, a_t) @ matrix(b, k, n, ldb, dtype, b_t)
    accumulate(matrix(c, m, n, ldc, dtype), product, alpha, beta)


def gemmEx(handle, a_t, b_t, m, n, k, alpha, a, kind, lda, b, _, ldb, beta, c, __, ldc, *rest):
    gemm(VALUE_TYPES[kind], handle, a_t, b_t, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)


def gemmStridedBatchedEx(*arguments):
    *start, a, kind, lda, a_step, b, _, ldb, b_step, beta, c, _, ldc, c_step, count = arguments[:21]
    dtype = np.dtype(VALUE_TYPES[kind])
    for size in range(0, count * dtype.itemsize, dtype.itemsize):
        factors = a + size * a_step, lda, b + size * b_step, ldb
        gemm(dtype, *start, *factors, beta, c + size * c_step, ldc)


def gemmBatched(dtype, *arguments):
    *start, a, lda, b, ldb, beta, c, ldc, count = arguments
    for one_a, one_b, one_c in zip(*(addresses(each, count) for each in (a, b, c)), strict=True):
        gemm(dtype, *start, one_a, lda, one_b, ldb, beta, one_c, ldc)


def geam(dtype, handle, a_t, b_t, m, n, alpha, a, lda, beta, b, ldb, c, ldc):
    """CuPy uses it only to change a layout, with beta zero."""
    assert not vector(beta, 1, dtype)[0]
    accumulate(matrix(c, m, n, ldc, dtype), matrix(a, m, n, lda, dtype, a_t), alpha, beta)


def trsm(dtype, handle, side, fill, transposed, unit, m, n, alpha, a, lda, b, ldb):
    B = matrix(b, m, n, ldb, dtype)
    solve = get_blas_funcs("trsm", dtype=dtype)
    factor = vector(alpha, 1, dtype)[0]
    B[...] = solve(factor, matrix(a, m, m, lda, dtype), B, side, fill == _LOWER, transposed, unit)


def potrf(dtype, handle, fill, n, a, lda, work, size, info):
    A = matrix(a, n, n, lda, dtype)
    A[...], vector(info, 1)[0] = get_lapack_funcs("potrf", dtype=dtype)(A, fill == _LOWER, False)


def getrf(dtype, handle, m, n, a, lda, work, pivots, info):
    A = matrix(a, m, n, lda, dtype)
    A[...], rows, vector(info, 1)[0] = get_lapack_funcs("getrf", dtype=dtype)(A)
    vector(pivots, len(rows))[:] = rows + 1


def getrs(dtype, handle, transposed, n, k, a, lda, pivots, b, ldb, info):
    B = matrix(b, n, k, ldb, dtype)
    factors = matrix(a, n, n, lda, dtype), vector(pivots, n) - 1
    B[...], vector(info, 1)[0] = get_lapack_funcs("getrs", dtype=dtype)(*factors, B, transposed)


def getrfBatched(dtype, handle, n, a, lda, pivots, info, count):
    for case, one in enumerate(addresses(a, count)):
        getrf(dtype, handle, n, n, one, lda, None, pivots + 4 * n * case, info + 4 * case)


def getrsBatched(dtype, handle, transposed, n, k, a, lda, pivots, b, ldb, info, count):
    for case, (one_a, one_b) in enumerate(
        zip(addresses(a, count), addresses(b, count), strict=True)
    ):
        getrs(dtype, handle, transposed, n, k, one_a, lda, pivots + 4 * n * case, one_b, ldb, info)


def getriBatched(dtype, handle, n, a, lda, pivots, c, ldc, info, count):
    for inverse in addresses(c, count):
        matrix(inverse, n, n, ldc, dtype)[...] = np.eye(n)
    getrsBatched(dtype, handle, False, n, n, a, lda, pivots, c, ldc, info, count)


def geqrf(dtype, handle, m, n, a, lda, tau, work, size, info):
    A = matrix(a, m, n, lda, dtype)
    scales = vector(tau, min(m, n), dtype)
    A[...], scales[:], _, vector(info, 1)[0] = get_lapack_funcs("geqrf", dtype=dtype)(A)


def orgqr(dtype, handle, m, n, k, a, lda, tau, work, size, info):
    A = matrix(a, m, n, lda, dtype)
    A[...], _, vector(info, 1)[0] = get_lapack_funcs("orgqr", dtype=dtype)(A, vector(tau, k, dtype))


def gesvd(dtype, handle, u_job, v_job, m, n, a, lda, s, u, ldu, vt, ldvt, work, size, more, info):
    if m < n:
        raise RuntimeError("invalid value: cuSOLVER's gesvd takes no wide matrix")
    decompose = get_lapack_funcs("gesvd", dtype=dtype)
    found = decompose(matrix(a, m, n, lda, dtype), True, chr(u_job) == "A")
    U, vector(s, n, dtype)[:], Vt, vector(info, 1)[0] = found
    for job, factor, place in ((u_job, U, (u, ldu)), (v_job, Vt, (vt, ldvt))):
        if chr(job) != "N":
            address, leading = (a, lda) if chr(job) == "O" else place
            matrix(address, *factor.shape, leading, dtype)[...] = factor


def _typed(*functions):
    return {
        letter + function.__name__: lambda *arguments, f=function, t=dtype: f(t, *arguments)
        for function in functions
        for letter, dtype in (("s", np.float32), ("d", np.float64))
    }


CUBLAS = _typed(geam, gemm, gemmBatched, trsm, getrfBatched, getrsBatched, getriBatched)
CUBLAS |= {"gemmEx": gemmEx, "sgemmEx": gemmEx, "gemmStridedBatchedEx": gemmStridedBatchedEx}
CUSOLVER = _typed(potrf, getrf, getrs, geqrf, orgqr, gesvd)
