"""The limited-memory BFGS approximation H to the inverse of ``A^T M^k A``."""

from __future__ import annotations

from collections.abc import Callable

from linfeas_gpu._space import Array, Space

Preconditioner = Callable[[Array], Array]


class Curvature:
    """H in the compact form of Byrd, Nocedal and Schnabel: matrix products, and no loop.

    With steps S and gradient changes Y as rows, R the triangle of ``s_i . y_j`` for i no later
    than j, D its diagonal and ``H_0 = gamma P``::

        t = R^-1 S g
        H g = gamma P g + S^T R^-T ((D + gamma Y P Y^T) t - gamma Y P g) - gamma P Y^T t

    Pairs live in a ring, and R's inverse is updated rather than R solved with: dropping the
    oldest pair drops its row and column of the inverse too.
    """

    def __init__(self, space: Space, n: int, size: int, P: Preconditioner | None = None) -> None:
        self._space, self._size = space, size
        self.P: Preconditioner = P or (lambda v: v)
        self._pairs = space.full((2 * size, n), 0.0)  # s_0, P y_0, s_1, P y_1, ...
        self._slots = space.identity(size)
        self.forget()

    def forget(self) -> None:
        self.count = 0
        self._gamma = 1.0
        self._R_inverse = self._YPY = self._D = self._space.full((self._size, self._size), 0.0)

    def _products(self, v: Array) -> tuple[Array, Array]:
        """Return S v and Y P v, reading only the pairs that exist."""
        used = 2 * min(self.count, self._size)
        products = self._pairs[:used, :] @ v
        if used < 2 * self._size:
            products = self._space.xp.concat([products, self._space.full(2 * self._size - used, 0.0)])
        return products[0::2], products[1::2]

    def remember(self, s: Array, y: Array, Py: Array, sy: float, yPy: float) -> None:
        slot = self.count % self._size
        self.count += 1
        self._pairs = self._space.with_row(self._pairs, 2 * slot, s)
        self._pairs = self._space.with_row(self._pairs, 2 * slot + 1, Py)
        Sy, YPy = self._products(y)
        e = self._slots[slot, :]
        others = 1 - e
        kept = others[:, None] * others
        R_inverse = self._R_inverse * kept
        self._R_inverse = R_inverse + ((e - R_inverse @ Sy) / sy)[:, None] * e
        self._YPY = self._YPY * kept + (YPy * others)[:, None] * e + e[:, None] * YPy
        self._D = self._D * kept + sy * e[:, None] * e
        self._gamma = sy / yPy

    def descent(self, g: Array) -> Array:
        """Return -H g."""
        xp, gamma = self._space.xp, self._gamma
        Sg, YPg = self._products(g)
        t = self._R_inverse @ Sg
        along_S = (gamma * YPg - (self._D + gamma * self._YPY) @ t) @ self._R_inverse
        weights = xp.reshape(xp.stack([along_S, gamma * t], axis=1), (-1,))
        used = 2 * min(self.count, self._size)
        return weights[:used] @ self._pairs[:used, :] - gamma * self.P(g)
