"""Algorithm 2 of Censor and Elfving (1982)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from linfeas_gpu._device.matrix.power import power_step, start_vector
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._inputs.metric import Metric, checked_masses, checked_metric, diagonal_metric
from linfeas_gpu._inputs.relaxation import Relaxation, checked_relaxation, schedule

_FIRST_POWER_STEPS = 30
_POWER_STEPS = 3


@dataclass(frozen=True, eq=False)
class Richardson:
    """The Richardson-type method: ``x + (omega / rho) * A^T M^k r``.

    ``M^k = D M D`` keeps the violated rows of M, and rho is the spectral radius of
    ``A^T M^k A``, from a power iteration that carries on from step to step.

    Parameters
    ----------
    M
        Symmetric positive definite with no negative entry: a vector (the diagonal), or a dense
        or sparse matrix, which needs one-sided rows. By default ``diag(1 / (p ||a_i||^2))``.
    relaxation
        omega in (0, 2): a number, a sequence whose last value goes on, or a function of k.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> method = lf.Richardson(M=[[2, 1], [1, 2]], relaxation=1.5)
    >>> lf.solve([[1, 0], [0, 1]], [-1, -1], method=method).success
    True
    """

    M: Any = None
    relaxation: Relaxation = 1.0
    _name: ClassVar[str] = "richardson"

    def __post_init__(self) -> None:
        object.__setattr__(self, "relaxation", checked_relaxation(self.relaxation, allow_two=False))

    def _iterates(self, system: System, x: Array) -> Iterator[Iterate]:
        operator = system.operator
        rows = system.rows
        if self.M is None:
            masses = checked_masses(None, operator)
            scale = rows.inverse_norms
            return self._steps(system, x, lambda r: masses * scale * (scale * r))
        M = checked_metric(self.M, operator, non_negative=True)
        if M.diagonal is not None:
            return self._steps(system, x, diagonal_metric(M.diagonal))
        if system.two_sided:
            raise ValueError("a non-diagonal M needs one-sided rows: split each two-sided row")
        # A row with a lower side is the row -a_i x <= -lower_i of the paper.
        sign = 1 - 2 * system.xp.astype(system.xp.isfinite(rows.lower), system.xp.float64)
        return self._steps(system, x, lambda r: sign * M.times(sign * r))

    def _steps(self, system: System, x: Array, M: Metric) -> Iterator[Iterate]:
        A = system.operator
        space = system.space
        xp = system.xp
        rows = system.rows
        v = start_vector(A)
        power_steps = _FIRST_POWER_STEPS
        for omega in schedule(self.relaxation, allow_two=False):
            activity = A.matvec(x)
            r = space.clip(activity, rows.lower, rows.upper) - activity
            system.count_sweep()
            yield Iterate(x, A.team.maximum(space.largest(abs(r) * rows.inverse_norms)))

            def M_k(y: Array, violated: Array = r != 0) -> Array:
                return xp.where(violated, M(xp.where(violated, y, 0.0)), 0.0)

            d = M_k(r)
            direction = A.rmatvec(d)
            length = direction @ direction
            # The direction lies in the span of the violated rows, so a little of it keeps
            # the warm start from being orthogonal to them.
            unit = direction * space.ratio(space.zero + 0.1, xp.sqrt(length))
            v = v + xp.where(v @ unit < 0, -unit, unit)
            for _ in range(power_steps):
                v, rho = power_step(A, M_k, v)
                system.count_sweep()
            power_steps = _POWER_STEPS
            # The power iteration approaches rho from below, and so does this quotient. Taking
            # the larger keeps alpha under 2 <d, r> / ||A^T d||^2: the step is Fejér monotone.
            rho = xp.maximum(rho, space.ratio(length, A.team.total(d @ r)))
            x = system.project(x + space.ratio(space.zero + omega, rho) * direction)
