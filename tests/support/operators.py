"""Matrix-free systems whose products are counted."""

import numpy as np
from scipy.sparse.linalg import LinearOperator


class Counted(LinearOperator):
    def __init__(self, A):
        super().__init__(A.dtype, A.shape)
        self._A = A
        self.products = 0

    def _matvec(self, x):
        self.products += 1
        return self._A @ x.ravel()

    def _rmatvec(self, y):
        self.products += 1
        return self._A.T @ y.ravel()


def tangents(p=40_000, n=4, seed=0):
    """Unit rows in all directions. With sides of 1, the solutions are nearly the unit ball."""
    A = np.random.default_rng(seed).normal(size=(p, n))
    return A / np.linalg.norm(A, axis=1, keepdims=True)
