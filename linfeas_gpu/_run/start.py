"""`x0` as an earlier answer."""

from typing import Any, NamedTuple

from linfeas_gpu._device.place.space import Array, Space
from linfeas_gpu._inputs import checks
from linfeas_gpu._records.fit import LeastSquaresResult
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.result import Result


class Earlier(NamedTuple):
    """A point that was reached for a similar problem, and any weights that its rows had."""

    x: Any
    y: Any = None

    def weights(self, p: int, space: Space) -> Array | None:
        """Rows that have been added since get none."""
        if self.y is None:
            return None
        y = checks.real_array("x0's multipliers", self.y, space)
        return None if y.shape[0] > p else space.xp.concat([y, space.full(p - y.shape[0], 0.0)])


def earlier_of(x0: Any) -> Earlier | None:
    if isinstance(x0, Optimum) and x0.multipliers is not None:
        return Earlier(x0.x, x0.multipliers)
    if isinstance(x0, Result | Optimum):
        return Earlier(x0.x, x0.certificate)
    if isinstance(x0, LeastSquaresResult):
        return Earlier(x0.x)
    return x0 if isinstance(x0, Earlier) else None
