"""Algorithm 1 of Censor and Elfving (1982)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._inputs.metric import checked_masses
from linfeas_gpu._inputs.relaxation import Relaxation, checked_relaxation, schedule


@dataclass(frozen=True, eq=False)
class Cimmino:
    """The Cimmino-like method: move to the centroid of the reflections in the violated rows.

    With ``c_i = min(0, r_i / ||a_i||^2)`` and mu the mass of the violated rows (1 if there is
    only one), the step is ``x + (omega / mu) * sum_i m_i c_i a_i``.

    Parameters
    ----------
    masses
        A positive number for each row, normalised to sum to 1. Equal by default.
    relaxation
        omega in (0, 2]: a number, a sequence whose last value goes on, or a function of k.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.solve([[1, 0], [0, 1]], [-1, -1], method=lf.Cimmino(masses=[1, 1])).x
    array([-1., -1.])
    """

    masses: Any = None
    relaxation: Relaxation = 2.0
    _name: ClassVar[str] = "cimmino"

    def __post_init__(self) -> None:
        object.__setattr__(self, "relaxation", checked_relaxation(self.relaxation, allow_two=True))

    def _iterates(self, system: System, x: Array) -> Iterator[Iterate]:
        return self._steps(system, x, checked_masses(self.masses, system.operator))

    def _steps(self, system: System, x: Array, masses: Array) -> Iterator[Iterate]:
        space = system.space
        xp = system.xp
        sweeper = system.operator.sweeper(system.rows._replace(masses=masses))
        slabs = system.two_sided or system.bounded
        for omega in schedule(self.relaxation, allow_two=True):
            gradient, squares, mass, count, distance = sweeper.sweep(x)
            system.count_sweep()
            yield Iterate(x, distance)
            # Reflecting in copies of one half space can go back and forth for ever. The paper
            # merges such rows, so mu = 1 for them. They show as equality in Cauchy-Schwarz.
            merged = (count == 1) | (gradient @ gradient >= (1 - 1e-12) * mass * squares)
            mu = xp.where(merged, 1.0, mass)
            if slabs and omega == 2:
                # With all the mass on one side of a slab, its other side needs a share too.
                mu = xp.where(merged & (mass > 1 - 1e-12), 2.0, mu)
            x = system.project(x - space.ratio(space.zero + omega, mu) * gradient)
