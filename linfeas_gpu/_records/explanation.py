"""What `explain` returns."""

import math
from typing import Any

from linfeas_gpu._records.clash import Clash, FamilyOf
from linfeas_gpu._records.conflict import end_named, ends_counted
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.result import Result, Status
from linfeas_gpu._show.cards import Card, Shown, Table, changed, counted
from linfeas_gpu._show.frames import frame
from linfeas_gpu._show.indices import folded
from linfeas_gpu.io._records import Saved

_MOVES_SHOWN = 6
_MOVES_APART = 3  # of one family, up to which each has its own line
_COLUMNS = ("conflict", "kind", "name", "family", "side", "inequality", "weight", "repaired")


class Explanation(Shown):
    """The conflicts of a problem, and the smallest change that mends it.

    Attributes
    ----------
    status, message
        The verdict on the problem, and what was found.
    conflicts
        An infeasible `Result` for each conflict.
    summaries
        A sentence for each: what one member asks for, and what the rest allow.
    complete
        Whether the problem is known to have a solution without the rows of these conflicts.
    repair
        The `Optimum` of the repair, whose `moves` lists the changes; or None.
    alternative
        The smallest repair that moves other families, among them sides of 0; or None.
    reason, seconds
        Why the last solve ended, and the time taken.
    """

    def __init__(
        self,
        results: list[Result],
        clashes: list[Clash],
        mends: tuple[Optimum | None, Optimum | None],
        family_of: FamilyOf,
        has_repeats: bool,
        seconds: float,
    ) -> None:
        """If it `has_repeats`, conflicts that are like those found were passed over."""
        self._clashes = clashes
        self.repair, self.alternative = mends
        self._tables = [_folded_moves(_moves_of(mend), family_of) for mend in mends]
        self.seconds = seconds
        interrupted = any(each is not None and each._interrupted for each in (*mends, results[-1]))
        self.reason = "interrupted" if interrupted else results[-1].reason
        self.status = results[0].status
        self.complete = results[-1].success and not has_repeats
        self.conflicts = tuple(clash.result for clash in clashes)
        self.summaries = tuple(clash.summary for clash in clashes)
        whose = "its" if len(clashes) == 1 else "their"
        rest = "There may be more"
        if results[-1].success:
            alike = ", and the like ones that the mend moves," * has_repeats
            rest = f"Without {whose} rows{alike} there is a solution"
        found = f"{counted(len(clashes), 'conflict')} found. {rest}."
        self.message = found if clashes else results[0].message

    def _moves(self) -> list[Any]:
        return _moves_of(self.repair)

    def _card(self) -> Card:
        """The mend comes first, since its numbers are the ones that work."""
        facts = {}
        tables = dict(zip(("mend", "or else"), self._tables, strict=True))
        if self.repair is not None and (moves := self._moves()):
            which = (
                "the smallest change"
                if self.repair.success
                else "a change, perhaps not the smallest,"
            )
            whole = " with whole numbers" * self.repair._is_whole
            facts["mend"] = f"{which} that allows a solution{whole} moves {ends_counted(moves)}"
        elif self._clashes:
            hard = self.repair is not None and self.repair.status == Status.INFEASIBLE
            facts["mend"] = "none: the hard rows conflict" if hard else "none was found in the time"
        if others := _moves_of(self.alternative):
            facts["or else"] = f"the smallest change in other families moves {ends_counted(others)}"

        alike: dict[Any, list[int]] = {}
        for k, clash in enumerate(self._clashes):
            alike.setdefault(clash.pattern, []).append(k)
        for first, *repeats in alike.values():
            clash = self._clashes[first]
            key = f"conflict {first + 1}"
            facts[key] = f"{clash.summary} ({clash.size})"
            tables[key] = clash.table()
            tables[key] += [("likewise", f"conflict {k + 1}", self.summaries[k]) for k in repeats]
        return Card(self.status, self.message, facts | {"time": f"{self.seconds:.3g} s"}, tables)

    def _members(self) -> list[tuple[Any, ...]]:
        new = {(m.kind, m.position, m.side): m.new for m in self._moves()}
        return [
            (
                k,
                m.kind,
                m.name,
                family,
                m.side,
                text,
                m.weight,
                new.get((m.kind, m.position, m.side), math.nan),
            )
            for k, clash in enumerate(self._clashes, 1)
            for m, family, text, _, _ in clash.lines
        ]

    def to_frame(self) -> Any:
        """Return a pandas frame of every conflict's members. `repaired` is a side that moves."""
        members = self._members()
        return frame({name: [row[k] for row in members] for k, name in enumerate(_COLUMNS)})

    def to_json(self) -> str:
        """Return the conflicts, with all their members, and the moves of the repair."""
        from linfeas_gpu.io._write import as_json

        return as_json(self._saved())

    def _saved(self) -> Saved:
        members = [dict(zip(_COLUMNS, row, strict=True)) for row in self._members()]
        found = [
            {"summary": clash.summary, "irreducible": clash.result.irreducible}
            | {"proof": clash.result.proof, "whole": clash.result.whole}
            | {"members": [member for member in members if member["conflict"] == k]}
            for k, clash in enumerate(self._clashes, 1)
        ]
        header = {k: getattr(self, k) for k in ("status", "message", "complete", "seconds")}
        mend = (
            None
            if self.repair is None
            else {k: getattr(self.repair, k) for k in ("status", "value", "bound")}
        )
        header["alternative"] = [move._asdict() for move in _moves_of(self.alternative)]
        return Saved(header | {"conflicts": found, "repair": mend, "moves": self._moves()}, {})


def _moves_of(mend: Optimum | None) -> list[Any]:
    return [] if mend is None or math.isinf(mend.value) else mend.moves


def _folded_moves(moves: list[Any], family_of: FamilyOf) -> Table:
    """Give a family that has several moves one line."""
    sets: dict[tuple[str, str], list[Any]] = {}
    for move in moves:
        sets.setdefault((end_named(move), family_of(move.kind, move.position)), []).append(move)
    table: Table = []
    shown = 0
    for (end, family), alike in sets.items():
        if len(table) >= _MOVES_SHOWN:
            break
        shown += len(alike)
        if len(alike) <= _MOVES_APART:
            table += [(end, move.name, changed(move.old, move.new)) for move in alike]
            continue
        names = folded([move.name for move in sorted(alike, key=lambda move: move.position)])
        steps = [abs(move.new - move.old) for move in alike]
        if len({changed(move.old, move.new) for move in alike}) == 1:
            text = f"{changed(alike[0].old, alike[0].new)}, the same at all {len(alike):,}"
        elif max(steps) - min(steps) <= 1e-6 * max(steps):
            text = f"by {max(steps):.8g}, the same at all {len(alike):,}"
        else:
            largest = f"{alike[0].name} {changed(alike[0].old, alike[0].new)}"
            text = f"{len(alike):,} moves, from {min(steps):.3g} up to {largest}"
        table.append((f"{end}s", family + names if names.startswith("[") else names, text))
    return table + [("", "", f"and {len(moves) - shown:,} more")] * (len(moves) > shown)
