"""Steps of a classic scheme on one block of rows after another, or on all rows at once."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from linfeas_gpu._device.matrix.sweep import Sweeper
from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._engine.block import Block
from linfeas_gpu._engine.proposals import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.groups import row_set
from linfeas_gpu._inputs.per_row import Named
from linfeas_gpu._inputs.relaxation import Relaxation, checked_relaxation, schedule
from linfeas_gpu.methods._schemes import SCHEMES


@dataclass(frozen=True, eq=False)
class BlockIterative:
    """The block-iterative method of Aharoni and Censor (1989). An iteration visits every block.

    Parameters
    ----------
    blocks
        A list of groups' names, positions or masks, with any other rows as a last block;
        ``"groups"`` for all the problem's groups; or a number of blocks, dealt row by row.
        One block gives the simultaneous method, with a relaxation of your choice.
    scheme
        The weights within a block: ``"cimmino"``, ``"landweber"``, ``"cav"``, ``"drop"`` or
        ``"sart"``, which makes this ordered-subset SART.
    relaxation
        omega in (0, 2): a number, a sequence whose last value goes on, or a function of k.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.solve([[1, 0], [1, 1]], [-1, -3], method=lf.BlockIterative([[0], [1]])).x
    array([-2., -1.])
    """

    blocks: Any = "groups"
    scheme: str = "cimmino"
    relaxation: Relaxation = 1.0

    def __post_init__(self) -> None:
        if self.scheme not in SCHEMES:
            raise ValueError(
                f"scheme must be one of {', '.join(map(repr, SCHEMES))}; got {self.scheme!r}"
            )
        object.__setattr__(self, "relaxation", checked_relaxation(self.relaxation, allow_two=False))

    @property
    def _name(self) -> str:
        return (
            self.scheme
            if isinstance(self.blocks, int) and self.blocks == 1
            else f"block {self.scheme}"
        )

    def _for(self, problem: Named) -> BlockIterative:
        """Return this method with its blocks as positions."""
        blocks = self.blocks
        groups = problem.groups
        if isinstance(blocks, numbers.Integral):
            if (count := checks.count("blocks", blocks)) < 1:
                raise ValueError("blocks must be at least 1")
            return replace(self, blocks=count)
        if isinstance(blocks, str):
            blocks = list(groups) if blocks == "groups" else [blocks]
        if not len(blocks):
            raise ValueError("there are no blocks: pass blocks, or give the problem groups")
        for name in (block for block in blocks if isinstance(block, str) and block not in groups):
            raise ValueError(f"blocks names {name!r}, which is no group")
        named = (groups[block] if isinstance(block, str) else block for block in blocks)
        size = problem.shape[0]
        labels = problem._rows
        return replace(
            self, blocks=[row_set(f"block {k}", rows, size, labels) for k, rows in enumerate(named)]
        )

    def _masks(self, system: System) -> Iterator[Array]:
        space = system.space
        p = system.operator.shape[0]
        if isinstance(self.blocks, int):
            places = space.arange(p)
            turns = places - places // self.blocks * self.blocks
            yield from (turns == k for k in range(self.blocks))
            return
        rest = space.full(p, 1.0) > 0
        for positions in self.blocks:
            mask = HOST.full(p, 0.0)
            mask[positions] = 1
            yield (rows := space.asarray(mask) > 0)
            rest = rest & ~rows
        yield rest

    def _step(self, system: System, keep: Array) -> tuple[Sweeper, Array]:
        """Return the sweep that gives ``-A^T M^k r`` for a block, and T."""
        copied = system.operator.stores_rows and system.count_rows(~keep) > 0
        part = Block(system, keep).system if copied else system.without(~keep)
        rows = (
            part.space.full(part.operator.shape[0], 1.0)
            if copied
            else system.xp.astype(keep, system.xp.float64)
        )
        T, M = SCHEMES[self.scheme](part.operator, rows)
        unit = part.rows.inverse_norms
        return part.operator.sweeper(part.rows._replace(masses=M / unit / unit)), T

    def _iterates(self, system: System, x: Array) -> Iterator[Iterate]:
        steps = [
            self._step(system, keep) for keep in self._masks(system) if system.count_rows(keep)
        ]
        for omega in schedule(self.relaxation, allow_two=False):
            system.count_sweep()
            whole = (steps[0][0] if len(steps) == 1 else system.sweeper).sweep(x)
            yield Iterate(x, whole.distance)
            for sweeper, T in steps:
                gradient = whole.gradient if len(steps) == 1 else sweeper.sweep(x).gradient
                x = system.project(x - omega * T * gradient)
