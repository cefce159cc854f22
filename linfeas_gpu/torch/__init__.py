"""The batched projection as a differentiable PyTorch function. Only this package imports PyTorch.

A projection onto a polytope is piecewise linear in the point and in the sides. So the layer finds x
without a gradient, and adds the linear piece that holds there, whose value is zero. PyTorch then
has every derivative: reverse, forward and higher.
"""

import math
from typing import Any, Literal

try:
    import torch
except ImportError as error:
    raise ImportError("linfeas_gpu.torch needs PyTorch: pip install torch") from error

from linfeas_gpu._inputs import checks
from linfeas_gpu._records.from_model import as_problem
from linfeas_gpu._run.run import continuous
from linfeas_gpu.torch._cases import Solved, as_side

__all__ = ["project"]


@torch.compiler.disable  # type: ignore[untyped-decorator]
def project(
    problem: Any,
    points: Any,
    *,
    b: Any = None,
    lower: Any = None,
    errors: Literal["raise", "mask"] = "raise",
    **options: Any,
) -> Any:
    """Return the solution nearest to each of the `points`, on its device and in its precision.

    It is differentiable in the points, and in the sides `b` and `lower` if those are tensors. All
    but the last axis of these three count the cases, and broadcast. At a kink the derivative is
    that of one adjoining piece, as for ReLU. `options` are those of `linfeas_gpu.batch.project`.

    With ``errors="mask"`` it returns x and a mask of the cases that were solved. The others have
    NaN for x, and pass no gradient.

    Raises
    ------
    ValueError
        By default, if a case is infeasible or is not decided. The message names the case.
    """
    if not isinstance(points, torch.Tensor) or not points.is_floating_point():
        raise TypeError(f"points must be a floating-point tensor; got {type(points).__name__}")
    if errors not in ("raise", "mask"):
        raise ValueError(f"errors must be 'raise' or 'mask'; got {errors!r}")
    problem = continuous(as_problem(problem, "torch.project"), "torch.project")
    if checks.is_matrix_free(problem.A):
        raise TypeError("torch.project needs a stored matrix for its gradient, not a matrix-free A")
    p, n = problem.shape
    if points.shape[-1:] != (n,):
        raise ValueError(f"points must have the shape (cases, {n}); got {tuple(points.shape)}")
    upper = as_side("b", b, problem, points)
    lower = as_side("lower", lower, problem, points)
    try:
        cases = torch.broadcast_shapes(points.shape[:-1], upper.shape[:-1], lower.shape[:-1])
    except RuntimeError as error:
        raise ValueError("the numbers of cases in points, b and lower differ") from error

    def flat(values: Any, size: int) -> Any:
        return values.expand(*cases, size).reshape(math.prod(cases), size)

    given = flat(points, n), flat(upper, p), flat(lower, p)
    varying = [_varies(each) for each in given]
    x, solved, *piece = Solved.apply(
        *(each.detach() for each in given), problem, options, errors == "mask", varying
    )
    if piece:
        x = x + _change(*map(_zero_that_varies, given), *piece)
    x = torch.where(solved[:, None], x, math.nan).to(points.dtype).reshape(*cases, n)
    return (x, solved.reshape(cases)) if errors == "mask" else x


def _varies(values: Any) -> bool:
    backward = values.requires_grad and torch.is_grad_enabled()
    forward = torch.autograd.forward_ad.unpack_dual(values).tangent is not None
    return bool(backward or forward or torch._C._are_functorch_transforms_active())


def _zero_that_varies(values: Any) -> Any:
    values = torch.where(values.isfinite(), values, 0.0).double()
    return values - values.detach()


def _change(point: Any, upper: Any, lower: Any, *piece: Any) -> Any:
    """Project a change of the point along the active rows, and follow a change of their sides."""
    free, basis, rows, to_basis, upper_share, lower_share = piece
    point = point * free
    sides = (upper * upper_share + lower * lower_share).gather(1, rows)
    across = to_basis @ sides[:, :, None] - basis @ point[:, :, None]
    return point + (basis.mT @ across)[:, :, 0] * free
