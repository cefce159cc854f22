"""The limits of the current run, and why and how a run is stopped."""

from __future__ import annotations

import contextlib
import enum
import math
import time
from collections.abc import Iterator
from contextvars import ContextVar


class Reason(enum.StrEnum):
    """Why a run ended. Each member equals its string."""

    CONVERGED = "converged"
    CERTIFICATE = "certificate"
    BRANCH_AND_BOUND = "branch_and_bound"
    UNBOUNDED = "unbounded"
    NOISE = "noise"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    MEMORY_LIMIT = "memory_limit"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"
    STALLED = "stalled"
    ENDLESS = "endless"
    UNPROVED_MARGIN = "unproved_margin"
    ROUNDING = "rounding"
    OVERFLOW = "overflow"

    def __repr__(self) -> str:
        return repr(self.value)

    @property
    def is_callers(self) -> bool:
        """Whether the caller ended the run, by a limit or by hand."""
        return self in (Reason.MAX_ITER, Reason.TIME_LIMIT, Reason.CALLBACK, Reason.INTERRUPTED)


class Stop(Exception):
    """Unwinds a method from any depth to the solve loop."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason)
        self.reason = reason


#: What ends a run early, without being an error.
STOPS = Stop, KeyboardInterrupt


def reason_of(cause: BaseException) -> Reason:
    return cause.reason if isinstance(cause, Stop) else Reason.INTERRUPTED


class Halter:
    """One process stops at once. MPI ranks must wait until all can."""

    def halt(self, cause: BaseException) -> None:
        raise cause

    def carry_on(self) -> None:
        """Forget a stop that has been asked for and has not yet happened."""


class Clock:
    def __init__(self, deadline: float = math.inf, halter: Halter | None = None) -> None:
        #: When the run must stop, by `time.monotonic`.
        self.deadline = deadline
        #: In bytes. A backend may need to know it before it has any operator.
        self.memory_limit = math.inf
        self._halter = halter or Halter()
        self._is_watched = True

    @contextlib.contextmanager
    def running(self) -> Iterator[Clock]:
        token = _current.set(self)
        try:
            yield self
        finally:
            _current.reset(token)

    @contextlib.contextmanager
    def until(self, sooner: float) -> Iterator[None]:
        """Have an earlier deadline for a while."""
        deadline = self.deadline
        self.deadline = min(deadline, sooner)
        try:
            yield
        finally:
            self.deadline = deadline

    def time_left(self) -> float:
        return max(0.0, self.deadline - time.monotonic())

    def poll(self) -> None:
        if self._is_watched and time.monotonic() >= self.deadline:
            self.halt(Stop(Reason.TIME_LIMIT))

    def halt(self, cause: BaseException) -> None:
        self._halter.halt(cause)

    def stop_watching(self) -> None:
        """Ignore the deadline and any pending stop, so that a stopped run can be wound up."""
        self._is_watched = False
        self._halter.carry_on()

    def watch(self) -> None:
        self._is_watched = True


_NO_DEADLINE = Clock()
_current: ContextVar[Clock] = ContextVar("clock", default=_NO_DEADLINE)


def clock() -> Clock:
    return _current.get()


def poll() -> None:
    """Stop the current run if its time is up."""
    _current.get().poll()
