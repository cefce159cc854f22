"""The protocol between the core and its backends: all that a backend needs to import.

A package offers a `Backend` instance under the entry-point group ``linfeas_gpu.backends``.

"""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from linfeas_gpu._device.matrix.operator import NewtonSolver, Operator
from linfeas_gpu._device.matrix.sweep import Rows, Sweep, Sweeper
from linfeas_gpu._device.operators.dense import DenseOperator
from linfeas_gpu._device.place.rates import Rates
from linfeas_gpu._device.place.space import Space

__all__ = [
    "Backend",
    "DenseOperator",
    "NewtonSolver",
    "Operator",
    "Rates",
    "Rows",
    "Space",
    "Sweep",
    "Sweeper",
]


class Backend(ABC):
    """An array library, and the operators for its matrices.

    Attributes
    ----------
    name
        What users pass as ``backend=``; the same as the entry point's name.
    accelerator
        Whether ``backend="auto"`` should move large host problems here.
    rates
        What work costs on an accelerator, by which ``"auto"`` tells whether a move would pay.
    """

    name: str
    accelerator = False
    rates = Rates(entry=0.0, element=0.0, launch=1e-5, wait=2e-5, byte=1e-10)

    def unavailable(self) -> str | None:
        """Say why this backend cannot run here and what to do about it, or return None."""
        return None

    @abstractmethod
    def owns(self, array: Any) -> bool:
        """Tell whether a dense or sparse array is this backend's. Import nothing heavy here."""

    @abstractmethod
    def space(self, array: Any = None, local_rank: int | None = None) -> Space:
        """Return the space of an array that this backend owns, or else its default space.

        `local_rank` numbers the MPI processes on this machine, for sharing out its devices.
        """

    @abstractmethod
    def operator(self, A: Any, space: Space) -> Operator:
        """Wrap a float32 or float64 matrix: this backend's own, a NumPy array or SciPy's CSR."""

    def _adopted(self, array: Any) -> Any:
        """Return another library's array as one of this backend's, if that needs no transfer."""
        return None

    def _described(self) -> str:
        """Say what this backend runs on, for a bug report."""
        return "available"

    @contextlib.contextmanager
    def _compiling(self) -> Iterator[str | None]:
        """Compile all code at its first use, meanwhile. Yield where it is kept, if there is any."""
        yield None

    def _obstacle(self, A: Any, local_rank: int | None) -> str | None:
        """Say why ``backend="auto"`` should not move this host matrix here after all."""
        return None

    def to_host(self, A: Any) -> Any:
        """Return one of this backend's matrices as a NumPy array or one of SciPy's sparse ones."""
        return self.space(A).to_host(A)
