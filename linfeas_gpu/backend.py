"""The protocol between the core and its backends: all that a backend needs to import.

A package offers a `Backend` instance under the entry-point group ``linfeas_gpu.backends``.

The names in `__all__` are public. The others serve the two backends that ship with the core, and
may change in any release.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from linfeas_gpu._device.box import Box as Box
from linfeas_gpu._device.box import Memory as Memory
from linfeas_gpu._device.box import Secant as Secant
from linfeas_gpu._device.cholesky import DenseNewtonSolver as DenseNewtonSolver
from linfeas_gpu._device.cores import core_share as core_share
from linfeas_gpu._device.csr import check_indices as check_indices
from linfeas_gpu._device.csr import csr_view as csr_view
from linfeas_gpu._device.csr import is_sparse as is_sparse
from linfeas_gpu._device.csr import read_only as read_only
from linfeas_gpu._device.dense import DenseOperator
from linfeas_gpu._device.dual_step import DualRows as DualRows
from linfeas_gpu._device.dual_step import DualStep as DualStep
from linfeas_gpu._device.dual_step import Pulled as Pulled
from linfeas_gpu._device.dual_step import halpern_dual as halpern_dual
from linfeas_gpu._device.fusion import Formula as Formula
from linfeas_gpu._device.fusion import Fuser as Fuser
from linfeas_gpu._device.fusion import Program as Program
from linfeas_gpu._device.fusion import flattened as flattened
from linfeas_gpu._device.fusion import traced as traced
from linfeas_gpu._device.kept import remembered as remembered
from linfeas_gpu._device.operator import NewtonSolve as NewtonSolve
from linfeas_gpu._device.operator import NewtonSolver, Operator
from linfeas_gpu._device.operator import Projector as Projector
from linfeas_gpu._device.operator import RowByRow as RowByRow
from linfeas_gpu._device.propagator import FAR as FAR
from linfeas_gpu._device.propagator import GAIN as GAIN
from linfeas_gpu._device.propagator import ROUNDING as ROUNDING
from linfeas_gpu._device.propagator import Propagator as Propagator
from linfeas_gpu._device.rates import Rates
from linfeas_gpu._device.space import HOST as HOST
from linfeas_gpu._device.space import Array as Array
from linfeas_gpu._device.space import Space
from linfeas_gpu._device.sweep import Rows, Sweep, Sweeper
from linfeas_gpu._device.sweep import run_length as run_length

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
    """

    name: str
    accelerator = False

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

    def _obstacle(self, A: Any, local_rank: int | None) -> str | None:
        """Say why ``backend="auto"`` should not move this host matrix here after all."""
        return None

    def to_host(self, A: Any) -> Any:
        """Return one of this backend's matrices as a NumPy array or a SciPy CSR array."""
        return self.space(A).to_host(A)
