"""The grammar of an LP file, a token at a time. It reads anything allowed, and names any fault."""

from __future__ import annotations

import contextlib
import math
import re
from typing import NamedTuple

from linfeas_gpu._inputs.checks import INFINITY
from linfeas_gpu.io._lp.draft import Draft
from linfeas_gpu.io._lp.names import NAME
from linfeas_gpu.io._lp.sections import Stretch
from linfeas_gpu.io._records import CUTS_NOTE, LINEAR_PART_NOTE, LOST_OBJECTIVE_NOTE
from linfeas_gpu.io._text import UNSIGNED, LineError, number

TOKEN = re.compile(
    rf"""(?P<label>(?<!\S)[^\s:<>=]++[^\S\n]*+:)
    | (?P<number>{UNSIGNED}(?:[eE][+-]?[0-9]+)?(?:,[0-9]+|\.[^\s:<>=+-]*)?
        |(?i:inf(?:inity)?)(?![^\s:<>=+-]))
    | (?P<relation>[<>]=?|=[<>=]?) | (?P<sign>[+-]) | (?P<name>{NAME}) | (?P<other>\S)""",
    re.VERBOSE,
)
_WORD = re.compile(
    rf"""(?:(?P<label>\S+:) | (?P<number>{UNSIGNED}(?:[eE][+-]?[0-9]+)?|(?i:inf(?:inity)?))
    | (?P<relation>[<>]=?|=[<>=]?))(?!\S) | (?P<sign>[+-]) | (?P<name>\S+)""",
    re.VERBOSE,
)
_QUADRATIC = re.compile(r"^[\[\]*^]|\^2$")
_RANKING = re.compile(r"(?i)multi-objectives|(?:priority|weight|abstol|reltol)=\S+")
_BETWEEN_TICKS = 50_000  # tokens
_HINTS = {
    **dict.fromkeys(("[", "^", ">"), ": only linear constraints can be solved"),
    "*": ": write nothing between a coefficient and its variable",
}


class _Token(NamedTuple):
    kind: str
    text: str
    line: int
    touching: bool = False  # no space before it


class Statements:
    def __init__(self, draft: Draft, stretch: Stretch) -> None:
        self._draft = draft
        self._section = stretch.section
        self._at = 0
        text = _RANKING.sub("", stretch.text) if self._section == "objective" else stretch.text
        self._tokens: list[_Token] = []
        for count, line in enumerate(text.split("\n"), stretch.line):
            for match in (_WORD if draft.spaced else TOKEN).finditer(line):
                touching = bool(line[match.start() - 1 : match.start()].strip())
                self._tokens.append(_Token(str(match.lastgroup), match[0], count, touching))
                if not len(self._tokens) % _BETWEEN_TICKS:
                    draft.tick(None)

    def read(self) -> None:
        tokens = self._tokens
        statement = getattr(self, f"_{self._section or 'start'}_statement")
        try:
            while self._at < len(tokens):
                statement()
                if len(tokens) > _BETWEEN_TICKS:
                    self._draft.tick(None)
        except ValueError as error:
            raise LineError(tokens[min(self._at, len(tokens) - 1)].line, error) from None

    def _is(self, *kinds: str) -> bool:
        return tuple(t.kind for t in self._tokens[self._at : self._at + len(kinds)]) == kinds

    def _as_name(self) -> None:
        """Where a name must come, a program's file may have one that reads as a number."""
        if self._draft.spaced and self._is("number"):
            self._tokens[self._at] = self._tokens[self._at]._replace(kind="name")

    def _expect(self, kind: str) -> str:
        if not self._is(kind):
            found = repr(self._tokens[self._at].text) if self._at < len(self._tokens) else "nothing"
            hint = _HINTS.get(found.strip("'"), "")
            if self._is("number") and kind == "relation":
                hint = ": is a sign missing? A name cannot start with a digit"
            if self._is("name"):
                self._draft.columns[self._tokens[self._at].text]  # It may have a fault to name.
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
        self._as_name()
        if self._draft.spaced and self._is("name") and self._tokens[self._at].text in "[]*^":
            self._tokens[self._at] = self._tokens[self._at]._replace(kind="other")
        if self._is("name"):
            name = self._tokens[self._at].text
            j = self._draft.columns[name]
            if self._section in ("bounds", "general", "binary"):
                self._draft.columns.doubtful.discard(name)
        self._expect("name")
        return j

    def _leading_end(self) -> list[tuple[str, float]]:
        """Read the ``2 <=`` of ``2 <= x``, if it is there, as the relation ``x >= 2``."""
        if not (self._is("number", "relation") or self._is("sign", "number", "relation")):
            return []
        value = self._value()
        return [({"<": ">", ">": "<", "=": "="}[self._relation()], value)]

    def _start_statement(self) -> None:
        raise ValueError("an LP file starts with Minimize, Maximize or Subject To")

    def _end_statement(self) -> None:
        raise ValueError("there is more text after End")

    def _objective_statement(self) -> None:
        """If it is not one linear sum, it is read only for the names of its variables."""
        tokens = self._tokens
        if not any(token.kind == "other" or self._is_quadratic(token) for token in tokens):
            with contextlib.suppress(ValueError):
                self._at += self._is("label")
                terms, constant = self._sum() if self._at < len(tokens) else ({}, 0.0)
                if self._at == len(tokens):
                    self._draft.add_objective(list(terms), list(terms.values()), constant)
                    return
        self._draft.note(LOST_OBJECTIVE_NOTE)
        self._at = 0
        while self._at < len(tokens):
            token = tokens[self._at]
            if token.kind == "relation":
                raise ValueError("a constraint comes before Subject To")
            if token.kind == "name" and token.text[0] != "/" and not self._is_quadratic(token):
                self._column()
            else:
                self._at += 1

    def _is_quadratic(self, token: _Token) -> bool:
        return self._draft.spaced and token.kind == "name" and bool(_QUADRATIC.search(token.text))

    def _cuts_statement(self) -> None:
        self._draft.note(CUTS_NOTE)
        self._at = len(self._tokens)

    def _sum(self) -> tuple[dict[int, float], float]:
        """Read the coefficient of each column, and the constant."""
        terms: dict[int, float] = {}
        constant = 0.0
        first = True
        while self._is("sign") or (first and not self._is("relation")):
            value = self._sign()
            first = False
            if self._is("number"):
                value *= self._number()
                self._as_name()
                if not self._is("name"):
                    constant += value
                    if value and self._draft.spaced:
                        self._draft.note("A number alone in a row is a constant, not a name.")
                    continue
                if self._draft.writer and self._tokens[self._at].touching:
                    self._draft.note("A word such as 2x is read as 2 times x, not as a name.")
            j = self._column()
            terms[j] = terms.get(j, 0.0) + value
        return terms, constant

    def _skips_nonlinear_row(self) -> bool:
        """Pass over a named row that has squares or an indicator's arrow, up to the next name."""
        if not (self._draft.linear_part and self._is("label")):
            return False
        stop = self._at + 1
        while stop < len(self._tokens) and self._tokens[stop].kind != "label":
            stop += 1
        words = [token.text for token in self._tokens[self._at + 1 : stop]]
        if not ("->" in "".join(words) or any(word[0] == "[" for word in words)):
            return False
        self._draft.note(LINEAR_PART_NOTE)
        self._at = stop
        return True

    def _rows_statement(self) -> None:
        if self._skips_nonlinear_row():
            return
        name = self._expect("label")[:-1].rstrip() if self._is("label") else None
        relations = self._leading_end()
        terms, constant = self._sum()
        if self._is("relation") or not relations:
            relations.append((self._relation(), self._value()))
        if (
            self._at < len(self._tokens)
            and self._tokens[self._at].line == self._tokens[self._at - 1].line
            and not self._is("label")
        ):
            raise ValueError("the right-hand side must be one number")
        low, high = (end - constant for end in _narrowed([-math.inf, math.inf], relations))
        self._at -= 1  # so that a fault is put on this row's line
        if not math.isfinite(constant + sum(0 * value for value in terms.values())):
            raise ValueError("a coefficient or a constant is infinite")
        if low >= INFINITY or high <= -INFINITY:
            raise ValueError("the row can never hold: its side is infinite the wrong way")
        self._at += 1
        self._draft.add_rows([name], [low], [high], [len(terms)], list(terms), list(terms.values()))

    def _bounds_statement(self) -> None:
        if self._draft.spaced and self._starts_with_its_name():
            self._as_name()
        relations = self._leading_end()
        line = self._tokens[min(self._at, len(self._tokens) - 1)].line
        j = self._column()
        if self._is("name") and self._tokens[self._at].text.lower() == "free":
            self._at += 1
            self._draft.free(j)
        elif not relations or (self._is("relation") and self._tokens[self._at].line == line):
            relations.append((self._relation(), self._value()))
        self._draft.set_ends(j, _narrowed(self._draft.ends(j), relations))

    def _starts_with_its_name(self) -> bool:
        """Tell ``7 <= 2``, which bounds the variable named 7, from a bound on the one named 2."""
        first, *rest = self._tokens[self._at : self._at + 6]
        rest = [token for token in rest if token.line == first.line]
        kinds = [token.kind for token in rest]
        if kinds != ["relation", "number"] or rest[0].text != "<=" or first.kind != "number":
            return kinds in (["name"], ["relation", "number"], ["relation", "sign", "number"])
        known = [token.text in self._draft.columns for token in (first, rest[1])]
        if known[0] == known[1]:
            raise ValueError("either number could be the variable's name: write the model as MPS")
        return known[0]

    def _general_statement(self) -> None:
        self._draft.integers.append(self._column())

    def _binary_statement(self) -> None:
        self._draft.binaries.append(self._column())

    def _nonlinear_statement(self) -> None:
        if not self._draft.linear_part:
            self._unsupported_statement()
        self._draft.note(LINEAR_PART_NOTE)
        self._at = len(self._tokens)

    def _unsupported_statement(self) -> None:
        raise ValueError("this section is not linear, and cannot be solved or left out")


def _narrowed(ends: list[float], relations: list[tuple[str, float]]) -> list[float]:
    """Set the ends, in place, from relations such as ("<", 2.0)."""
    if len(relations) > 1 and {relation for relation, _ in relations} != {"<", ">"}:
        raise ValueError("the two relations must point the same way")
    for relation, value in relations:
        ends[0] = ends[0] if relation == "<" else value
        ends[1] = ends[1] if relation == ">" else value
    return ends
