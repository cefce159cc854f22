"""An answer as text and as HTML. Names come from files, so they are escaped for each."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from typing import NamedTuple

_COLOURS = {"feasible": "#1a7f37", "infeasible": "#cf222e", "undecided": "#9a6700"}
_COLOURS |= {
    "optimal": _COLOURS["feasible"],
    "fitted": _COLOURS["feasible"],
    "unbounded": "#0969da",
}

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


def as_text(card: Card) -> str:
    lines = [printable(f"{card.status}: {card.message}")]
    for key, value in card.facts.items():
        lines.append(printable(f"  {key:<9} {value}"))
        table = [tuple(map(printable, row)) for row in card.tables.get(key, [])]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for first, *rest in table:
            cells = (cell.ljust(width) for cell, width in zip(rest, widths[1:], strict=True))
            lines.append(f"    {first:>{widths[0]}}  {'  '.join(cells)}".rstrip())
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
