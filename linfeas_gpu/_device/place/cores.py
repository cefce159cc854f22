"""How many of the machine's cores a solve may take."""

from __future__ import annotations

import os
from contextvars import ContextVar

#: How many processes of the current solve run on this process's cores.
sharers: ContextVar[int] = ContextVar("sharers", default=1)


def usable_cores() -> frozenset[int]:
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def core_share() -> int:
    return max(1, len(usable_cores()) // sharers.get())
