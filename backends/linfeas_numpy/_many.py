"""A sparse matrix times many vectors. Eight lie side by side, so an entry meets one cache line."""

from collections.abc import Iterator

import numpy as np

from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.space import Array
from linfeas_numpy._kernels.compiler import EXACT, LANES, Matrix, U, add_lanes, dot_lanes, kernel
from linfeas_numpy._shares import Shares


@kernel(EXACT)
def _gather(A: Matrix, start: int, stop: int, X: Array, out: Array) -> None:
    data, indices, indptr = A
    for i in range(U(start), U(stop)):
        dot_lanes(data, indices, U(indptr[i]), U(indptr[i + U(1)]), X, out, i)


@kernel(EXACT)
def _scatter(A: Matrix, start: int, stop: int, Y: Array, out: Array) -> None:
    data, indices, indptr = A
    for i in range(U(start), U(stop)):
        used = False
        for lane in range(LANES):
            used |= Y[i, lane] != 0
        if used:
            add_lanes(data, indices, U(indptr[i]), U(indptr[i + U(1)]), Y, out, i)


def _aligned(length: int) -> Array:
    room = np.zeros((length + 1) * LANES)
    return room[-room.ctypes.data // 8 % LANES :][: length * LANES].reshape(length, LANES)


def _panels(shares: Shares, V: Array) -> Iterator[tuple[slice, Array]]:
    for first in range(0, len(V), LANES):
        poll()
        cases = slice(first, first + LANES)
        panel = _aligned(V.shape[1])
        panel[:, : len(V[cases])] = V[cases].T
        yield cases, panel


def matmat(shares: Shares, X: Array) -> Array:
    result = np.empty((len(X), shares.shape[0]))
    out = _aligned(shares.shape[0])
    for cases, panel in _panels(shares, X):
        shares.over_rows(lambda _, i, j, panel=panel: _gather(shares.matrix, i, j, panel, out))  # type: ignore[misc]
        result[cases] = out.T[: len(result[cases])]
    return result


def rmatmat(shares: Shares, Y: Array) -> Array:
    result = np.empty((len(Y), shares.shape[1]))
    for cases, panel in _panels(shares, Y):
        outs = [_aligned(shares.shape[1]) for _ in range(shares.plan(1.0)[0])]
        shares.over_rows(lambda k, i, j, v=panel, w=outs: _scatter(shares.matrix, i, j, v, w[k]))  # type: ignore[misc]
        result[cases] = sum(outs[1:], outs[0]).T[: len(result[cases])]
    return result
