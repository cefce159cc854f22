"""What each command does."""

from __future__ import annotations

import argparse
import io
import json
import math
import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

import linfeas_gpu as lf
from linfeas_gpu._cli.parser import parser
from linfeas_gpu._cli.precompile import precompile
from linfeas_gpu._cli.self_test import check
from linfeas_gpu._inputs import registry
from linfeas_gpu._inputs.labels import Labels
from linfeas_gpu._inputs.per_row import chosen_rows
from linfeas_gpu._questions.read import read_to_explain
from linfeas_gpu._show.cards import as_text, printable
from linfeas_gpu._show.log import Printer
from linfeas_gpu.io._records import NO_SIDES_NOTE
from linfeas_gpu.io._write import MODEL_WRITERS, as_json, check_destination

_EXIT_CODES = {"feasible": 0, "infeasible": 1, "undecided": 3, "optimal": 0, "unbounded": 4}
_BAD_INPUT = 2
_INTERRUPTED = 130


def _say(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # The reader has seen enough; the exit code still gives the verdict.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _read(options: argparse.Namespace) -> lf.Problem:
    """Read the file, and take the time that it took off the limit."""
    started = time.monotonic()
    passed = ("rhs", "matrix", "encoding", "max_bytes", "time_limit")
    read = read_to_explain if options.command == "explain" else lf.read
    problem = read(options.file, **{name: getattr(options, name) for name in passed})
    if options.output:
        check_destination(options.output, True, problem._read_from)
    if NO_SIDES_NOTE in problem.notes:
        raise ValueError(f"{options.file}: {NO_SIDES_NOTE}")
    if options.time_limit is not None:
        options.time_limit = max(0.0, options.time_limit - (time.monotonic() - started))
    return problem.relaxed() if options.relax else problem


def _per_row(problem: lf.Problem, choices: list[str], rest: float, number: float) -> Any:
    """Read choices such as ``cap_*=2``. One without a number gets `number`."""
    values = np.full(problem.shape[0], rest)
    p = problem.shape[0]
    names = problem.row_names or [f"row {i}" for i in range(p)]
    named = problem._copy()
    named._rows = Labels("row", names)
    for choice in choices:
        pattern = choice
        value = number
        if "=" in choice and choice not in problem.groups and choice not in names:
            pattern, _, text = choice.rpartition("=")
            try:
                value = float(text)
            except ValueError:
                raise ValueError(f"{text!r} in {choice!r} is not a number") from None
        values[chosen_rows("rows", pattern, named)] = value
    return values


def _answer(problem: lf.Problem, options: argparse.Namespace) -> Any:
    shared = (
        "method",
        "margin",
        "irreducible",
        "gap",
        "tol",
        "max_iter",
        "time_limit",
        "backend",
        "memory_limit",
    )
    passed = {name: value for name, value in vars(options).items() if name in shared}
    passed["verbose"] = options.verbose and Printer(sys.stderr if options.json else None)
    if options.command == "ranges":
        return lf.ranges(problem, options.of or None, ends=options.ends, **passed)
    if options.command == "explain":
        hard = _per_row(problem, options.hard, 0.0, 1.0) > 0
        weights = _per_row(problem, options.weight, 1.0, 1.0) if options.weight else None
        return lf.explain(problem, hard, options.limit, weights=weights, **passed)
    if options.command == "center":
        return lf.center(problem, **passed)
    if options.command == "tighten":
        if not options.upper + options.lower:
            raise ValueError("say which sides move, with --upper ROWS or --lower ROWS; '*' is all")
        rates = (_per_row(problem, side, 0.0, 1.0) for side in (options.upper, options.lower))
        return lf.tighten(problem, *rates, **passed)
    if options.command == "repair":
        weights = _per_row(problem, options.weight, 1.0, 1.0)
        weights = np.maximum(weights, _per_row(problem, options.hard, -math.inf, math.inf))
        passed |= {"bound_weights": options.bound_weight, "norm": options.norm}
        if options.most_shift:
            passed["most_shift"] = _per_row(problem, options.most_shift, math.inf, 0.0)
        return lf.repair(problem, weights, **passed)
    return lf.solve(problem, **passed)


def _text(result: Any) -> str:
    """A table of ranges is the answer itself, so all of it is shown."""
    return as_text(result._card(len(result))) if isinstance(result, lf.Ranges) else repr(result)


def _solve(options: argparse.Namespace) -> int:
    if options.output:
        check_destination(
            options.output, has_problem=options.command in ("repair", "tighten", "explain")
        )
    if options.command == "demo":
        problem: lf.Problem = lf.gallery.tomography(options.size, options.seed)
    else:
        try:
            problem = _read(options)
        except TimeoutError as error:
            late = {"status": "undecided", "reason": "time_limit", "message": f"{error}."}
            _say(json.dumps(late) if options.json else printable(f"undecided: {error}."))
            return _EXIT_CODES["undecided"]
    if not options.json:
        p, n = problem.shape
        _say(printable(f"{problem.name}: {p:,} rows, {n:,} variables, {problem.A.size:,} entries"))
        for note in problem.notes:
            _say(printable(f"note: {note}"))
    result = _answer(problem, options)
    _say(as_json(result._saved(), problem.notes) if options.json else _text(result))
    written = result.repair if options.command == "explain" else result
    wants_problem = (
        options.command == "explain" or Path(options.output or "").suffix.lower() in MODEL_WRITERS
    )
    if options.output and wants_problem and getattr(written, "problem", None) is None:
        print(f"linfeas: no changed problem to write to {options.output}", file=sys.stderr)
    elif options.output:
        written.save(options.output)
    return _INTERRUPTED if result.reason == "interrupted" else _EXIT_CODES[result.status]


def _check(options: argparse.Namespace) -> int:
    found = lf.check(_read(options), options.solution, tol=options.tol)
    _say(as_json(found._saved()) if options.json else repr(found))
    return int(not found)


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        options = parser().parse_args(arguments)
        if options.command == "compile":
            precompile(_say)
            return 0
        if options.command == "check":
            return _check(options)
        if options.command != "backends":
            return _solve(options)
        if options.check:
            return int(not check(options.size, _say))
        for name, reason in registry.availability().items():
            _say(f"{name:<8}{'available' if reason is None else f'unavailable: {reason}'}")
    except KeyboardInterrupt:
        print("linfeas: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except Exception as error:  # Left to Python, it would exit with 1, which means infeasible.
        print(f"linfeas: error: {printable(' '.join(_cause(error).split()))}", file=sys.stderr)
        return _BAD_INPUT
    return 0


def run() -> NoReturn:
    sys.exit(main())


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    expected = isinstance(error, ValueError | TypeError | OSError | lf.BackendError)
    return str(error) if expected else f"{type(error).__name__}: {error}"
