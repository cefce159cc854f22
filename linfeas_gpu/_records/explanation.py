"""What `explain` returns."""

import math
from typing import Any

from linfeas_gpu._records.clash import Clash
from linfeas_gpu._records.conflict import end_named, ends_counted, with_rest
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.result import Result, Status
from linfeas_gpu._show.cards import Card, Shown, counted
from linfeas_gpu._show.frames import frame
from linfeas_gpu.io._records import Saved

_MOVES_SHOWN = 6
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
    reason, seconds
        Why the last solve ended, and the time taken.
    """

    def __init__(
        self, results: list[Result], clashes: list[Clash], repair: Optimum | None, seconds: float
    ) -> None:
        self._clashes = clashes
        self.repair = repair
        self.seconds = seconds
        self.reason = (
            "interrupted" if repair and repair.reason == "interrupted" else results[-1].reason
        )
        self.status = results[0].status
        self.complete = results[-1].success
        self.conflicts = tuple(clash.result for clash in clashes)
        self.summaries = tuple(clash.summary for clash in clashes)
        rest = "Without their rows there is a solution" if self.complete else "There may be more"
        rest = rest.replace("their", "its") if len(clashes) == 1 else rest
        self.message = (
            f"{counted(len(clashes), 'conflict')} found. {rest}." if clashes else results[0].message
        )

    def _moves(self) -> list[Any]:
        return [] if self.repair is None or math.isinf(self.repair.value) else self.repair.moves

    def _card(self) -> Card:
        facts = {}
        tables = {}
        for k, clash in enumerate(self._clashes, 1):
            facts[f"conflict {k}"], tables[f"conflict {k}"] = (
                f"{clash.summary} ({clash.size})",
                clash.table(),
            )
        if self.repair is not None and (moves := self._moves()):
            which = (
                "the smallest change"
                if self.repair.success
                else "a change, perhaps not the smallest,"
            )
            facts["mend"] = f"{which} that allows a solution moves {ends_counted(moves)}"
            rows = [
                (end_named(m), m.name, f"{m.old:.8g} -> {m.new:.8g}") for m in moves[:_MOVES_SHOWN]
            ]
            tables["mend"] = with_rest(rows, len(moves))
        elif self._clashes:
            hard = self.repair is not None and self.repair.status == Status.INFEASIBLE
            facts["mend"] = "none: the hard rows conflict" if hard else "none was found in the time"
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
            | {"members": [member for member in members if member["conflict"] == k]}
            for k, clash in enumerate(self._clashes, 1)
        ]
        header = {k: getattr(self, k) for k in ("status", "message", "complete", "seconds")}
        mend = (
            None
            if self.repair is None
            else {k: getattr(self.repair, k) for k in ("status", "value", "bound")}
        )
        return Saved(header | {"conflicts": found, "repair": mend, "moves": self._moves()}, {})
