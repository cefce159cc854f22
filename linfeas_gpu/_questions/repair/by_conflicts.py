"""A start for the repair of a large model, from its conflicts.

The least repair of some rows is a lower bound. It is the answer if the whole model then has a
solution; and otherwise the mended model has another conflict, whose rows join the others.
"""

from __future__ import annotations

import math

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._questions.solve.solving import Solving
from linfeas_gpu._records.ends import Ends
from linfeas_gpu._run.optimising import Optimising
from linfeas_gpu._run.run import run
from linfeas_gpu._run.session import Session
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.mends
_CONFLICT_ROUNDS = 6  # A solve each, before a model is repaired with every row soft.


def from_conflicts(repair: Optimising, session: Session) -> tuple[Array, Array] | None:
    """Return a point and multipliers, unless the conflicts take in many of the rows."""
    problem = session.problem
    weights = to_host(repair.asked["weights"])
    most = _TUNED.conflict_share * len(weights)
    is_plain = weights.all() and np.isinf(to_host(repair.asked["bound_weights"])).all()
    if not is_plain or np.isfinite(weights).sum() <= most or session.operator.is_split:
        return None
    session.tally.enter("conflicts")
    options = session.options.unseen(tol=session.tol, gap=session.options.gap / 4)
    ends = Ends(problem)
    mended = problem
    used = np.zeros(len(weights), bool)
    y = np.zeros(len(weights))
    for _ in range(_CONFLICT_ROUNDS):
        verdict = run(Solving(), mended, options.but())
        if verdict._interrupted:
            raise KeyboardInterrupt
        if verdict.success:
            return checks.real_array("x", verdict.x, session.space), session.space.asarray(y)
        if verdict.certificate is None:
            return None
        used |= to_host(verdict.certificate) != 0
        if used.sum() > most:
            return None
        prices = problem._home.space.asarray(np.where(used, weights, math.inf))
        found = run(repair.about(weights=prices), problem._without(~used), options.but())
        if found._interrupted:
            raise KeyboardInterrupt
        if not found.success:
            return None
        y = to_host(found.multipliers)
        # A little more than the least leaves the next solve an inside to aim at.
        shifts = (1 + session.options.gap / 4) * to_host(found.shifts)
        of_rows = np.c_[np.minimum(shifts, 0), np.maximum(shifts, 0)].ravel()
        mended = ends.at(ends.values + np.r_[np.zeros(2 * ends.n), of_rows])
    return None
