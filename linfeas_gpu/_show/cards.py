"""An answer as text and as HTML. Names come from files, so they are escaped for each."""

from __future__ import annotations

import html
import textwrap
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

_COLOURS = {"feasible": "#1a7f37", "infeasible": "#cf222e", "undecided": "#9a6700"}
_COLOURS |= {
    "optimal": _COLOURS["feasible"],
    "fitted": _COLOURS["feasible"],
    "holds": _COLOURS["feasible"],
    "misses": _COLOURS["infeasible"],
    "unbounded": "#0969da",
}

_WIDTH = 100
Table = list[tuple[str, ...]]


class Card(NamedTuple):
    """What is shown of an answer. A table follows the fact that has the same key."""

    status: str
    message: str
    facts: dict[str, str]
    tables: dict[str, Table]


def printable(text: str) -> str:
    """Spell out control characters, which could otherwise drive a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def told_apart(a: float, b: float, digits: int) -> tuple[str, str]:
    """Write two numbers with at least so many digits, and with enough to differ."""
    digits = next((d for d in range(digits, 17) if f"{a:.{d}g}" != f"{b:.{d}g}"), 17)
    return f"{a + 0:.{digits}g}", f"{b + 0:.{digits}g}"


def changed(old: float, new: float) -> str:
    return " -> ".join(told_apart(old, new, 8))


def _wrapped(text: str, first: str, indent: int) -> list[str]:
    options: dict[str, Any] = {"initial_indent": first, "subsequent_indent": " " * indent}
    return textwrap.wrap(text, _WIDTH, break_on_hyphens=False, **options) or [first.rstrip()]


def _table_lines(table: Table) -> list[str]:
    """In a table that is too wide, a long row has its last cell on lines of its own."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    if sum(widths) + 2 * len(widths) + 2 > _WIDTH:
        widths = [width if width <= _WIDTH // 4 else 0 for width in widths]
    lines = []
    for first, *rest in table:
        cells = [first.rjust(widths[0]), *map(str.ljust, rest, widths[1:])]
        if len(line := f"    {'  '.join(cells)}".rstrip()) <= _WIDTH:
            lines.append(line)
        else:
            lines += _wrapped("  ".join(cells[:-1]), " " * 4, 8) + _wrapped(rest[-1], " " * 12, 12)
    return lines


def as_text(card: Card) -> str:
    lines = _wrapped(printable(f"{card.status}: {card.message}"), "", 2)
    for key, value in card.facts.items():
        lines += _wrapped(printable(value), f"  {key:<9} ", 12)
        lines += _table_lines([tuple(map(printable, row)) for row in card.tables.get(key, [])])
    return "\n".join(lines)


def as_html(card: Card) -> str:
    def escaped(text: str) -> str:
        return html.escape(printable(text))

    def table(rows: list[list[str]]) -> str:
        cell = '<td style="text-align:left;vertical-align:top;padding:1px 12px 1px 0">{}</td>'
        lines = (f"<tr>{''.join(map(cell.format, row))}</tr>" for row in rows)
        return f'<table style="margin:4px 0">{"".join(lines)}</table>' if rows else ""

    facts = [
        [key, escaped(value) + table([[*map(escaped, row)] for row in card.tables.get(key, [])])]
        for key, value in card.facts.items()
    ]
    colour = _COLOURS[card.status]
    return (
        '<div class="tex2jax_ignore mathjax_ignore" '
        f'style="border-left:4px solid {colour};padding:2px 12px">'
        f'<b style="color:{colour}">{card.status}</b> {escaped(card.message)}{table(facts)}</div>'
    )


class Shown(ABC):
    """A record that prints as its card, in a terminal and in a notebook."""

    @abstractmethod
    def _card(self) -> Card: ...

    def __repr__(self) -> str:
        return as_text(self._card())

    def _repr_html_(self) -> str:
        return as_html(self._card())
