"""The batched projection as a differentiable PyTorch function. Only this module imports PyTorch.

Near a solution, x is the projection onto the equations ``N x = h`` of its active ends. So with
``w = pinv(N^T) g``, a gradient g in x gives ``g - N^T w`` in the point and w in those ends.
"""

from typing import Any

import numpy as np

try:
    import torch
except ImportError as error:
    raise ImportError("linfeas_gpu.torch needs PyTorch: pip install torch") from error

from linfeas_gpu import batch
from linfeas_gpu._device.place.csr import is_sparse
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._questions.from_model import as_problem

__all__ = ["project"]
_CHUNK = 2**23  # entries of the active normals that are held at once


def project(problem: Any, points: Any, *, b: Any = None, lower: Any = None, **options: Any) -> Any:
    """Return the solution nearest to each row of `points`, on its device and in its precision.

    It is differentiable in the points, and in the sides `b` and `lower` if those are tensors, with
    a row for each case or one for all. `options` are those of `linfeas_gpu.batch.project`.

    Raises
    ------
    ValueError
        If a case is infeasible or is not decided. The message names the case.
    """
    if not isinstance(points, torch.Tensor) or not points.is_floating_point():
        raise TypeError(f"points must be a floating-point tensor; got {type(points).__name__}")
    problem = as_problem(problem, "torch.project", convex=True)
    if checks.is_matrix_free(problem.A):
        raise TypeError("torch.project needs a stored matrix for its gradient, not a matrix-free A")
    x = _Projection.apply(torch.atleast_2d(points), b, lower, problem, options)
    return x[0] if points.ndim == 1 else x


def _tensor(values: Any, like: Any) -> Any:
    if is_sparse(values):
        values = to_host(values).toarray()
    if isinstance(values, np.ndarray):
        values = np.array(values)  # PyTorch cannot wrap read-only memory.
    elif not isinstance(values, torch.Tensor):
        values = torch.from_dlpack(values)
    return torch.as_tensor(values).to(like.device, torch.float64)


class _Projection(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, points: Any, b: Any, lower: Any, problem: Any, options: Any) -> Any:
        many = batch.project(problem, points, b=b, lower=lower, **options)
        for k in np.flatnonzero(~many.success)[:1].tolist():
            raise ValueError(f"case {k} is {many[k].status}: {many[k].message}")
        x = _tensor(many.x, points)
        if any(context.needs_input_grad):
            A, y, lo, hi = (
                _tensor(v, x) for v in (problem.A, many._multipliers(), problem.lo, problem.hi)
            )
            # A multiplier of rounding size, or a bound that is only touched, holds nothing back.
            norms = A.norm(dim=1)
            noise = 1e-9 * (points - x).norm(dim=1, keepdim=True)
            wanted = points - y @ A
            held = (wanted < lo - noise) | (wanted > hi + noise) | (lo == hi)
            ends = [
                _tensor(own, x) if given is None else torch.as_tensor(given, device=x.device)
                for given, own in ((b, problem.upper), (lower, problem.lower))
            ]
            equation = (ends[0] == ends[1]).expand_as(y)
            context.save_for_backward(A, y, ((y * norms).abs() > noise) | equation, held, equation)
            context.sides = [
                side if isinstance(side, torch.Tensor) else None for side in (b, lower)
            ]
        return x.to(points.dtype)

    @staticmethod
    @torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator]
    def backward(context: Any, gradient: Any) -> tuple[Any, ...]:
        A, y, active, held, equation = context.saved_tensors
        unit = 1 / A.norm(dim=1).clamp(min=1e-300)
        g = gradient.double() * ~held
        most = int(active.sum(dim=1).max()) if active.numel() else 0
        w = torch.zeros_like(y)
        step = max(1, _CHUNK // max(1, most * A.shape[1]))
        for cases in (slice(k, k + step) for k in range(0, len(g) * bool(most), step)):
            used, rows = active[cases].double().topk(most, dim=1)
            N = A[rows] * (used * unit[rows])[:, :, None] * ~held[cases, None, :]
            # The shift bears active rows that are dependent, and refinement takes its effect away.
            root = torch.linalg.cholesky(N @ N.mT + 1e-12 * torch.eye(most).to(N))
            for _ in range(3):
                part = torch.cholesky_solve(N @ g[cases, :, None], root)
                g[cases] -= (N.mT @ part)[:, :, 0]
                w[cases].scatter_add_(1, rows, part[:, :, 0] * used * unit[rows])
        # An equation whose two sides are both tensors gives each of them half.
        both = sum(context.needs_input_grad[1:3])
        upper, lower = (
            (w * torch.where(equation, 1 / both, (sign * y > 0).double()))
            .sum_to_size(side.shape)
            .to(side)
            if needed
            else None
            for sign, side, needed in zip(
                (1, -1), context.sides, context.needs_input_grad[1:3], strict=True
            )
        )
        return g.to(gradient.dtype), upper, lower, None, None
