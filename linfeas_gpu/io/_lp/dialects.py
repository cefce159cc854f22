"""Which program wrote an LP file.

Programs put spaces between all words, and copy names as they are. So in their files ``a-b`` and
``2x`` are names, where a person would mean formulas.
"""

import re
from typing import NamedTuple

_PULP = r"\\\* [^\n]* \*\\\n(?:Minimize|Maximize)\n"
_SIGNED = {
    "Gurobi": r"(?:\\[^\n]*\n){0,3}\\ LP format - for model browsing",
    "HiGHS": r"\\ File written by HiGHS",
    "SCIP": r"\\ SCIP STATISTICS",
    "CBC": r"\\Problem name:",
    "GLPK": r"\\\* Problem: [^\n]* \*\\\n\n",
    "Pyomo": r"\\\* Source Pyomo model",
    "PuLP": _PULP + "OBJ:",
}
_LOOKS_LIKE = {"PuLP": _PULP, "linopy": r"(?:min|max)\n\nobj:\n"}


class Dialect(NamedTuple):
    writer: str = ""
    spaced: bool = False  # whether only spaces part words


def dialects(start: str) -> list[Dialect]:
    """List the readings to try. A person may have edited a program's file, or copied its look."""
    for patterns, order in ((_SIGNED, (True, False)), (_LOOKS_LIKE, (False, True))):
        for writer, pattern in patterns.items():
            if re.match(pattern, start):
                return [Dialect(writer, spaced) for spaced in order]
    return [Dialect()]
