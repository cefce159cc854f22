"""The progress bar: for long solves, in terminals and notebooks only."""

from __future__ import annotations

import math
import sys
import time
import warnings
from typing import Any

_QUIET_SECONDS = 1.0
_FORMAT = "solving {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


def someone_is_watching() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(getattr(sys.stderr, "isatty", bool)())


class Progress:
    """Shows how many of the digits between the first distance and `tol` have been gained."""

    def __init__(self, tol: float, forced: bool) -> None:
        self._goal = math.log(max(tol, 1e-16))
        self._due = time.monotonic() + (0.0 if forced else _QUIET_SECONDS)
        self._forced = forced
        self._start: float | None = None
        self._bar: Any = None

    def update(self, iteration: int, distance: float) -> None:
        level = math.log(max(distance, 1e-300))
        self._start = level if self._start is None else self._start
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + 0.1
        if self._bar is None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Without ipywidgets a text bar does as well.
                from tqdm.auto import tqdm

            self._bar = tqdm(total=1.0, bar_format=_FORMAT, leave=self._forced)
        gained = (self._start - level) / max(self._start - self._goal, 1e-9)
        self._bar.n = max(self._bar.n, min(1.0, gained))
        self._bar.set_postfix_str(f"iteration {iteration}, distance {distance:.1e}")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
