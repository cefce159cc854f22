"""The progress bar: for long reads and solves, in terminals and notebooks only."""

from __future__ import annotations

import math
import sys
import time
import warnings
from typing import Any

QUIET_SECONDS = 1.0
_FORMAT = " {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


def wanted(progress: bool | None) -> bool:
    """Unless the caller has said, a bar is wanted where someone is watching."""
    if progress is not None:
        return bool(progress)
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(getattr(sys.stderr, "isatty", bool)())


class Bar:
    """A bar that appears once the work has gone on for a while, or at once if `forced`."""

    def __init__(self, verb: str, forced: bool) -> None:
        self._verb = verb
        self._forced = forced
        self._due = time.monotonic() + (0.0 if forced else QUIET_SECONDS)
        self._bar: Any = None

    def show(self, done: float, text: str = "") -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + 0.1
        if self._bar is None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Without ipywidgets a text bar does as well.
                from tqdm.auto import tqdm

            self._bar = tqdm(total=1.0, bar_format=self._verb + _FORMAT, leave=self._forced)
        self._bar.n = min(1.0, max(0.0, done))
        self._bar.set_postfix_str(text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class Progress(Bar):
    """Shows how many of the digits between the first distance and `tol` have been gained."""

    def __init__(self, tol: float, forced: bool) -> None:
        super().__init__("solving", forced)
        self._goal = math.log(max(tol, 1e-16))
        self._start: float | None = None
        self._gained = 0.0
        self.stage = ""

    def update(self, iteration: int, distance: float) -> None:
        level = math.log(max(distance, 1e-300))
        self._start = level if self._start is None else self._start
        self._gained = max(
            self._gained, (self._start - level) / max(self._start - self._goal, 1e-9)
        )
        self.show(self._gained, f"{self.stage}, iteration {iteration}, distance {distance:.1e}")

    def close_in(self, iteration: int, value: float, bound: float, gap: float) -> None:
        """Show instead how many digits of `gap` the value and the bound agree to."""
        apart = abs(value - bound) / max(abs(value), abs(bound), 1e-300)
        done = math.log(max(apart, 1e-16)) / math.log(min(max(gap, 1e-16), 0.5)) if apart < 1 else 0
        self.show(
            done, f"{self.stage}, iteration {iteration}, value {value:.5g}, bound {bound:.5g}"
        )
