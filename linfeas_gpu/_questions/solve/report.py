"""From the loop's outcome to a `Result`."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import Reason
from linfeas_gpu._engine.loop import Outcome
from linfeas_gpu._engine.proposals import Method
from linfeas_gpu._engine.system import System
from linfeas_gpu._questions.solve.tallies import curves, quota_reports
from linfeas_gpu._records.conflict import conflict_fields
from linfeas_gpu._records.result import Result, Status
from linfeas_gpu._records.shares import headline
from linfeas_gpu._run.optimising import relaxed_remark
from linfeas_gpu._run.session import Session
from linfeas_gpu._search.conflicts.irreducible import Shrunk
from linfeas_gpu._show.messages import FLOAT32, QUOTAS_UNMET, describe
from linfeas_gpu._show.plane import deferred_plane
from linfeas_gpu.methods._auto import Auto
from linfeas_gpu.methods._named import label_of

_UNSHRUNK = {
    None: " Some members could not be shown to be needed.",
    Reason.MAX_ITER: " The conflict is large, so it was shrunk only for a while.",
    Reason.TIME_LIMIT: " The time limit cut the shrinking of the conflict short.",
    Reason.INTERRUPTED: " The interrupt cut the shrinking of the conflict short.",
}


def report(
    session: Session,
    system: System | None,
    outcome: Outcome,
    method: Method,
    shrunk: Shrunk | None = None,
    remark: str = "",
) -> Result:
    problem = session.problem
    options = session.options
    y = outcome.certificate
    session.clock.stop_watching()
    certifiable = system is None or system.certifiable
    estimated = system is None or session.operator.norm_doubt > 1
    message = describe(
        outcome,
        options.margin,
        is_default=isinstance(method, Auto),
        certifiable=certifiable,
        estimated=estimated,
    )
    if shrunk is not None and not shrunk.irreducible:
        message += _UNSHRUNK[shrunk.ended_by]
    if outcome.reason is Reason.ROUNDING and session.single:
        message = f"The best point is {outcome.point.distance:.2g} from a constraint. {FLOAT32}"
    message += relaxed_remark(problem, outcome.reason) + session.remark + remark

    extras: dict[str, Any] = {}
    if system is not None and y is not None:
        extras = conflict_fields(problem, system, y)
        if lead := headline(extras["_shares"]):
            message = f"{lead}. {message}"
    if system is not None and problem.shape[1] == 2 and not session.operator.is_split:
        extras["_find_plane"] = deferred_plane(system, outcome.path or [outcome.point.x])
    if system is not None and problem.quotas:
        extras["quotas"] = quota_reports(problem, system, outcome.point.x, options.margin)
        if outcome.reason is Reason.STALLED:
            message = QUOTAS_UNMET + session.remark
    if (problem.groups or problem.quotas) and not (system is not None and system.operator.is_split):
        extras["_find_curves"] = partial(
            curves, problem, session.give_back(outcome.point.x, point=True)
        )
    return Result(
        status=Status._of(outcome.reason, Status.FEASIBLE),
        x=session.give_back(outcome.point.x, point=True),
        max_distance=outcome.point.distance,
        certificate=None if y is None else session.give_back(y),
        irreducible=shrunk and shrunk.irreducible,
        _background=shrunk.background if shrunk else (),
        _interrupted=Reason.INTERRUPTED in (outcome.reason, shrunk and shrunk.ended_by),
        reason=outcome.reason,
        message=message,
        history=np.array(outcome.history),
        iterations=len(outcome.history) - 1,
        sweeps=session.tally.sweeps,
        seconds=session.seconds(),
        stages=session.tally.totals(),
        method=method._name,
        _label=label_of(method),
        backend=session.backend,
        tol=session.tol,
        margin=options.margin,
        _column_names=problem.column_names,
        _read_from=problem._read_from,
        **extras,
    )
