"""The named sets of an MPS file's RHS, RANGES and BOUNDS sections.

By the format, sets are alternatives and the first one counts; but some readers merge them. A later
set that restates part of the first is plainly an alternative. One that does not could be either.
"""

from __future__ import annotations

from collections.abc import Iterator

from linfeas_gpu.io._text import LineError


class Sets:
    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self._members: dict[str, bytearray] = {}  # of each section's first set
        self._others: dict[tuple[str, str], tuple[int, list[int]]] = {}

    def counts(self, section: str, name: str | None, member: int, line: int) -> bool:
        """Record that a set mentions a row or column. Return whether it is the set that counts."""
        if name is None:
            return True
        if self._first.setdefault(section, name) != name:
            self._others.setdefault((section, name), (line, []))[1].append(member)
            return False
        seen = self._members.setdefault(section, bytearray())
        if member >= len(seen):
            seen.extend(bytes(member + 1))
        seen[member] = 1
        return True

    def notes(self) -> Iterator[str]:
        """Say which sets were left out, and refuse any whose meaning is in doubt."""
        for (section, name), (line, members) in self._others.items():
            first = self._first[section]
            seen = self._members[section]
            if not any(member < len(seen) and seen[member] for member in members):
                raise LineError(
                    line,
                    f"{section} has a second set, {name!r} after {first!r}: "
                    "give both one name to use both, or remove one",
                )
            yield f"The {section} set {name!r} is ignored: only the first, {first!r}, counts."
