"""Processes for library calls that cannot be interrupted, and that may crash or take any memory.

A child runs functions of a file, which it reads without importing this package. It ends when its
run stops. One that has finished its work is kept for the next call, since starting takes a while.
"""

from __future__ import annotations

import atexit
import contextlib
import math
import os
import pickle
import queue
import runpy
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, Self, cast

from linfeas_gpu._device.place.clock import Reason, Stop, poll

_BETWEEN_POLLS = 0.02  # seconds
_MOST_KEPT = 2**24  # bytes of requests, past which a child would hold too much memory to be kept
_SERVER = str(Path(__file__).with_name("server.py"))


class ChildFailed(RuntimeError):
    """The function raised, or its process ended."""


def can_start_python() -> bool:
    """In a frozen or embedded program, `sys.executable` would start that program again."""
    is_python = Path(sys.executable or "").name.lower().startswith(("python", "pypy"))
    return is_python and not getattr(sys, "frozen", False)


class _Child:
    def __init__(self) -> None:
        # With -P it imports nothing from the working folder. In a session of its own it does not
        # get the terminal's Ctrl-C.
        self.process = subprocess.Popen(
            [sys.executable, "-P", _SERVER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self.replies: queue.SimpleQueue[tuple[_Child, str, Any]] = queue.SimpleQueue()
        self.sent = 0
        self.unanswered = 0
        self._write(sys.path)
        threading.Thread(target=self._listen, name="linfeas-child", daemon=True).start()

    def send(self, *request: Any) -> None:
        self.unanswered += 1
        self._write(request)

    def _write(self, message: Any) -> None:
        data = pickle.dumps(message)
        self.sent += len(data)
        pipe = cast(IO[bytes], self.process.stdin)
        with contextlib.suppress(OSError):  # If it has ended, the listener says so.
            pipe.write(data)
            pipe.flush()

    def _listen(self) -> None:
        pipe = cast(IO[bytes], self.process.stdout)
        with pipe, contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                kind, item = pickle.load(pipe)
                self.replies.put((self, kind, item))
        self.replies.put((self, "failed", "its process ended"))

    def resident_bytes(self) -> int:
        import psutil

        with contextlib.suppress(psutil.Error):
            return int(psutil.Process(self.process.pid).memory_info().rss)
        return 0

    def end(self) -> None:
        self.process.kill()
        self.process.wait()
        with contextlib.suppress(OSError):
            cast(IO[bytes], self.process.stdin).close()


_idle: list[_Child] = []


@atexit.register
def _end_idle() -> None:
    for child in _idle:
        child.end()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def _taken() -> _Child:
    with contextlib.suppress(IndexError):
        while (child := _idle.pop()).process.poll() is not None:
            child.end()
        return child
    return _Child()


class Children:
    """Some processes that run the functions of one file. Each starts when it is first needed.

    Those are generators, and what they yield comes back as it appears. Where no process can be
    started they run in this one, and cannot be interrupted.
    """

    def __init__(self, path: str, memory_limit: float = math.inf) -> None:
        self._path = path
        self._memory_limit = memory_limit
        self._replies: queue.SimpleQueue[tuple[Any, str, Any]] = queue.SimpleQueue()
        self._children: dict[int, _Child] = {}
        self._at_start: dict[int, int] = {}
        self._here: dict[int, dict[str, Any]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._children:
            child = self._children.popitem()[1]
            if child.unanswered or child.sent > _MOST_KEPT:
                child.end()
            else:
                child.sent = 0
                _idle.append(child)

    def send(self, number: int, name: str, *arguments: Any) -> None:
        if not can_start_python():
            self._here[number] = self._here.get(number) or runpy.run_path(self._path)
            for item in self._here[number][name](*arguments):
                self._replies.put((number, "item", item))
            self._replies.put((number, "done", None))
            return
        if number not in self._children:
            self._children[number] = _taken()
            self._children[number].replies = self._replies
        self._children[number].send(self._path, name, arguments)

    def receive(self) -> tuple[int, Any]:
        """Return a child's number, and its next item or None at the end of a function."""
        while True:
            poll()
            self._hold_to_limit()
            try:
                child, kind, item = self._replies.get(timeout=_BETWEEN_POLLS)
            except queue.Empty:
                continue
            number = next((k for k, each in self._children.items() if each is child), child)
            if kind == "failed" and number in self._children:
                self._children.pop(number).end()
                self._at_start.pop(number, None)
                raise ChildFailed(item)
            if kind == "started" and self._memory_limit < math.inf:
                self._at_start.setdefault(number, child.resident_bytes())
            if kind == "done" and number in self._children:
                child.unanswered -= 1
            if kind in ("item", "done"):
                return number, item

    def _hold_to_limit(self) -> None:
        """An interpreter and its libraries do not count."""
        grown = sum(self._children[k].resident_bytes() - size for k, size in self._at_start.items())
        if grown > self._memory_limit:
            raise Stop(Reason.MEMORY_LIMIT)

    def call(self, name: str, *arguments: Any) -> Iterator[Any]:
        self.send(0, name, *arguments)
        while (item := self.receive()[1]) is not None:
            yield item
