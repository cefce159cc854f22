"""Takes a repair in the 1-norm from the inside of the optimal face to a vertex of it.

Interior-point steps end at the centre of that face, where every row that could move does. So the
moved rows are solved again alone, at prices that favour the larger moves by less than the gap. That
problem has one optimum, a vertex (Megiddo and Chandrasekaran, 1989). Moves that it leaves at the
size of noise are forbidden in the next round.
"""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.log import StageTotal, Stretch
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._questions.ask import Settings, ask
from linfeas_gpu._questions.mending.size import Repair
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._settings import SETTINGS
from linfeas_gpu._show.log import Printer
from linfeas_gpu._show.messages import RELAXED, describe_optimum

_TUNED = SETTINGS.mends


def at_a_vertex(problem: Problem, found: Optimum, settings: Settings) -> Optimum:
    """The bound and its proof stay as they are. A round counts only if it keeps within the gap."""
    if not (found.success and found._is_direct and found.value > 0):
        return found
    started = time.monotonic()
    deadline = started + (
        math.inf if settings.time_limit is None else settings.time_limit - found.seconds
    )
    weights = np.concatenate([to_host(found._asked[k]) for k in ("weights", "bound_weights")])
    p = problem.shape[0]
    home = problem._home.space

    def costs(answer: Optimum) -> Array:
        shifts = abs(np.r_[to_host(answer.shifts), to_host(answer.bound_shifts)])
        return np.where(shifts > 0, weights, 0.0) * shifts

    def solved(prices: Array, start: Optimum) -> Optimum:
        def asked(_: Problem) -> dict[str, Array]:
            vectors = prices[:p], prices[p:], np.ones(1)
            return dict(
                zip(("weights", "bound_weights", "norm"), map(home.asarray, vectors), strict=True)
            )

        tighter = settings._replace(
            gap=min(found.gap, _TUNED.crossover_gap),
            tol=min(found.tol, _TUNED.exact_tolerance)
            if not checks.is_single(found.x)
            else found.tol,
            x0=start.x,
            max_iter=_TUNED.crossover_iterations,
            time_limit=max(0.0, deadline - time.monotonic()),
            verbose=False,
        )
        return ask(Repair, problem, asked, tighter)

    best = found
    trifle = _TUNED.trifle
    iterations = sweeps = 0
    with np.errstate(invalid="ignore"):
        for _ in range(_TUNED.crossover_rounds):
            before = costs(best)
            kept = before > trifle * before.max()
            ranks = np.argsort(np.argsort(-before, kind="stable"))
            surcharge = _TUNED.tie_break * found.gap * np.sqrt(ranks / np.count_nonzero(kept))
            other = solved(
                np.where(kept | (weights == 0), weights * (1 + surcharge), math.inf), best
            )
            iterations += other.iterations
            sweeps += other.sweeps
            if other.reason in ("time_limit", "interrupted"):
                break
            after = None if other.problem is None else costs(other)
            if after is None or after.sum() - found.bound > max(
                found.gap * after.sum(), found.value - found.bound
            ):
                if np.array_equal(kept, before > 0):
                    break
                trifle *= 1e-3  # Some of the small moves were needed.
                continue
            best = other
            count = np.count_nonzero(after)
            if count <= 1 or (
                count >= np.count_nonzero(before) and after[after > 0].min() > trifle * after.max()
            ):
                break
        value = float(costs(best).sum())

    stage = StageTotal("crossover", iterations, sweeps, time.monotonic() - started)
    facts: dict[str, Any] = {
        "stages": (*found.stages, stage),
        "seconds": found.seconds + stage.seconds,
        "iterations": found.iterations + iterations,
        "sweeps": found.sweeps + sweeps,
        "history": np.r_[found.history, np.tile([value, min(value, found.bound)], (iterations, 1))],
    }
    if settings.verbose:
        tell = settings.verbose if callable(settings.verbose) else Printer(headed=True)
        tell(Stretch(*stage, 0.0, value, found.bound))
    if best is found:
        return replace(found, **facts)
    moved = {name: getattr(best, name) for name in ("x", "shifts", "bound_shifts", "problem")}
    message = describe_optimum("repair", "converged", value, found.bound, "", False)
    message += RELAXED * problem._is_relaxed
    return replace(
        found, **facts | moved, value=value, bound=min(value, found.bound), message=message
    )
