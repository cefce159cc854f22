"""`explain`: why a model has no solution, and what would mend it."""

from __future__ import annotations

import sys
import time
from typing import Any, Unpack

from linfeas_gpu._device.place.clock import STOPS, Stop, reason_of
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._inputs.per_row import chosen_rows, per_row
from linfeas_gpu._questions.explain.blame import Suspects
from linfeas_gpu._questions.explain.conflicts import at_the_door, refusing_unless_refuted
from linfeas_gpu._questions.explain.diagnosis import Diagnosis
from linfeas_gpu._questions.explain.mends import Mender
from linfeas_gpu._questions.explain.ray import running_away
from linfeas_gpu._questions.solve.solving import Solving
from linfeas_gpu._records.clash import Clash
from linfeas_gpu._records.ends import Ends
from linfeas_gpu._records.explanation import Explanation, Findings
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Status
from linfeas_gpu._run.options import ExplainKeywords, Options, takes
from linfeas_gpu._run.run import run
from linfeas_gpu._settings import SETTINGS
from linfeas_gpu._show.cards import printable
from linfeas_gpu._show.progress import QUIET_SECONDS, wanted

_UNBOUNDED = " But the objective is unbounded: it improves without end along the ray."
_MAY_BE_UNBOUNDED = " Whether the objective is bounded was not settled: try ranges on its cost."
_LINEAR_PART = " Only the linear constraints were read, so a mend may not be enough for the rest."


@takes(ExplainKeywords)
def explain(
    problem: Problem | Any,
    hard: Any = None,
    limit: int = 3,
    *,
    weights: Any = None,
    **options: Unpack[ExplainKeywords],
) -> Explanation:
    """Say why a problem or a model has no solution, in its own names and numbers.

    The answer has irreducible infeasible subsystems (IIS), and mends that each move a few sides or
    bounds. If there is a solution and the objective is unbounded, it names what runs away.

    Parameters
    ----------
    hard
        Rows that are not in doubt, as for `conflicts`. No mend moves one.
    limit
        The most conflicts to show. A mend closes the others too.
    weights
        The price of moving each row, as for `repair`. Price then decides what is blamed.
    options
        As for `solve`. A run that is cut short shows what it has. `comm` is refused.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> problem = lf.Problem([[1, 1]], lower=9, bounds=[(0, 4), (0, 3)], row_names=["demand"])
    >>> lf.explain(problem).summaries
    ('demand needs at least 9, but the rest allow at most 7',)
    """
    problem, checked = at_the_door("explain", problem, options)
    most = max(1, checks.count("limit", limit))
    mask = chosen_rows("hard", hard, problem)
    with problem._home.space.activate():
        prices = None if weights is None else per_row("weights", weights, problem, 1.0, True)
    ends = Ends(problem)
    found = Findings(refusing_unless_refuted(problem, run(Solving(), problem, checked.but())))
    found.remark = _LINEAR_PART * bool(problem._left_out)

    def tell(clash: Clash) -> None:
        is_slow = time.monotonic() > checked.started + QUIET_SECONDS
        if checked.progress or (is_slow and wanted(checked.progress)):
            print(printable(f"infeasible: {clash.summary}. Looking for a mend."), file=sys.stderr)

    try:
        if found.verdict.status is Status.INFEASIBLE:
            suspects = Suspects(ends, mask, None if prices is None else to_host(prices))
            diagnosis = Diagnosis(suspects, mask, most, checked, tell)
            if (solution := diagnosis.solution(found)) is not None:
                Mender(suspects, diagnosis.charges, solution, checked).mend(found)
        elif found.verdict.success and checked.lazy is None:
            _look_for_ray(problem, found, checked)
    except STOPS as cause:
        found.ended_by = reason_of(cause)
    return Explanation(ends, found, time.monotonic() - checked.started)


def _look_for_ray(problem: Problem, found: Findings, options: Options) -> None:
    if (objective := problem.objective) is None or not objective.cost.any():
        return
    patience = max(SETTINGS.blame.least_patience, 2 * found.verdict.seconds)
    deadline = min(options.deadline, time.monotonic() + patience)
    cost = objective.cost if objective.sense == "minimize" else -objective.cost
    try:
        found.ray = running_away(problem, cost, options.but(deadline=deadline))
        found.remark = _UNBOUNDED * bool(found.ray)
    except Stop:
        found.remark = _MAY_BE_UNBOUNDED
