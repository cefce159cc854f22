"""A solver's solution file: the value of each variable that it names."""

from __future__ import annotations

import contextlib
import html
import re
from collections.abc import Container

from linfeas_gpu.io._text import LineError, Text, number

_XML = re.compile(r'<variable name="([^"]*)"[^>]* value="([^"]*)"')
#: HiGHS goes on to the rows and the duals, whose names may be those of variables.
_LATER_PART = re.compile(r"# (Rows|Dual|Basis)|Rows\s*$")
_REMARKS = ("#", "=obj=", "objective", "mip_rel_gap", "solution status", "optimal", "stopped")


def read_solution(text: Text, variables: Container[str]) -> dict[str, float]:
    """Read the files of HiGHS, Gurobi, SCIP, CBC and CPLEX, and lines of a name and a number."""
    values = {}
    for count, line in text.lines():
        if _LATER_PART.match(line):
            break
        try:
            for name, value in _pairs(line):
                if name in variables:
                    values[name] = number(value)
                elif _is_number(value) and not line.lower().startswith(_REMARKS):
                    raise ValueError(f"the model has no variable {name!r:.60}")
        except ValueError as error:
            raise LineError(count, error) from None
    if not values:
        raise ValueError("no line has the name of one of the model's variables, and a number")
    return values


def _pairs(line: str) -> list[tuple[str, str]]:
    """Return the words of a line that may be a name and its value."""
    if line.lstrip().startswith("<"):
        return [(html.unescape(name), value) for name, value in _XML.findall(line)]
    words = line.removeprefix("**").split()
    if len(words) < 4 or not words[0].isdecimal():
        return [(words[0], words[1])] if len(words) > 1 else []
    if len(words) == 4:  # CBC has a number, the name, the value and the reduced cost.
        return [(words[1], words[2])]
    # HiGHS's table has the two bounds before the value, and the name last.
    return [(words[-1], value) for value in list(filter(_is_number, words[1:-1]))[2:3]]


def _is_number(word: str) -> bool:
    with contextlib.suppress(ValueError):
        number(word)
        return True
    return False
