"""From the loop's outcome to a `Result`."""

from __future__ import annotations

import time
from functools import partial
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.loop import Outcome
from linfeas_gpu._engine.system import System
from linfeas_gpu._questions.shared.irreducible import Shrunk
from linfeas_gpu._questions.shared.session import Session
from linfeas_gpu._questions.shared.tallies import curves, quota_reports
from linfeas_gpu._records.conflict import deferred_conflict
from linfeas_gpu._records.result import Result, Status
from linfeas_gpu._records.shares import headline, shares_of
from linfeas_gpu._show.messages import FLOAT32, QUOTAS_UNMET, RELAXED, describe
from linfeas_gpu._show.plane import deferred_plane

_STATUS = {"converged": Status.FEASIBLE, "certificate": Status.INFEASIBLE}
_UNSHRUNK = {
    None: " Some members could not be shown to be needed.",
    "share": " The conflict is large, so it was shrunk only for a while.",
    "time_limit": " The time limit cut the shrinking of the conflict short.",
    "interrupted": " The interrupt cut the shrinking of the conflict short.",
}


def conflict_fields(session: Session, system: System, y: Array) -> dict[str, Any]:
    problem = session.problem
    conflict = deferred_conflict(system, y, problem)
    return {"_shares": shares_of(problem, system, y), "_find_conflict": conflict}


def report(
    session: Session,
    system: System | None,
    outcome: Outcome,
    method: str,
    shrunk: Shrunk | None = None,
) -> Result:
    problem = session.problem
    options = session.options
    y = outcome.certificate
    if system is not None:
        system.operator.stop_watching()
    certifiable = system is None or system.certifiable
    estimated = system is None or session.operator.norm_doubt > 1
    message = describe(outcome, method, options.margin, certifiable, estimated)
    if shrunk is not None and not shrunk.irreducible:
        message += _UNSHRUNK[shrunk.ended_by]
    if outcome.reason == "rounding" and session.single:
        message = f"The best point is {outcome.point.distance:.2g} from a constraint. {FLOAT32}"
    if outcome.reason == "converged" and problem._is_relaxed:
        message += RELAXED
    message += "".join(session.remarks)
    extras: dict[str, Any] = {}
    if system is not None and y is not None:
        extras = conflict_fields(session, system, y)
        if lead := headline(extras["_shares"]):
            message = f"{lead}. {message}"
    if system is not None and problem.shape[1] == 2 and not session.operator.is_split:
        extras["_find_plane"] = deferred_plane(system, outcome.path or [outcome.point.x])
    if system is not None and problem.quotas:
        extras["quotas"] = quota_reports(problem, system, outcome.point.x, options.margin)
        if outcome.reason == "stalled":
            message = f"{QUOTAS_UNMET}{''.join(session.remarks)}"
    if (problem.groups or problem.quotas) and not (system is not None and system.operator.is_split):
        extras["_find_curves"] = partial(
            curves, problem, session.give_back(outcome.point.x, point=True)
        )
    return Result(
        status=_STATUS.get(outcome.reason, Status.UNDECIDED),
        x=session.give_back(outcome.point.x, point=True),
        max_distance=outcome.point.distance,
        certificate=None if y is None else session.give_back(y),
        irreducible=shrunk and shrunk.irreducible,
        _interrupted="interrupted" in (outcome.reason, shrunk and shrunk.ended_by),
        reason=outcome.reason,
        message=message,
        history=np.array(outcome.history),
        iterations=len(outcome.history) - 1,
        sweeps=session.tally.sweeps,
        seconds=time.monotonic() - session.started,
        stages=session.tally.totals(),
        method=method,
        backend=session.backend,
        tol=options.tol,
        margin=options.margin,
        _column_names=problem.column_names,
        **extras,
    )
