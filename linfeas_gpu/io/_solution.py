"""A solver's solution file: the value of each variable that it names."""

from __future__ import annotations

import contextlib
import html
import re
from collections.abc import Container

from linfeas_gpu.io._text import LineError, Text, number

_XML = re.compile(r'<variable name="([^"]*)"[^>]* value="([^"]*)"')
#: HiGHS goes on to the rows and the duals, whose names may be those of variables.
_LATER_PART = ("# Rows", "# Dual", "# Basis")
_REMARKS = ("#", "=obj=", "objective", "solution status", "optimal", "stopped")


def read_solution(text: Text, variables: Container[str]) -> dict[str, float]:
    """Read the files of HiGHS, Gurobi, SCIP, CBC and CPLEX, and lines of a name and a number."""
    values = {}
    for count, line in text.lines():
        if line.startswith(_LATER_PART):
            break
        words = line.removeprefix("**").split()
        if match := _XML.search(line):
            words = [html.unescape(match[1]), match[2]]
        elif len(words) == 4 and words[0].isdecimal():  # CBC numbers its lines.
            words = words[1:]
        try:
            if len(words) > 1 and words[0] in variables:
                values[words[0]] = number(words[1])
            elif len(words) > 1 and not line.lower().startswith(_REMARKS) and _is_number(words[1]):
                raise ValueError(f"the model has no variable {words[0]!r:.60}")
        except ValueError as error:
            raise LineError(count, error) from None
    if not values:
        raise ValueError("no line has the name of one of the model's variables, and a number")
    return values


def _is_number(word: str) -> bool:
    with contextlib.suppress(ValueError):
        number(word)
        return True
    return False
