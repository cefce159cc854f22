"""The linear piece of a projection: which constraints stay active, and what x then does.

A constraint stays active if it has a multiplier. One that is only touched stays active if the
others leave it no way to open, as when an equation is written as two rows or hidden in a cycle.
Those are the implicit equations of the critical cone, and a certificate finds them.
"""

from typing import Any, NamedTuple

import torch

from linfeas_gpu._questions.solve.question import solve

_RANK = 1e-12  # Unit normals with a smaller singular value are dependent.


class Polytope(NamedTuple):
    A: Any
    lower: Any  # a row for each case
    upper: Any
    lo: Any
    hi: Any
    single: bool  # whether x has been rounded to float32

    @property
    def unit(self) -> Any:
        norms = self.A.norm(dim=1)
        return torch.where(norms > 0, 1 / norms, 0.0)


class Active(NamedTuple):
    """Each has a row for each case."""

    rows: Any
    side: Any  # 1 where it is a row's upper side that holds x, and -1 for its lower
    held: Any  # the variables that stay on a bound
    #: Whether the point less x is a sum of the active normals, as it is at the projection itself.
    sure: Any


def active_sets(polytope: Polytope, points: Any, x: Any, y: Any, solved: Any) -> Active:
    A, lower, upper, lo, hi, single = polytope
    unit = polytope.unit
    distance = (points - x).norm(dim=1, keepdim=True)
    size = x.norm(dim=1, keepdim=True) + distance
    touching = (1e-6 if single else 1e-10) * size
    activity = x @ A.T
    slacks = torch.cat(
        [(upper - activity) * unit, hi - x, (activity - lower) * unit, x - lo], dim=1
    )
    touched = (slacks <= touching) & solved[:, None]

    multipliers = torch.cat([y * A.norm(dim=1), points - x - y @ A], dim=1)
    signed = torch.cat([multipliers, -multipliers], dim=1)
    noise = 1e-9 * distance + touching / 100
    pressed = (signed > noise) & (slacks <= 100 * touching) & solved[:, None]
    at_upper, at_lower = (touched | pressed).chunk(2, dim=1)
    active = torch.logical_or(*pressed.chunk(2, dim=1)) | (at_upper & at_lower)
    left = torch.where(active, 0.0, multipliers).norm(dim=1, keepdim=True)
    sure = (left <= 1e-6 * distance + 10 * touching)[:, 0]

    side = at_upper.double() - at_lower.double()
    side = torch.where(side == 0, multipliers.sign(), side)
    normals = torch.cat([A * unit[:, None], torch.eye(A.shape[1]).to(A)])
    weak = (at_upper | at_lower) & ~active
    for k in torch.nonzero(weak.sum(dim=1) > 1)[:, 0].tolist():
        _add_implicit_equations(normals * side[k, :, None], normals, active[k], weak[k])
    p = len(A)
    return Active(active[:, :p], side[:, :p], active[:, p:], sure)


def _add_implicit_equations(outward: Any, normals: Any, active: Any, weak: Any) -> None:
    """Move to `active` the weak constraints that no direction along the active ones can open."""
    while True:
        _, values, basis = torch.linalg.svd(normals[active], full_matrices=False)
        basis = basis[values > _RANK]
        places = torch.nonzero(weak & ~active)[:, 0]
        along = outward[places] - outward[places] @ basis.T @ basis
        lengths = along.norm(dim=1)
        along = (along / lengths[:, None])[lengths > 1e-9]
        places = places[lengths > 1e-9]
        if len(places) < 2 or torch.linalg.matrix_rank(along, atol=1e-9) == len(places):
            return
        # If the constraints cannot all open at once, those in the certificate can never open.
        certificate = solve(along.cpu().numpy(), -1.0, progress=False).certificate
        if certificate is None:
            return
        weights = torch.tensor(abs(certificate)).to(along)
        active[places[weights > 1e-9 * weights.max()]] = True


def linear_piece(
    polytope: Polytope, active: Active, upper_varies: bool, lower_varies: bool
) -> tuple[Any, ...]:
    """Return what `_change` takes. The active normals are ``U S basis``, by the SVD."""
    free = ~active.held
    most = int(active.rows.sum(dim=1).max()) if active.rows.numel() else 0
    used, rows = active.rows.double().topk(most, dim=1)
    scale = used * polytope.unit[rows]
    normals = polytope.A[rows] * scale[:, :, None] * free[:, None, :]
    U, values, basis = torch.linalg.svd(normals, full_matrices=False)
    independent = (values > _RANK)[:, :, None]
    to_basis = torch.where(independent, U.mT / values[:, :, None], 0.0) * scale[:, None, :]
    upper_share = (active.side > 0).double()
    lower_share = (active.side < 0).double()
    if upper_varies and lower_varies:  # An equation that moves as a whole gives each side half.
        equation = polytope.lower == polytope.upper
        upper_share, lower_share = (
            torch.where(equation, 0.5, v) for v in (upper_share, lower_share)
        )
    return free, basis * independent, rows, to_basis, upper_share, lower_share
