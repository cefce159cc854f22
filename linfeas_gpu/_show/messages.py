"""Why a run ended, and what to try, in words."""

from __future__ import annotations

from linfeas_gpu._device.place.clock import Reason
from linfeas_gpu._engine.bracket import Conclusion
from linfeas_gpu._engine.criteria.criterion import Criterion
from linfeas_gpu._engine.loop import Outcome

_RESUME = "Pass x0=result to carry on."
_UNDECIDED = {
    Reason.MAX_ITER: f"The iteration limit was reached. Raise max_iter. {_RESUME}",
    Reason.TIME_LIMIT: f"The time limit was reached. Raise time_limit. {_RESUME}",
    Reason.CALLBACK: f"The callback stopped the run. {_RESUME}",
    Reason.INTERRUPTED: f"The run was interrupted. {_RESUME}",
    Reason.OVERFLOW: "The numbers left the range of float64. Rescale the variables.",
    Reason.ENDLESS: "The lazy rows have no end in sight. Bound the variables, or raise tol.",
    Reason.UNPROVED_MARGIN: (
        "The lazy function sees only points, and they prove less than the margin. Give it an "
        "argument called margin, and have it return the rows that x is nearer to than that."
    ),
    Reason.MEMORY_LIMIT: "Going on needs more than memory_limit. Raise it, and pass x0=result.x.",
    Reason.ROUNDING: (
        "Rounding errors at this point are as large as the tolerance. "
        "Raise tol, rescale the variables, or pass A in float64."
    ),
    Reason.STALLED: (
        "Progress stopped. The system is probably infeasible by very little, or its solutions "
        "are very far away. Raise tol, or rescale the variables."
    ),
}
FLOAT32 = (
    "x is returned in float32, as A is, and float32 has no point near enough here. "
    "Pass A in float64, or raise tol."
)
_NOT_ADJOINT = (
    "Progress stopped, and infeasibility cannot be proved because rmatvec is not the adjoint of "
    "matvec. Use a matched pair of products."
)
_ESTIMATED = " A is matrix-free, so its row norms and its rounding are safe estimates."
_REPAIR = "To see what to give up, use repair."
RELAXED = " This is the relaxation, so it does not show that the integer model has a solution."
WHOLE = {
    "feasible": "Every constraint holds, with whole numbers where they are asked for.",
    "infeasible": (
        "The relaxation has a solution, but none has whole numbers. "
        "That rests on HiGHS's branch and bound, and has no certificate."
    ),
    "cut short": " The conflict is the smallest so far, and may have rows that are not needed.",
    "memory_limit": "The relaxation has a solution. Branch and bound needs more than memory_limit.",
    Reason.STALLED: (
        "The relaxation has a solution. With whole numbers, HiGHS proposed nothing that passed our "
        "checks. Lower any big-M coefficients, and bound the integer variables."
    ),
    Reason.TIME_LIMIT: "The relaxation has a solution. With whole numbers, the time limit came.",
    Reason.INTERRUPTED: "The relaxation has a solution. Branch and bound was interrupted.",
    "mend": (
        "A change of size {value:.6g} allows a solution with whole numbers. "
        "By HiGHS's branch and bound, none is smaller than {bound:.6g}."
    ),
}
QUOTAS_UNMET = (
    "No point was found that meets the quotas, which does not prove that there is none. "
    "Lower a share, or start from another x0."
)
_TRY_AUTO = 'Try method="auto", which is faster and can prove that no solution exists.'


def describe(
    outcome: Outcome,
    margin: float = 0.0,
    *,
    is_default: bool = True,
    certifiable: bool = True,
    estimated: bool = False,
) -> str:
    inside = f" at a margin of {margin:g}" if margin else ""
    if outcome.reason is Reason.CONVERGED:
        nearly = f", to within {outcome.point.distance:.2g}" if outcome.point.distance else ""
        return f"Every constraint holds{inside}{nearly}.{_ESTIMATED * estimated}"
    if outcome.reason is Reason.CERTIFICATE:
        return f"No point meets all the constraints{inside}: the certificate proves it. {_REPAIR}"
    text = _UNDECIDED[outcome.reason]
    if outcome.reason is Reason.STALLED and not certifiable:
        text = _NOT_ADJOINT
    elif outcome.reason is Reason.STALLED and not is_default:
        text = f"Progress stopped. {_TRY_AUTO}"
    elif outcome.reason in (Reason.MAX_ITER, Reason.TIME_LIMIT) and not is_default:
        text = f"{text} {_TRY_AUTO}"
    return f"The best point is {outcome.point.distance:.2g} from a constraint. {text}"


def describe_optimum(
    kind: type[Criterion], conclusion: Conclusion, lead: str = "", single: bool = False
) -> str:
    """`lead` says who is against whom in a conflict. `single` says that x is float32."""
    reason, value, bound = conclusion[:3]
    if reason is Reason.CONVERGED:
        change = conclusion.change
        shifts = change.shifts if change is not None and change.shifts and not value else ()
        has_moved = change is not None and any(bool(change.system.xp.any(v != 0)) for v in shifts)
        return kind.words(value, bound, has_moved)
    if reason is Reason.UNBOUNDED:
        return f"The value {'grows' if kind.sense > 0 else 'falls'} without end along the ray."
    if reason is Reason.CERTIFICATE:
        hint = "" if kind.lists_moves else f" {_REPAIR}"
        which = kind.infeasible_words
        text = f"No point meets all the constraints {which}: the certificate proves it."
        return f"{lead}. {text}{hint}" if lead else text + hint
    low, high = sorted((value, bound))
    stalled = FLOAT32 if single else kind.stalled_words
    text = stalled if reason is Reason.STALLED else _UNDECIDED[reason]
    return f"The optimum is between {low:.6g} and {high:.6g}. {text}"


def describe_ranges(decided: int, left: int, reason: Reason) -> str:
    if not left:
        return "Each end is attained and proved, or has a ray."
    cause = _UNDECIDED.get(reason, "").split(". ")[0].rstrip(".")
    return f"{decided:,} of {decided + left:,} ends are known; the others lie as shown. {cause}."


FIT_WITHIN = "This is the best fit among the solutions."
FITS = {
    Reason.CONVERGED: "The normal equations hold to the tolerance.",
    Reason.NOISE: "The residual is within the noise. Going on would fit the noise.",
    Reason.MAX_ITER: "Not converged: raise max_iter, or scale A's columns if they are uneven.",
    Reason.STALLED: "Not converged: progress stopped. Raise tol, or scale A's columns.",
    Reason.TIME_LIMIT: "Not converged: the time limit was reached. Pass x0=result.x to carry on.",
    Reason.CALLBACK: "The callback stopped the run.",
    Reason.MEMORY_LIMIT: "Not converged: going on needs more than memory_limit.",
    Reason.INTERRUPTED: "The run was interrupted. Pass x0=result.x to carry on.",
    Reason.OVERFLOW: "The numbers left the range of float64. Rescale A or b.",
}
