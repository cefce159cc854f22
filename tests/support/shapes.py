"""Small systems with very many rows, stored and as functions that find the violated ones."""

import itertools

import numpy as np
from scipy import sparse


def triangles(points):
    """The rows ``d_ij - d_ik - d_kj <= 0`` on the pairs of so many points."""
    pair = np.zeros((points, points), int)
    pair[np.triu_indices(points, 1)] = np.arange(points * (points - 1) // 2)
    pair += pair.T
    i, j, k = np.array(list(itertools.combinations(range(points), 3))).T
    sides = np.c_[pair[i, j], pair[i, k], pair[j, k]]
    columns = np.concatenate([np.roll(sides, turn, axis=1) for turn in range(3)])
    data = np.tile([1.0, -1, -1], len(columns))
    return sparse.csr_array((data, columns.ravel(), 3 * np.arange(len(columns) + 1)))


def finder(A, b, most=None, put=lambda rows: rows, get=np.asarray):
    """Return a function for `lazy=` that gives the worst rows of ``A x <= b``."""
    b = np.broadcast_to(np.asarray(b, float), A.shape[0])

    def violated(x):
        excess = A @ get(x) - b
        worst = np.argsort(-excess)[: np.count_nonzero(excess > 1e-9)][:most]
        return (put(A[worst]), None, put(b[worst])) if len(worst) else None

    return violated
