"""The default method. Its stages are in `_search`."""

from __future__ import annotations

from collections.abc import Iterator

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.quotas import meeting_quotas
from linfeas_gpu._search.stages import search


class Auto:
    _name = "auto"

    def _iterates(self, system: System, x: Array) -> Iterator[Iterate]:
        iterates = meeting_quotas(system, x) if system.quotas else search(system, x).iterates()
        return (iterate._replace(patient=True) for iterate in iterates)
