"""Kaczmarz's method, which Agmon, Motzkin and Schoenberg carried over to inequalities."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.space import HOST, Array, draws
from linfeas_gpu._device.services.sequential import OffersSequentialLoops
from linfeas_gpu._engine.proposals import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.relaxation import Relaxation, checked_relaxation, schedule


@dataclass(frozen=True, eq=False)
class Kaczmarz:
    """Project on one row at a time: ``x + omega * r_i / ||a_i||^2 * a_i``, if row i is violated.

    An iteration is as many such steps as there are rows. It is fast only on stored host matrices.

    Parameters
    ----------
    relaxation
        omega in (0, 2): a number, a sequence whose last value goes on, or a function of k.
    seed
        None takes the rows in order. With a seed they are drawn at random, in proportion to
        ``||a_i||^2``, as Strohmer and Vershynin (2009) do.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.solve([[1, 0], [1, 1]], [-1, -3], method="kaczmarz").x
    array([-2., -1.])
    """

    relaxation: Relaxation = 1.0
    seed: int | None = None
    _name: ClassVar[str] = "kaczmarz"

    def __post_init__(self) -> None:
        object.__setattr__(self, "relaxation", checked_relaxation(self.relaxation, allow_two=False))
        if self.seed is not None:
            object.__setattr__(self, "seed", checks.count("seed", self.seed))

    def _iterates(self, system: System, x: Array) -> Iterator[Iterate]:
        A = system.operator
        if A.is_split:
            raise ValueError('method="kaczmarz" is sequential, and cannot be split over MPI ranks')
        norms = system.space.to_host(A.row_norms())
        orders = (
            itertools.repeat(HOST.arange(len(norms)))
            if self.seed is None
            else draws(norms, self.seed)
        )
        project = None
        if isinstance(A, OffersSequentialLoops):
            project = A.kaczmarz_pass(system.rows, system.lo, system.hi)
        if project is None:
            slow = (
                'method="kaczmarz" takes a product with all of A for each row here, which is slow'
            )
            warnings.warn(
                f"{slow}: it is compiled only for stored matrices on the CPU", stacklevel=2
            )
            project = partial(_by_products, system)
        for omega, order in zip(schedule(self.relaxation, allow_two=False), orders, strict=False):
            system.count_sweep()
            yield Iterate(x, system.sweeper.sweep(x).distance)
            x = project(x, order, omega)


def _by_products(system: System, x: Array, order: Array, omega: float) -> Array:
    space = system.space
    lower, upper, unit, _ = system.rows
    places = space.arange(unit.shape[0])
    for i in order.tolist():
        poll()
        row = system.operator.rmatvec(system.xp.astype(places == i, system.xp.float64))
        r = space.clip(activity := row @ x, lower[i], upper[i]) - activity
        x = system.project(x + omega * space.ratio(r, row @ row) * row)
    return x
