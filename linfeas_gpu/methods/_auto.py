"""The default method. Its stages are in `_search`."""

from __future__ import annotations

from collections.abc import Iterator

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Proposal
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.quotas import meeting_quotas
from linfeas_gpu._search.stages import search


class Auto:
    _name = "auto"
    _ends_by_itself = True

    def _iterates(self, system: System, x: Array) -> Iterator[Proposal]:
        steps = meeting_quotas(system, x) if system.quotas else search(system, x).steps()
        return (proposal for proposal in steps if proposal is not None)
