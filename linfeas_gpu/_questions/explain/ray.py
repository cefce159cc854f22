"""The variables that run away when an objective is unbounded."""

from __future__ import annotations

import math

import numpy as np

from linfeas_gpu._device.place.clock import Stop
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.criteria.linear import Least
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._questions.repair.repairing import Repairing
from linfeas_gpu._records.ends import Ends
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Status
from linfeas_gpu._run.optimising import Optimising
from linfeas_gpu._run.options import Options
from linfeas_gpu._run.run import run

_NEGLIGIBLE = 1e-9  # of the fastest rate


def running_away(problem: Problem, cost: Array, options: Options) -> dict[str, float] | None:
    """Return the rates of a checked ray on which the cost falls, or None if it is bounded."""
    ends = Ends(problem.relaxed())
    cone = ends.at(np.where(np.isfinite(ends.values), 0.0, ends.values))
    if (ray := _ray(cone, cost, options)) is None:
        return None
    try:
        fewer = _ray(_on_support(cone, _sparser(cone, cost, ray, options)), cost, options)
    except Stop:
        fewer = None
    ray = ray if fewer is None else fewer
    ray = ray / abs(ray).max()
    moving = np.argsort(-abs(ray), kind="stable")[: np.count_nonzero(abs(ray) > _NEGLIGIBLE)]
    return {ends.name(2 * j): float(ray[j]) for j in moving.tolist()}


def _ray(cone: Problem, cost: Array, options: Options) -> Array | None:
    space = cone._home.space
    with space.activate():
        question = Optimising(Least, {"form": space.asarray(cost)})
    found = run(question, cone, options.but())
    if found.status is Status.UNDECIDED:
        raise KeyboardInterrupt if found._interrupted else Stop(found.reason)
    return None if found.ray is None else to_host(found.ray)


def _on_support(cone: Problem, ray: Array) -> Problem:
    moves = abs(ray) > _NEGLIGIBLE * abs(ray).max()
    return cone.replace(bounds=np.c_[to_host(cone.lo), to_host(cone.hi)].clip(*_limits(moves)))


def _limits(moves: Array) -> tuple[Array, Array]:
    reach = np.where(moves, math.inf, 0.0)[:, None]
    return -reach, reach


def _sparser(cone: Problem, cost: Array, ray: Array, options: Options) -> Array:
    """A search's ray moves every variable that can move. That of least 1-norm moves few."""
    from scipy import sparse

    p, n = cone.shape
    moving = np.flatnonzero(ray)
    rows = sparse.vstack([cost[None] / abs(cost).max(), sparse.eye_array(n, format="csr")[moving]])
    still = np.zeros(len(moving))
    posed = _on_support(cone, ray).with_rows(rows, np.r_[-1, still], lower=np.r_[-math.inf, still])
    question = Repairing(posed, np.r_[np.full(p + 1, math.inf), still + 1], math.inf)
    found = run(question, posed, options.but())
    return to_host(found.x) if found.success else ray
