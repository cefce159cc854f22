"""The limited-memory BFGS approximation H to the inverse of ``A^T M^k A``."""

from __future__ import annotations

from collections.abc import Callable

from linfeas_gpu._device.place.space import HOST, Array

Preconditioner = Callable[[Array], Array]


class Curvature:
    """H in the compact form of Byrd, Nocedal and Schnabel. Its small matrices are on the host.

    With steps S and gradient changes Y as rows, R the triangle of ``s_i . y_j`` for i no later
    than j, D its diagonal and ``H_0 = gamma P``::

        t = R^-1 S g
        H g = gamma P g + S^T R^-T ((D + gamma Y P Y^T) t - gamma Y P g) - gamma P Y^T t

    The pairs themselves are in a `Memory`; all that is needed of them is their products with g.
    They live in a ring, and R's inverse is updated rather than R solved with: dropping the
    oldest pair drops its row and column of the inverse too.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self.forget()

    def forget(self) -> None:
        self.count = 0
        self._gamma = 1.0
        self._R_inverse, self._YPY = (HOST.full((self._size, self._size), 0.0) for _ in range(2))
        self._D, self._products = HOST.full(self._size, 0.0), HOST.full(2 * self._size, 0.0)

    @property
    def used(self) -> int:
        """How many rows of the ring hold pairs."""
        return 2 * min(self.count, self._size)

    def moved(self, products: list[float]) -> None:
        """Note the pairs' products with a new gradient."""
        self._products[: len(products)] = products

    def remember(self, sy: float, yPy: float, own: list[float], products: list[float]) -> int:
        """Add a step's pair, given its and the others' products with the new g. Return its slot."""
        before = self._products.copy()
        slot = self.count % self._size
        self.moved(products)
        with_y = self._products - before
        R_inverse = self._R_inverse
        YPY = self._YPY
        R_inverse[slot, :] = R_inverse[:, slot] = 0.0
        R_inverse[:, slot] = R_inverse @ with_y[0::2] / -sy
        R_inverse[slot, slot] = 1 / sy
        YPY[slot, :] = YPY[:, slot] = with_y[1::2]
        YPY[slot, slot] = yPy
        self._D[slot] = sy
        self._products[2 * slot : 2 * slot + 2] = own
        self.count = self.count + 1
        self._gamma = sy / yPy
        return slot

    def ascent(self) -> tuple[list[float], float]:
        """Return H g: the pairs' weights, to be added to P g, and a factor for the sum."""
        t = self._R_inverse @ self._products[0::2]
        weights = HOST.full(2 * self._size, 0.0)
        weights[0::2] = (
            self._D * t / self._gamma + self._YPY @ t - self._products[1::2]
        ) @ self._R_inverse
        weights[1::2] = -t
        return weights[: self.used].tolist(), self._gamma
