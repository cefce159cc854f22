"""What a `Result` and an `Optimum` share: a conflict, and how they are shown and saved."""

from __future__ import annotations

import os
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from linfeas_gpu._engine.log import StageTotal
from linfeas_gpu._records.conflict import Member, Ready
from linfeas_gpu._records.shares import Share, by_name
from linfeas_gpu._show.cards import Shown
from linfeas_gpu.io._records import Saved


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer(Shown):
    stages: tuple[StageTotal, ...] = ()
    _column_names: tuple[str, ...] | None = None
    _is_whole: bool = False  # whether it is about the model as written, and not the relaxation
    _carried: Any = None  # lazy rows, for a run that goes on from here
    _read_from: tuple[Path, ...] = ()  # the problem's files
    _shares: tuple[Share, ...] = ()
    # This fetches vectors from the device, so it waits until it is wanted.
    _find_conflict: Callable[[], tuple[Member, ...]] = field(default=tuple)

    @cached_property
    def conflict(self) -> tuple[Member, ...]:
        """The rows and bounds that the certificate uses, heaviest first. Weights sum to 1."""
        return self._find_conflict()

    @property
    def conflict_groups(self) -> dict[str, float]:
        """Each group's share of the rows' weight in the proof, heaviest first.

        A problem with row names and no groups is summarised by the names' common stems.
        """
        return by_name(self._shares)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the answer as .npz (which `load` reads back whole), .json or .csv.

        An answer that has a `problem` can write that as .mps or .lp.
        """
        from linfeas_gpu.io._write import save_answer

        save_answer(self._saved(), path, self._read_from)

    def __getstate__(self) -> dict[str, Any]:
        """Fetch what was put off, so that an answer can go to another process."""
        return {**vars(self), "_find_conflict": Ready(self.conflict), "_carried": None}

    @abstractmethod
    def _saved(self) -> Saved: ...

    def _shared_header(self) -> dict[str, Any]:
        header = {
            "column_names": self._column_names,
            "conflict": self.conflict,
            "stages": self.stages,
            "integer": self._is_whole,
        }
        return header | {"conflict_groups": self.conflict_groups, "shares": self._shares}

    @staticmethod
    def _shared_fields(header: dict[str, Any]) -> dict[str, Any]:
        names = header["column_names"]
        return {
            "stages": tuple(StageTotal(*stage) for stage in header.get("stages", ())),
            "_is_whole": header.get("integer", False),
            "_column_names": names and tuple(names),
            "_shares": tuple(Share(*share) for share in header.get("shares", ())),
            "_find_conflict": Ready(tuple(Member(*member) for member in header["conflict"])),
        }
