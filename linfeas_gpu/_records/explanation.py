"""What `explain` returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from linfeas_gpu._device.place.clock import Reason
from linfeas_gpu._records.clash import Clash
from linfeas_gpu._records.conflict import end_named, ends_counted, with_rest
from linfeas_gpu._records.ends import Ends
from linfeas_gpu._records.optimum import Move, Optimum
from linfeas_gpu._records.result import Result
from linfeas_gpu._show.cards import Card, Shown, Table, changed, counted
from linfeas_gpu._show.frames import frame
from linfeas_gpu._show.indices import folded
from linfeas_gpu.io._records import Saved

_MOVES_SHOWN = 6
_MOVES_APART = 3  # of one family, up to which each has its own line
_COLUMNS = ("conflict", "kind", "name", "family", "side", "inequality", "weight", "repaired")


@dataclass
class Findings:
    """What is known so far. It is true at any time, so a run may stop anywhere."""

    verdict: Result
    clashes: list[Clash] = field(default_factory=list)
    mends: list[Optimum] = field(default_factory=list)
    #: For each end that is far out, its ratio to the median of its family.
    far_out: dict[int, float] = field(default_factory=dict)
    #: Whether a solution is known without the blamed members, and if all are in `clashes`.
    is_closed: bool = False
    shows_all: bool = True
    has_nothing_to_move: bool = False
    ray: dict[str, float] | None = None
    remark: str = ""
    ended_by: Reason | None = None


class Explanation(Shown):
    """The conflicts of a problem, and ways to mend it.

    Attributes
    ----------
    status, message
        The verdict on the problem, and what was found.
    conflicts
        An infeasible `Result` for each conflict.
    summaries
        A sentence for each: what one member asks for, and what the rest allow.
    complete
        Whether the problem is known to have a solution without the members of these conflicts.
    mends
        An `Optimum` for each way to mend it, likeliest first. Its `moves` lists the changes.
    repair, alternative
        The first two of those, or None.
    ray
        If the objective is unbounded, how fast each variable runs away, by name; or None.
    reason, seconds
        Why the run ended, and the time taken.
    """

    def __init__(self, ends: Ends, found: Findings, seconds: float) -> None:
        self._ends = ends
        self._found = found
        self.seconds = seconds
        self.status = found.verdict.status
        self.reason = found.ended_by or found.verdict.reason
        self.complete = found.verdict.success or (found.is_closed and found.shows_all)
        self.conflicts = tuple(clash.result for clash in found.clashes)
        self.summaries = tuple(clash.summary for clash in found.clashes)
        self.mends = tuple(found.mends)
        self.repair, self.alternative, *_ = (*self.mends, None, None)
        self.ray = found.ray
        self.message = found.verdict.message
        if found.clashes:
            whose = "its" if len(found.clashes) == 1 else "their"
            alike = ", and the others that the mend moves," * (not found.shows_all)
            rest = f"Without {whose} members{alike} there is a solution"
            is_known = self.complete or (found.is_closed and self.mends)
            count = counted(len(found.clashes), "conflict")
            self.message = f"{count} found. {rest if is_known else 'There may be more'}."
        self.message += found.remark

    def _card(self) -> Card:
        """The mends come first, since their numbers are the ones that work."""
        found = self._found
        facts = {}
        tables = {}
        for k, mend in enumerate(self.mends, 1):
            key = "mend" if k == 1 else f"mend {k}"
            moves = mend.moves
            facts[key] = self._described(mend, moves)
            tables[key] = _folded_moves(moves, self._ends)
        if found.clashes and not self.mends:
            is_hard = found.has_nothing_to_move
            facts["mend"] = "none: the hard rows conflict" if is_hard else "no short one was found"
        if self.ray:
            facts["ray"] = "how fast each variable moves, as the objective improves without end"
            rates = [(f"{rate:+.6g}", name, "") for name, rate in self.ray.items()]
            tables["ray"] = with_rest(rates[: 2 * _MOVES_SHOWN], len(rates))

        alike: dict[Any, list[int]] = {}
        for k, clash in enumerate(found.clashes):
            alike.setdefault(clash.pattern, []).append(k)
        for first, *repeats in alike.values():
            clash = found.clashes[first]
            key = f"conflict {first + 1}"
            facts[key] = f"{self.summaries[first]} ({clash.size})"
            tables[key] = clash.table()
            tables[key] += [("likewise", f"conflict {k + 1}", self.summaries[k]) for k in repeats]
        return Card(self.status, self.message, facts | {"time": f"{self.seconds:.3g} s"}, tables)

    def _described(self, mend: Optimum, moves: Sequence[Move]) -> str:
        whole = " with whole numbers" * mend._is_whole
        text = f"moving {ends_counted(moves)} allows a solution{whole}"
        text += "; less may do" * (not mend.success)
        for move in moves:
            end = self._ends.index(move.kind, move.position, move.side)
            if ratio := self._found.far_out.get(end):
                return f"{text}. {move.name} is far out: {ratio:.4g} times its family's median"
        return text

    def _moves(self) -> list[Move]:
        return self.repair.moves if self.repair else []

    def _members(self) -> list[tuple[Any, ...]]:
        new = {(m.kind, m.position, m.side): m.new for m in self._moves()}
        table = []
        for k, clash in enumerate(self._found.clashes, 1):
            members = clash.result.conflict
            ends = [clash.ends.index(m.kind, m.position, m.side) for m in members]
            for m, end, text in zip(members, ends, clash.inequalities(ends), strict=True):
                repaired = new.get((m.kind, m.position, m.side), math.nan)
                family = clash.ends.family_name(end)
                table.append((k, m.kind, m.name, family, m.side, text, m.weight, repaired))
        return table

    def to_frame(self) -> Any:
        """Return a pandas frame of every conflict's members. `repaired` is a side that moves."""
        members = self._members()
        return frame({name: [row[k] for row in members] for k, name in enumerate(_COLUMNS)})

    def to_json(self) -> str:
        """Return the conflicts, with all their members, and the moves of the mends."""
        from linfeas_gpu.io._write import as_json

        return as_json(self._saved())

    def _saved(self) -> Saved:
        members = [dict(zip(_COLUMNS, row, strict=True)) for row in self._members()]
        names = "status", "message", "complete", "seconds", "ray"
        header = {name: getattr(self, name) for name in names}
        header["conflicts"] = [
            {"summary": summary, "irreducible": result.irreducible}
            | {"proof": result.proof, "whole": result.whole}
            | {"members": [member for member in members if member["conflict"] == k + 1]}
            for k, (summary, result) in enumerate(zip(self.summaries, self.conflicts, strict=True))
        ]
        header["mends"] = [[move._asdict() for move in mend.moves] for mend in self.mends]
        header["alternative"] = header["mends"][1] if self.alternative else []
        header["repair"] = self.repair and {
            name: getattr(self.repair, name) for name in ("status", "value", "bound")
        }
        return Saved(header | {"moves": self._moves()}, {})


def _folded_moves(moves: list[Any], ends: Ends) -> Table:
    """Give a family that has several moves one line."""
    sets: dict[tuple[str, str], list[Any]] = {}
    for move in moves:
        family = ends.family_name(ends.index(move.kind, move.position, move.side))
        sets.setdefault((end_named(move), family), []).append(move)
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
