"""Whether loops run as machine code at all, and when compiling them would pay."""

from __future__ import annotations

import collections
import os
import sys

from linfeas_gpu._device.place.clock import clock
from linfeas_numpy._machine_code import store

#: How much of their compile time each group of kernels would have saved in this process so far.
_forgone: collections.defaultdict[str, float] = collections.defaultdict(float)
#: If true, kernels are compiled at their first use, whatever that costs.
eager = False
_ROOM_FOR_LLVM = 2**27  # bytes, of which loading it takes nearly half


def can_compile() -> bool:
    """With NUMBA_DISABLE_JIT set, plain products take the kernels' place."""
    # Another thread may be half way through importing Numba, which then has no setting yet.
    disabled = getattr(sys.modules.get("numba.core.config"), "DISABLE_JIT", None)
    if disabled is not None:
        return not disabled
    return os.environ.get("NUMBA_DISABLE_JIT", "0").strip() in ("", "0")


def has_room_for_llvm() -> bool:
    """Even code that is kept needs LLVM, for which a small memory limit has no room."""
    return eager or clock().memory_limit >= _ROOM_FOR_LLVM or "llvmlite.binding" in sys.modules


def pays(group: str, share_saved: float) -> bool:
    """Tell whether to use the kernels whose names start so, where plain code would also do.

    Kept code is always used. Otherwise plain code runs until it has lost about as much time as
    compiling takes, which at most doubles the least possible wait.
    """
    if not (can_compile() and has_room_for_llvm()):
        return False
    _forgone[group] += share_saved
    if eager or _forgone[group] >= 1 or store.any_kept(group):
        _forgone[group] = 1.0
        return True
    return False
