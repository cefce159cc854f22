"""Why a run ended, and what to try, in words."""

from __future__ import annotations

import math

from linfeas_gpu._engine.loop import Outcome

_RESUME = "Pass x0=result.x to carry on."
_UNDECIDED = {
    "max_iter": f"The iteration limit was reached. Raise max_iter. {_RESUME}",
    "time_limit": f"The time limit was reached. Raise time_limit. {_RESUME}",
    "callback": f"The callback stopped the run. {_RESUME}",
    "interrupted": f"The run was interrupted. {_RESUME}",
    "overflow": "The numbers left the range of float64. Rescale the variables.",
    "endless": "The lazy rows have no end in sight. Bound the variables, or raise tol.",
    "memory_limit": "Going on needs more than memory_limit. Raise it, and pass x0=result.x.",
    "rounding": (
        "Rounding errors at this point are as large as the tolerance. "
        "Raise tol, rescale the variables, or pass A in float64."
    ),
    "stalled": (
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
RELAXED = (
    " Integrality was relaxed, so this does not show that the integer model has a solution."
    " To decide that, use explain with integer=True, or --integer."
)
WHOLE = {
    "feasible": "Every constraint holds, with whole numbers where they are asked for.",
    "infeasible": (
        "The relaxation has a solution, but none has whole numbers. "
        "That rests on HiGHS's branch and bound, and has no certificate."
    ),
    "cut short": " The conflict is the smallest so far, and may have rows that are not needed.",
    "stalled": (
        "The relaxation has a solution. With whole numbers, what HiGHS proposed did not pass our "
        "checks. Lower any big-M coefficients."
    ),
    "time_limit": "The relaxation has a solution. The time limit was reached with whole numbers.",
    "interrupted": "The relaxation has a solution. The search for whole numbers was interrupted.",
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
    outcome: Outcome, method: str, margin: float, certifiable: bool, estimated: bool
) -> str:
    inside = f" at a margin of {margin:g}" if margin else ""
    if outcome.reason == "converged":
        nearly = f", to within {outcome.point.distance:.2g}" if outcome.point.distance else ""
        return f"Every constraint holds{inside}{nearly}.{_ESTIMATED * estimated}"
    if outcome.reason == "certificate":
        return f"No point meets all the constraints{inside}: the certificate proves it. {_REPAIR}"
    text = _UNDECIDED[outcome.reason]
    if outcome.reason == "stalled" and not certifiable:
        text = _NOT_ADJOINT
    elif outcome.reason == "stalled" and method != "auto":
        text = f"Progress stopped. {_TRY_AUTO}"
    elif outcome.reason in ("max_iter", "time_limit") and method != "auto":
        text = f"{text} {_TRY_AUTO}"
    return f"The best point is {outcome.point.distance:.2g} from a constraint. {text}"


_OPTIMAL = {
    "tighten": "The sides can move in by {value:.6g} times their rates, and no further.",
    "loosen": "The sides must move out by {minus:.6g} times their rates.",
    "repair": "The smallest change that allows a solution has size {value:.6g}.",
    "project": "The nearest solution is {value:.6g} away.",
    "center": "The largest margin is {value:.6g}.",
    "least": "The least value is {value:.6g}.",
    "greatest": "The greatest value is {value:.6g}.",
}


def nearness(value: float, bound: float) -> float:
    """Return how far from a point's projection a solution can be, given its distance."""
    return math.sqrt(max(0.0, (value - bound) * (value + bound)))


def describe_optimum(
    question: str,
    reason: str,
    value: float,
    bound: float,
    lead: str,
    single: bool,
    free: bool = False,
) -> str:
    """`free` says that a side has moved, though the value be 0."""
    if reason == "converged":
        if question == "repair" and not value:
            return (
                "Only sides of weight 0 need move."
                if free
                else "The system has a solution as it stands."
            )
        key = "loosen" if question == "tighten" and value < 0 else question
        text = _OPTIMAL[key].format(value=value, minus=-value)
        if question == "project" and (error := nearness(value, bound)) > 1e-6 * value:
            text += f" x is within {error:.2g} of it."
        return text
    if reason == "unbounded":
        return f"The value {'falls' if question == 'least' else 'grows'} without end along the ray."
    if reason == "certificate":
        what = "that may not move" if question in ("tighten", "repair") else "at once"
        hint = "" if question == "repair" else f" {_REPAIR}"
        text = f"No point meets all the constraints {what}: the certificate proves it.{hint}"
        return f"{lead}. {text}" if lead else text
    low, high = sorted((value, bound))
    stalled = "The two ends stopped closing. Raise gap, or rescale the variables."
    stalled = FLOAT32 if single else stalled
    text = stalled if reason == "stalled" else _UNDECIDED[reason]
    return f"The optimum is between {low:.6g} and {high:.6g}. {text}"


def describe_ranges(decided: int, left: int, reason: str) -> str:
    if not left:
        return "Each end is attained and proved, or has a ray."
    cause = _UNDECIDED.get(reason, "").split(". ")[0].rstrip(".")
    return f"{decided:,} of {decided + left:,} ends are known; the others lie as shown. {cause}."


FITS = {
    "within": "This is the best fit among the solutions.",
    "converged": "The normal equations hold to the tolerance.",
    "noise": "The residual is within the noise. Going on would fit the noise.",
    "max_iter": "Not converged: raise max_iter, or scale A's columns if it is ill conditioned.",
    "stalled": "Not converged: progress stopped. Raise tol, or scale A's columns.",
    "time_limit": "Not converged: the time limit was reached. Pass x0=result.x to carry on.",
    "callback": "The callback stopped the run.",
    "memory_limit": "Not converged: going on needs more than memory_limit.",
    "interrupted": "The run was interrupted. Pass x0=result.x to carry on.",
    "overflow": "The numbers left the range of float64. Rescale A or b.",
}
