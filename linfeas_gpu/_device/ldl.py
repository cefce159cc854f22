"""Sparse LDL^T factorisations by QDLDL, here or in a child process that runs this file.

QDLDL orders and factors in one call, so the fill is not known beforehand, and the call cannot be
stopped. A matrix that might take long therefore goes to a child, which can be killed.
"""

from __future__ import annotations

import contextlib
import pickle
import queue
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

_MOST_CHILD_BYTES = 8 * 2**30


class Factors:
    """Of a quasi-definite matrix, given by its upper triangle. The pattern never changes."""

    def __init__(self, upper: Any) -> None:
        import qdldl

        self._upper, self._solver = upper, qdldl.Solver(upper, upper=True)

    def size(self) -> tuple[float, float]:
        """Return the factor's entries, and the operations that it takes."""
        counts = np.diff(self._solver.factors()[0].indptr).astype(float)
        return float(counts.sum()), float(counts @ counts)

    def update(self, data: Any) -> None:
        self._upper.data = data
        self._solver.update(self._upper, upper=True)

    def solve(self, right: Any) -> Any:
        return self._solver.solve(right)


class ChildFactors(Factors):
    """`poll` is called while waiting, and raises to give up. The child then ends at once."""

    def __init__(self, upper: Any, poll: Callable[[], None]) -> None:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        command = [sys.executable, "-P", __file__]
        child = subprocess.Popen(command, stderr=subprocess.DEVNULL, **pipes)
        self._questions: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.poll, self.close = poll, weakref.finalize(self, _end, child, self._questions)
        arguments = child, self._questions, self._answers
        threading.Thread(target=_relay, args=arguments, name="linfeas-ldl", daemon=True).start()
        self._questions.put(upper)

    def _ask(self, *question: Any) -> Any:
        self._questions.put(question)
        return self._answer()

    def _answer(self) -> Any:
        if not self.close.alive:
            raise ArithmeticError("the factorisation's process has ended")
        try:
            while True:
                with contextlib.suppress(queue.Empty):
                    answer = self._answers.get(timeout=0.02)
                    break
                self.poll()
        except BaseException:
            self.close()
            raise
        if isinstance(answer, Exception):
            self.close()
            raise ArithmeticError(f"the factorisation failed: {answer!r}")
        return answer

    def size(self) -> tuple[float, float]:
        """Wait for the first factorisation. Call this once, before anything else."""
        entries, operations = self._answer()
        return entries, operations

    def update(self, data: Any) -> None:
        self._ask("update", data)

    def solve(self, right: Any) -> Any:
        return self._ask("solve", right)


def _relay(child: Any, questions: queue.SimpleQueue[Any], answers: queue.SimpleQueue[Any]) -> None:
    try:
        with child.stdin, child.stdout:
            while (question := questions.get()) is not None:
                pickle.dump(question, child.stdin, pickle.HIGHEST_PROTOCOL)
                child.stdin.flush()
                answers.put(pickle.load(child.stdout))
    except Exception as error:
        answers.put(error)


def _end(child: Any, questions: queue.SimpleQueue[Any]) -> None:
    child.kill()
    child.wait()
    questions.put(None)


def _serve() -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_CHILD_BYTES, _MOST_CHILD_BYTES))
    factors = Factors(pickle.load(sys.stdin.buffer))
    answer = factors.size()
    while True:
        pickle.dump(answer, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
        sys.stdout.buffer.flush()
        name, *arguments = pickle.load(sys.stdin.buffer)
        answer = getattr(factors, name)(*arguments)


if __name__ == "__main__":
    _serve()
