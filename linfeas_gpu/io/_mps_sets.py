"""The named sets of an MPS file's RHS, RANGES and BOUNDS sections.

By the format, sets are alternatives and the first one counts; but some readers merge them. A later
set that restates part of the first is plainly an alternative. One that does not could be either.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from linfeas_gpu.io._text import LineError


class _Set(NamedTuple):
    line: int
    members: set[int]


class Sets:
    def __init__(self) -> None:
        self._sections: dict[str, dict[str, _Set]] = {}

    def counts(self, section: str, name: str | None, member: int, line: int) -> bool:
        """Record that a set mentions a row or column. Return whether it is the set that counts."""
        if name is None:
            return True
        sets = self._sections.setdefault(section, {})
        if name not in sets:
            sets[name] = _Set(line, set())
        sets[name].members.add(member)
        return name == next(iter(sets))

    def notes(self) -> Iterator[str]:
        """Say which sets were left out, and refuse any whose meaning is in doubt."""
        for section, sets in self._sections.items():
            first, *others = sets
            for name in others:
                if sets[name].members.isdisjoint(sets[first].members):
                    raise LineError(
                        sets[name].line,
                        f"{section} has a second set, {name!r} after {first!r}: "
                        "give both one name to use both, or remove one",
                    )
                yield f"The {section} set {name!r} is ignored: only the first, {first!r}, counts."
