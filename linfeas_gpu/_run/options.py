"""The options of every question, as callers write them and as one checked record."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import math
import time
from collections.abc import Callable, Mapping
from typing import Any, TypedDict, TypeVar, cast

from linfeas_gpu._engine.log import Stretch
from linfeas_gpu._inputs import checks
from linfeas_gpu._ranks.group import Alone

F = TypeVar("F", bound=Callable[..., Any])


class BatchKeywords(TypedDict, total=False):
    tol: float | None
    time_limit: float | None
    memory_limit: float | None
    backend: str | None
    progress: bool | None
    comm: Any


class BasicKeywords(BatchKeywords, total=False):
    verbose: bool | Callable[[Stretch], object]
    lazy: Callable[[Any], Any] | None


class ExplainKeywords(BasicKeywords, total=False):
    integer: bool


class RunKeywords(BasicKeywords, total=False):
    x0: Any
    max_iter: int | None
    callback: Callable[[Any], object] | None


class SolveKeywords(RunKeywords, ExplainKeywords, total=False):
    margin: float
    presolve: bool


class OptimumKeywords(RunKeywords, total=False):
    gap: float


class RepairKeywords(OptimumKeywords, ExplainKeywords, total=False):
    pass


_DEFAULTS = {"margin": 0.0, "gap": 1e-3, "verbose": False, "presolve": True, "integer": True}


def takes(keywords: type) -> Callable[[F], F]:
    """Make a function's ``**options`` be just these, and show them in its signature."""
    names = list(keywords.__annotations__)

    def decorated(function: F) -> F:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        kind = inspect.Parameter.KEYWORD_ONLY
        shown = [inspect.Parameter(name, kind, default=_DEFAULTS.get(name)) for name in names]
        known = {*names, *(parameter.name for parameter in own)}

        @functools.wraps(function)
        def checked(*arguments: Any, **given: Any) -> Any:
            for name in given.keys() - known:
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {name!r}"
                )
            return function(*arguments, **given)

        checked.__signature__ = signature.replace(parameters=[*own, *shown])  # type: ignore[attr-defined]
        return cast(F, checked)

    return decorated


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    started: float
    deadline: float  # like `started`, by `time.monotonic`
    group: Alone
    tol: float | None = None
    margin: float = 0.0
    gap: float = 1e-3
    x0: Any = None
    max_iter: int | None = None
    memory_limit: float = math.inf
    backend: str | None = None
    callback: Callable[[Any], object] | None = None
    progress: bool | None = None
    verbose: Any = False
    lazy: Callable[[Any], Any] | None = None
    presolve: bool = True
    integer: bool = True

    @classmethod
    def checked(cls, keywords: Mapping[str, Any], group: Alone, started: float) -> Options:
        given = {name: value for name, value in keywords.items() if value is not None}
        given.pop("comm", None)
        for name in given.keys() & {"tol", "margin", "gap", "time_limit", "memory_limit"}:
            given[name] = checks.non_negative(name, given[name], infinite=name.endswith("limit"))
        if "max_iter" in given:
            given["max_iter"] = checks.count("max_iter", given["max_iter"])
        deadline = started + given.pop("time_limit", math.inf)
        options = cls(**given, started=started, deadline=deadline, group=group)
        if options.callback is not None and not callable(options.callback):
            raise TypeError(f"callback must be callable; got {options.callback!r}")
        if options.verbose not in (True, False) and not callable(options.verbose):
            raise TypeError(f"verbose must be True, False or a function; got {options.verbose!r}")
        if options.lazy is not None and not callable(options.lazy):
            raise TypeError(f"lazy must be a function of x; got {options.lazy!r:.60}")
        if options.lazy is not None and group.comm is not None:
            raise ValueError(
                "lazy= cannot be split over MPI ranks: gather the rows in the function"
            )
        return options

    def tolerance(self, A: Any) -> float:
        if self.tol is not None:
            return self.tol
        return min(1e-4 if checks.is_single(A) else 1e-6, self.margin / 100 or math.inf)

    def but(self, **changes: Any) -> Options:
        """Return the options of another run that starts now, and has the same deadline."""
        return dataclasses.replace(self, started=time.monotonic(), **changes)

    def unseen(self, **changes: Any) -> Options:
        """The same, for a run that only serves this one. The caller does not watch it."""
        quiet = {
            "x0": None,
            "max_iter": None,
            "callback": None,
            "progress": False,
            "verbose": False,
        }
        return self.but(**quiet | changes)

    def time_left(self) -> float:
        return max(0.0, self.deadline - time.monotonic())
