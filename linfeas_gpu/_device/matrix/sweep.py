"""The sweep: one pass over A that gives everything a step rule needs to know about a point.

With d_i the signed distance from x to row i (zero if the row holds) and masses m_i, the
proximity function is ``f(x) = 1/2 sum m_i d_i^2``. In the paper's terms ``2 f = <d, r>`` and
the gradient is ``-A^T M^k r``, for ``M = diag(m_i / ||a_i||^2)``.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

from linfeas_gpu._device.place.space import Array, Space


class Products(Protocol):
    """What a sweep needs of an `Operator`."""

    space: Space

    def matvec(self, x: Array) -> Array: ...

    def rmatvec(self, y: Array) -> Array: ...


class Rows(NamedTuple):
    """One float64 value a row for each field. `masses` is None when all are 1."""

    lower: Array
    upper: Array
    inverse_norms: Array
    masses: Array | None = None


class Sweep(NamedTuple):
    """What a sweep found. The scalars are 0-d arrays that have not left the device."""

    gradient: Array
    squares: Array  # 2 f
    mass: Array  # of the violated rows
    count: Array  # of the violated rows
    distance: Array  # phi, the largest |d_i|


def signed_distances(operator: Products, rows: Rows, x: Array) -> Array:
    """Return d: positive past a row's upper side, negative past its lower side."""
    activity = operator.matvec(x)
    return (activity - operator.space.clip(activity, rows.lower, rows.upper)) * rows.inverse_norms


def run_length(rows: int, entries: int, entries_per_run: int = 16384) -> int:
    """Return how many neighbouring rows go together into a block."""
    return max(2, min(rows, entries_per_run * rows // max(1, entries)))


class Sweeper:
    """The sweep, written once on an operator's products. Fused sweeps subclass it.

    A subclass that can pass over some of the rows for a matching part of the cost sets
    `partial`, and implements `block`, `narrow` and `widen`.
    """

    partial = False

    def __init__(self, operator: Products, rows: Rows) -> None:
        self.operator = operator
        self.rows = rows

    def sweep(self, x: Array) -> Sweep:
        """Sweep the working set, which is every row until `narrow` is called."""
        space = self.operator.space
        rows = self.rows
        distances = signed_distances(self.operator, rows, x)
        violated = distances != 0
        count = space.count(violated)
        if rows.masses is None:
            weighted = distances
            mass = count
        else:
            weighted = distances * rows.masses
            mass = space.xp.sum(space.xp.where(violated, rows.masses, 0.0))
        gradient = self.operator.rmatvec(weighted * rows.inverse_norms)
        return Sweep(gradient, weighted @ distances, mass, count, space.largest(abs(distances)))

    def block(self, x: Array, index: int, count: int) -> Sweep:
        """Sweep one of `count` blocks, each spread evenly over the rows."""
        raise NotImplementedError

    def narrow(self, reach: float) -> int:
        """Keep the rows that had less slack than `reach` when they were last swept; count them."""
        raise NotImplementedError

    def widen(self) -> None:
        """Make every row part of the working set again."""
