"""Runs library code that cannot be stopped in a thread that can be walked away from.

SciPy frees a SuperLU factorisation only in the thread that made it, and leaks it anywhere else.
So the thread outlives its work: it holds the result until nobody wants it, and drops it last.
"""

from __future__ import annotations

import atexit
import threading
import weakref
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class _Keeper(threading.Thread, Generic[T]):
    def __init__(self, work: Callable[[], T], held: list[T]) -> None:
        super().__init__(name="linfeas-aside", daemon=True)
        self._work, self._held = work, held
        self.errors: list[Exception] = []
        self.done, self.released = threading.Event(), threading.Event()

    def run(self) -> None:
        try:
            self._held.append(self._work())
        except Exception as error:
            self.errors.append(error)
        self.done.set()
        self.released.wait()
        self._held.clear()


class Aside(Generic[T]):
    """The result of `work`. `poll` raises to give up waiting; with None, there is no thread.

    Keep this object while the value is needed, and no other reference to a factorisation.
    """

    def __init__(self, work: Callable[[], T], poll: Callable[[], None] | None) -> None:
        self._held: list[T] = []
        if poll is None:
            self._held.append(work())
            return
        keeper = _Keeper(work, self._held)
        release = weakref.finalize(self, keeper.released.set)
        try:
            keeper.start()
            while not keeper.done.wait(0.05):
                poll()
            if keeper.errors:
                raise keeper.errors.pop()
        except BaseException:
            release()
            raise

    @property
    def value(self) -> T:
        return self._held[0]


@atexit.register
def _finish() -> None:
    """Python would otherwise free SuperLU's memory under a thread that is still using it."""
    for thread in threading.enumerate():
        if isinstance(thread, _Keeper):
            thread.released.set()
            thread.join()
