"""CPLEX LP files: every statement is checked and rewritten for `_highs`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from linfeas_gpu.io._highs import Draft
from linfeas_gpu.io._records import INTEGER_NOTE, OBJECTIVE_NOTE, Model
from linfeas_gpu.io._source import Source
from linfeas_gpu.io._text import UNSIGNED, LineError, number

HEADING = re.compile(
    r"""\s*(?:
      (?P<objective>(?:min|max)(?:imi[sz]e|imum)?)
    | (?P<rows>subject\s+to|such\s+that|s\.t\.|st\.?|lazy\s+constraints)
    | (?P<bounds>bounds?)
    | (?P<general>gen(?:erals?)?|integers?)
    | (?P<binary>bin(?:ary|aries)?)
    | (?P<unsupported>semi(?:s|-continuous)?|sos|general\s+constraints|user\s+cuts|pwlobj)
    | (?P<end>end)
    )(?:\s*:?\s*$|\s+(?![\s:<>=]|free\b))""",
    re.IGNORECASE | re.VERBOSE,
)
_TOKEN = re.compile(
    rf"""(?P<number>{UNSIGNED}(?:[eE][+-]?[0-9]+)?(?:,[0-9]+)?|(?i:inf(?:inity)?)(?![^\s:<>=+-]))
    | (?P<relation>[<>]=?|=[<>=]?) | (?P<sign>[+-]) | (?P<colon>:)
    | (?P<name>[^\s\d:<>=+*^\[\],;.\u2212\u2264\u2265-](?:[^\s:<>=+*^\]\[-]|\[[^\s\]]*\])*)
    | (?P<other>\S)""",
    re.VERBOSE,
)


class _Token(NamedTuple):
    kind: str
    text: str
    line: int
    touching: bool = False  # no space before it


def read_lp(text: str, source: Source) -> Model:
    model = _Rewriter()
    for section, tokens in _sections(text):
        model.take(section, tokens)
    problem = model.draft.finish(source, ".lp", model.lines())
    for i, low in model.second_sides.items():  # HiGHS reads only one side of a row.
        problem.lower[i] = low
    return problem


def _sections(text: str) -> list[tuple[str, list[_Token]]]:
    sections: list[tuple[str, list[_Token]]] = []
    text = re.sub(
        r"(?ms)^[ \t]*\\\*(?:(?!\n\s*\\\*).)*?\*\\", lambda m: "\n" * m[0].count("\n"), text
    )
    count = 0
    for count, line in enumerate(text.rstrip().split("\n"), 1):
        line = line.partition("\\")[0]
        heading = HEADING.match(line)
        # Past the start of a line, a keyword with more after it is a variable of that name.
        if heading and not (sections and line[0].isspace() and line[heading.end() :].strip()):
            sections.append((str(heading.lastgroup), []))
            line = line[heading.end() :]
        if line.strip():
            if not sections:
                raise LineError(count, "an LP file starts with Minimize, Maximize or Subject To")
            sections[-1][1].extend(
                _Token(str(m.lastgroup), m[0], count, bool(line[m.start() - 1 : m.start()].strip()))
                for m in _TOKEN.finditer(line)
            )
    if all(name != "end" for name, _ in sections):
        raise LineError(count, "the file ends without End: is it cut short?")
    if all(name != "rows" for name, _ in sections):
        raise LineError(count, "the file has no Subject To section")
    return sections


class _Rewriter:
    def __init__(self) -> None:
        self.draft = Draft()
        self.second_sides: dict[int, float] = {}
        self._rows: list[str] = []
        self._ends: dict[int, list[float]] = {}
        self._tokens: list[_Token] = []
        self._at, self._ended = 0, False

    def take(self, section: str, tokens: list[_Token]) -> None:
        self._ended |= section == "end"
        if tokens and self._ended:
            raise LineError(tokens[0].line, "there is more text after End")
        self._tokens, self._at = tokens, 0
        try:
            while self._at < len(tokens):
                getattr(self, f"_{section}_statement")()
        except ValueError as error:
            raise LineError(tokens[min(self._at, len(tokens) - 1)].line, error) from None

    def _is(self, *kinds: str) -> bool:
        return tuple(t.kind for t in self._tokens[self._at : self._at + len(kinds)]) == kinds

    def _expect(self, kind: str) -> str:
        if not self._is(kind):
            found = repr(self._tokens[self._at].text) if self._at < len(self._tokens) else "nothing"
            hint = (
                ": only linear constraints can be solved" if found in ("'['", "'^'", "'>'") else ""
            )
            raise ValueError(f"expected a {kind}, found {found:.40}{hint}")
        self._at += 1
        return self._tokens[self._at - 1].text

    def _sign(self) -> float:
        sign = 1.0
        while self._is("sign"):
            sign *= -1 if self._expect("sign") == "-" else 1
        return sign

    def _number(self) -> float:
        value = number(self._tokens[self._at].text) if self._is("number") else 0.0
        self._expect("number")
        return value

    def _value(self) -> float:
        """Read a number that ends there, unlike a coefficient, which a name may follow."""
        value = self._sign() * self._number()
        if (
            self._at < len(self._tokens)
            and self._tokens[self._at].touching
            and not self._is("relation")
        ):
            word = self._tokens[self._at - 1].text + self._tokens[self._at].text
            raise ValueError(f"{word!r:.40} is not a number")
        return value

    def _relation(self) -> str:
        text = self._expect("relation")
        return "<" if "<" in text else ">" if ">" in text else "="

    def _column(self) -> int:
        return self.draft.columns.setdefault(self._expect("name"), len(self.draft.columns))

    def _leading_end(self) -> list[tuple[str, float]]:
        """Read the ``2 <=`` of ``2 <= x``, if it is there, as the relation ``x >= 2``."""
        if not (self._is("number", "relation") or self._is("sign", "number", "relation")):
            return []
        value = self._value()
        return [({"<": ">", ">": "<", "=": "="}[self._relation()], value)]

    def _objective_statement(self) -> None:
        if self._is("relation"):
            raise ValueError("a constraint comes before Subject To")
        if (
            self._is("name")
            and not self._is("name", "colon")
            and self._tokens[self._at].text[0] != "/"
        ):
            self._column()
            if not self.draft.notes:
                self.draft.notes.append(OBJECTIVE_NOTE)
        else:
            self._at += 1

    def _rows_statement(self) -> None:
        i, name = len(self._rows), None
        if self._is("name", "colon") or self._is("number", "colon"):
            name, self._at = self._tokens[self._at].text, self._at + 2
        relations = self._leading_end()
        terms: dict[int, float] = {}
        constant, first = 0.0, True
        while self._is("sign") or (first and not self._is("relation")):
            value, first = self._sign(), False
            if self._is("number"):
                value *= self._number()
                if not self._is("name"):
                    constant += value
                    continue
            j = self._column()
            terms[j] = terms.get(j, 0.0) + value
        if self._is("relation") or not relations:
            relations.append((self._relation(), self._value()))
        if (
            self._at < len(self._tokens)
            and self._tokens[self._at].line == self._tokens[self._at - 1].line
            and not self._is("name", "colon")
        ):
            raise ValueError("the right-hand side must be one number")
        low, high = (end - constant for end in _narrowed([-math.inf, math.inf], relations))
        if not low <= high:
            self._at -= 1
            raise ValueError("the row's lower side is above its upper side")
        kept = "".join(f" {v:+} c{j}" for j, v in terms.items() if self.draft.passes(i, j, v))
        self.draft.row_names.append(name or f"R{i + 1}")
        self._rows.append(f" r{i}:{kept or ' 0 c0'} <= {high!r}")
        self.second_sides[i] = low if low > -1e20 else -math.inf

    def _bounds_statement(self) -> None:
        relations = self._leading_end()
        line = self._tokens[min(self._at, len(self._tokens) - 1)].line
        ends = self._ends.setdefault(self._column(), [0.0, math.inf])
        if self._is("name") and self._tokens[self._at].text.lower() == "free":
            self._at += 1
            relations += [(">", -math.inf), ("<", math.inf)]
        elif not relations or (self._is("relation") and self._tokens[self._at].line == line):
            relations.append((self._relation(), self._value()))
        _narrowed(ends, relations)

    def _general_statement(self) -> None:
        self._column()
        if INTEGER_NOTE not in self.draft.notes:
            self.draft.notes.append(INTEGER_NOTE)

    def _binary_statement(self) -> None:
        self._general_statement()
        ends = self._ends.setdefault(
            self.draft.columns[self._tokens[self._at - 1].text], [0.0, 1.0]
        )
        ends[:] = max(ends[0], 0.0), min(ends[1], 1.0)

    def _unsupported_statement(self) -> None:
        raise ValueError("this section is not linear, and cannot be solved or left out")

    def lines(self) -> Iterator[str]:
        yield from ("Minimize", " objective:")
        yield from (f" + 0 c{j}" for j in range(len(self.draft.columns)))
        yield from ("Subject To", *self._rows, "Bounds")
        yield from (f" {low!r} <= c{j} <= {high!r}" for j, (low, high) in self._ends.items())
        yield "End"


def _narrowed(ends: list[float], relations: list[tuple[str, float]]) -> list[float]:
    """Set the ends, in place, from relations such as ("<", 2.0)."""
    if len(relations) > 1 and {relation for relation, _ in relations} != {"<", ">"}:
        raise ValueError("the two relations must point the same way")
    for relation, value in relations:
        ends[0] = ends[0] if relation == "<" else value
        ends[1] = ends[1] if relation == ">" else value
    return ends
