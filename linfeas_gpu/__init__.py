"""Find a point in a large system of linear inequalities, or prove that there is none.

The names below, `gallery`, `backend` and `torch` are the public interface. All else is private.
"""

from linfeas_gpu import batch, gallery
from linfeas_gpu._inputs.registry import BackendError
from linfeas_gpu._questions.center import center
from linfeas_gpu._questions.check import check
from linfeas_gpu._questions.explain.conflicts import conflicts
from linfeas_gpu._questions.explain.question import explain
from linfeas_gpu._questions.least_squares.question import least_squares
from linfeas_gpu._questions.project.question import project
from linfeas_gpu._questions.ranges.question import ranges
from linfeas_gpu._questions.read import load, read
from linfeas_gpu._questions.repair.question import repair
from linfeas_gpu._questions.solve.question import solve
from linfeas_gpu._questions.spectral_radius import spectral_radius
from linfeas_gpu._questions.tighten import tighten
from linfeas_gpu._questions.verify.question import verify
from linfeas_gpu._records.checked_point import Check
from linfeas_gpu._records.explanation import Explanation
from linfeas_gpu._records.fit import LeastSquaresResult
from linfeas_gpu._records.from_model import from_model
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.quota import Quota
from linfeas_gpu._records.ranges import Ranges
from linfeas_gpu._records.result import Result, Status
from linfeas_gpu.methods._block_iterative import BlockIterative
from linfeas_gpu.methods._cimmino import Cimmino
from linfeas_gpu.methods._kaczmarz import Kaczmarz
from linfeas_gpu.methods._own import MethodState
from linfeas_gpu.methods._richardson import Richardson
from linfeas_gpu.methods._total_variation import TotalVariation

__version__ = "0.1.0"

__all__ = [
    "BackendError",
    "BlockIterative",
    "Check",
    "Cimmino",
    "Explanation",
    "Kaczmarz",
    "LeastSquaresResult",
    "MethodState",
    "Optimum",
    "Problem",
    "Quota",
    "Ranges",
    "Result",
    "Richardson",
    "Status",
    "TotalVariation",
    "batch",
    "center",
    "check",
    "conflicts",
    "explain",
    "from_model",
    "gallery",
    "least_squares",
    "load",
    "project",
    "ranges",
    "read",
    "repair",
    "solve",
    "spectral_radius",
    "tighten",
    "verify",
]
