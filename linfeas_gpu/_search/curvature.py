"""The limited-memory BFGS approximation H to the inverse of ``A^T M^k A``."""

from __future__ import annotations

from collections.abc import Callable

from linfeas_gpu._device.space import Array, Space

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
        self.P = P
        self._pairs = space.full((2 * size, n), 0.0)  # s_0, P y_0, s_1, P y_1, ...
        self._slots = space.identity(size)
        self.forget()

    def forget(self) -> None:
        self.count = 0
        self._gamma = 1.0
        self._R_inverse = self._YPY = self._D = self._space.full((self._size, self._size), 0.0)
        self._known: tuple[Array, Array] = (None, None)

    def _products(self, g: Array) -> Array:
        """Return the pairs times g. The last answer is kept, as the pairs are long to read."""
        if g is not self._known[0]:
            used = 2 * min(self.count, self._size)
            products = self._pairs[:used, :] @ g
            if used < 2 * self._size:
                unused = self._space.full(2 * self._size - used, 0.0)
                products = self._space.xp.concat([products, unused])
            self._known = g, products
        return self._known[1]

    def remember(
        self, s: Array, Py: Array, sy: float, yPy: float, before: Array, after: Array
    ) -> None:
        """Add the pair of a step s that took the gradient from `before` to `after`."""
        old = self._products(before)
        slot = self.count % self._size
        self.count += 1
        self._pairs = self._space.with_row(self._pairs, 2 * slot, s)
        self._pairs = self._space.with_row(self._pairs, 2 * slot + 1, Py)
        with_y = self._products(after) - old  # right for all but the new pair
        e = self._slots[slot, :]
        others, corner = 1 - e, e[:, None] * e
        kept = others[:, None] * others
        R_inverse = self._R_inverse * kept
        self._R_inverse = R_inverse + ((e - R_inverse @ with_y[0::2]) / sy)[:, None] * e
        border = (with_y[1::2] * others)[:, None] * e
        self._YPY = self._YPY * kept + border + border.T + yPy * corner
        self._D = self._D * kept + sy * corner
        self._gamma = sy / yPy

    def ascent(self, g: Array) -> tuple[Array, float]:
        """Return H g, as a vector and a factor."""
        xp, gamma = self._space.xp, self._gamma
        products = self._products(g)
        t = self._R_inverse @ products[0::2]
        along_S = ((self._D / gamma + self._YPY) @ t - products[1::2]) @ self._R_inverse
        weights = xp.reshape(xp.stack([along_S, -t], axis=1), (-1,))
        used = 2 * min(self.count, self._size)
        direction = weights[:used] @ self._pairs[:used, :]
        direction += g if self.P is None else self.P(g)
        return direction, gamma
