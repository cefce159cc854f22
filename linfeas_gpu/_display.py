"""A result as text and as HTML. Names come from files, so they are escaped for each."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from linfeas_gpu._result import Result

_MEMBERS_SHOWN = 10
_COLOURS = {"feasible": "#1a7f37", "infeasible": "#cf222e", "undecided": "#9a6700"}


def printable(text: str) -> str:
    """Spell out control characters, which could otherwise drive a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _facts(result: Result) -> dict[str, str]:
    work = f"{_counted(result.iterations, 'iteration')}, {_counted(result.sweeps, 'sweep')}"
    return {
        "distance": f"{result.max_distance:.2g} (tolerance {result.tol:g})",
        "time": f"{result.seconds:.3g} s, {work}",
        "method": f"{result.method} on {result.backend}",
    }


def _conflict_summary(result: Result) -> str:
    rows = sum(member.kind == "row" for member in result.conflict)
    counts = {"row": rows, "bound": len(result.conflict) - rows}
    text = " and ".join(_counted(n, kind) for kind, n in counts.items() if n)
    shrunk = {None: "", True: ", irreducible", False: ", not shown to be irreducible"}
    return text + shrunk[result.irreducible]


def _members(result: Result) -> list[tuple[str, str, str]]:
    lines = [
        (f"{m.weight:.1%}", f"{m.side} {'side' if m.kind == 'row' else 'bound'}", printable(m.name))
        for m in result.conflict[:_MEMBERS_SHOWN]
    ]
    if (more := len(result.conflict) - len(lines)) > 0:
        lines.append(("", "", f"and {more:,} more"))
    return lines


def as_text(result: Result) -> str:
    lines = [f"{result.status}: {result.message}"]
    lines += [f"  {key:<9} {value}" for key, value in _facts(result).items()]
    if result.conflict:
        lines.append(f"  conflict  {_conflict_summary(result)}")
        lines += [f"    {weight:>6}  {side:<11}  {name}" for weight, side, name in _members(result)]
    return "\n".join(lines)


def as_html(result: Result) -> str:
    def table(rows: list[tuple[str, ...]]) -> str:
        cell = '<td style="text-align:left;padding:1px 12px 1px 0">{}</td>'
        cells = ("".join(cell.format(html.escape(text)) for text in row) for row in rows)
        return f'<table style="margin:4px 0">{"".join(f"<tr>{row}</tr>" for row in cells)}</table>'

    colour, facts = _COLOURS[result.status], _facts(result)
    if result.conflict:
        facts["conflict"] = _conflict_summary(result)
    members = table(list(_members(result))) if result.conflict else ""
    return (
        '<div class="tex2jax_ignore mathjax_ignore" '
        f'style="border-left:4px solid {colour};padding:2px 12px">'
        f'<b style="color:{colour}">{result.status}</b> {html.escape(result.message)}'
        f"{table(list(facts.items()))}{members}</div>"
    )
