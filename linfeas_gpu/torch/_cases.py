"""The layer's cases: from the caller's arguments, through the batch, to tensors."""

import math
from typing import Any

import numpy as np
import torch

from linfeas_gpu import batch
from linfeas_gpu._device.place.csr import is_sparse
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._inputs.per_case import PerCase
from linfeas_gpu._records.problem import Problem
from linfeas_gpu.torch._piece import Polytope, active_sets, linear_piece

_EXACT_GAP = 1e-12


def _tensor(values: Any, like: Any, problem: Problem) -> Any:
    with problem._home.space.activate():
        if is_sparse(values):
            values = to_host(values).toarray()
        if isinstance(values, np.ndarray):
            values = np.array(values)  # PyTorch cannot wrap read-only or reversed memory.
        elif not isinstance(values, torch.Tensor):
            values = torch.from_dlpack(values)
        return torch.as_tensor(values).to(like.device, torch.float64)


def as_side(name: str, given: Any, problem: Problem, points: Any) -> Any:
    """Return a side as a tensor whose last axis is for the rows."""
    p = problem.shape[0]
    if isinstance(given, torch.Tensor):
        if given.shape[-1:] not in ((), (1,), (p,)):
            raise ValueError(f"{name} must have the shape (cases, {p}); got {tuple(given.shape)}")
        return torch.atleast_1d(given.to(points.device))
    if isinstance(given, list | tuple) and any(isinstance(each, torch.Tensor) for each in given):
        raise TypeError(f"{name} is a list of tensors, whose gradients would be lost: stack them")
    own, absent = (problem.upper, math.inf) if name == "b" else (problem.lower, -math.inf)
    cases = PerCase(name, own if given is None else given, problem._rows, p, absent)
    with problem._home.space.activate():
        values = _tensor(cases.chunk(0, cases.count or 1, problem._home.space), points, problem)
    return values[0] if cases.count is None else values


def _joined(upper: Any, lower: Any) -> tuple[Any, Any]:
    """Where a side of low precision is the other side rounded, the two are an equation."""
    if upper.element_size() < lower.element_size() and upper.is_floating_point():
        upper = torch.where(lower.to(upper.dtype) == upper, lower, upper)
    elif lower.element_size() < upper.element_size() and lower.is_floating_point():
        lower = torch.where(upper.to(lower.dtype) == lower, upper, lower)
    return upper.double(), lower.double()


class Solved(torch.autograd.Function):  # type: ignore[misc]
    """It has no derivative. It is a Function so that `torch.func` hands it plain tensors."""

    @staticmethod
    def forward(
        points: Any,
        upper: Any,
        lower: Any,
        problem: Problem,
        options: dict[str, Any],
        masks: bool,
        varying: list[bool],
    ) -> tuple[Any, ...]:
        """Return x and the mask of the solved cases; and if anything varies, the linear piece."""
        points = points.double()
        upper, lower = _joined(upper, lower)
        posed = torch.ones(len(points), dtype=torch.bool, device=points.device)
        if masks:  # A case with NaN or crossed sides is given one that is trivial.
            sound = (lower <= upper) & (lower < math.inf) & (upper > -math.inf)
            posed = points.isfinite().all(dim=1) & sound.all(dim=1)
            points, upper, lower = (
                torch.where(posed[:, None], values, trivial)
                for values, trivial in ((points, 0.0), (upper, math.inf), (lower, -math.inf))
            )

        def solved(cases: Any, **more: Any) -> tuple[Any, ...]:
            sides = {"b": _shared(upper[cases]), "lower": _shared(lower[cases])}
            many = batch.project(problem, points[cases], **sides, **options | more)
            for k in np.flatnonzero(~many.success & (not masks))[:1].tolist():
                raise ValueError(f"case {int(cases[k])} is {many[k].status}: {many[k].message}")
            y = _tensor(many._multipliers(), points, problem) if any(varying) else None
            return _tensor(many.x, points, problem), y, torch.tensor(many.success).to(posed)

        x, y, found = solved(torch.arange(len(points), device=points.device))
        found &= posed
        if not any(varying):
            return x, found
        A, lo, hi = (_tensor(v, x, problem) for v in (problem.A, problem.lo, problem.hi))
        polytope = Polytope(A, lower, upper, lo, hi, "32" in str(problem.A.dtype))
        active = active_sets(polytope, points, x, y, found)
        if len(doubtful := torch.nonzero(found & ~active.sure)[:, 0]):
            x[doubtful], y[doubtful], found[doubtful] = solved(doubtful, gap=_EXACT_GAP)
            active = active_sets(polytope, points, x, y, found)
        for k in torch.nonzero(found & ~active.sure & (not masks))[:1, 0].tolist():
            raise ValueError(
                f"case {k} has no sure derivative: its active rows were not identified"
            )
        return x, found & active.sure, *linear_piece(polytope, active, *varying[1:])

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        context.mark_non_differentiable(*output)

    @staticmethod
    def jvp(context: Any, *tangents: Any) -> None:
        raise AssertionError("its arguments are detached")

    @staticmethod
    def vmap(*arguments: Any) -> None:
        raise RuntimeError(
            "project cannot be mapped by torch.func.vmap: pass all the cases at once"
        )


def _shared(sides: Any) -> Any:
    """Sides that all the cases share are cheaper as one vector."""
    return sides[0] if len(sides) and bool((sides == sides[0]).all()) else sides
