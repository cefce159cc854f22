"""The `linfeas` command."""

from __future__ import annotations

import argparse
import io
import json
import os
import re
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import linfeas_gpu as lf
from linfeas_gpu._inputs import registry
from linfeas_gpu._questions.read import read_with_paths
from linfeas_gpu._show.cards import printable
from linfeas_gpu.io._records import NO_SIDES_NOTE
from linfeas_gpu.io._source import MAX_BYTES
from linfeas_gpu.io._write import as_json, check_destination
from linfeas_gpu.methods._named import METHODS

_EXIT_CODES = {"feasible": 0, "infeasible": 1, "undecided": 3}
_BAD_INPUT, _INTERRUPTED = 2, 130
_EPILOG = "exit codes: 0 feasible, 1 infeasible, 2 bad input, 3 undecided, 130 interrupted"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _size(text: str) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?([KMGT]?)(?:I?B)?", text.upper())
    if match is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 500M or 4G")
    return int(float(match[1]) * 2 ** (10 * " KMGT".index(match[2] or " ")))


def _parser() -> _Parser:
    parser = _Parser(
        prog="linfeas", description=(lf.__doc__ or "").partition("\n")[0], epilog=_EPILOG
    )
    parser.add_argument("--version", action="version", version=f"linfeas-gpu {lf.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    solve = commands.add_parser("solve", help="solve the constraints in a file", epilog=_EPILOG)
    solve.add_argument("file", help="MPS, LP or Matrix Market (also .gz, .bz2, .xz), .npz or .mat")
    solve.add_argument("--rhs", metavar="FILE", help="b, for a matrix that has none")
    solve.add_argument("--matrix", metavar="PATH", help="which of a .mat file's, as dij.dose{1}")
    solve.add_argument("--encoding", help="of a text file that is not Unicode (default: cp1252)")
    solve.add_argument(
        "--max-bytes",
        type=_size,
        default=MAX_BYTES,
        metavar="SIZE",
        help="refuse a file that unpacks to more than this (default: 1G)",
    )
    demo = commands.add_parser("demo", help="build a tomography problem and solve it")
    demo.add_argument("--size", type=float, default=1.0, help="scales the entries (default: 1)")
    demo.add_argument("--seed", type=int, default=0, help="picks the image (default: 0)")
    for command in (solve, demo):
        add = command.add_argument
        add("--json", action="store_true", help="print the whole result as JSON")
        add("-o", "--output", metavar="FILE", help="write the answer as .npz, .json or .csv")
        add("--method", choices=list(METHODS), default="auto", help="(default: auto)")
        add("--tol", type=float, help="the distance that counts as feasible (default: 1e-6)")
        add("--margin", type=float, default=0.0, help="stay this far inside every inequality")
        add("--max-iter", type=int, metavar="N", help="stop after so many iterations")
        add("--time-limit", type=float, metavar="SECONDS", help="stop after so long")
        add("--irreducible", action="store_true", help="shrink a conflict to an irreducible one")
        add("--backend", help="numpy, cupy or auto (default: numpy)")
    commands.add_parser("backends", help="list the backends, and why any cannot run")
    return parser


def _say(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # The reader has seen enough; the exit code still gives the verdict.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _read(options: argparse.Namespace) -> lf.Problem:
    """Read the file, and take the time that it took off the limit."""
    started, passed = time.monotonic(), ("rhs", "matrix", "encoding", "max_bytes", "time_limit")
    problem, paths = read_with_paths(options.file, *(getattr(options, k) for k in passed), None)
    for path in paths if options.output and Path(options.output).exists() else ():
        if path.samefile(options.output):
            raise ValueError(f"the answer would overwrite the input, {path}")
    if NO_SIDES_NOTE in problem.notes:
        raise ValueError(f"{options.file}: {NO_SIDES_NOTE}")
    if options.time_limit is not None:
        options.time_limit = max(0.0, options.time_limit - (time.monotonic() - started))
    return problem


def _solve(options: argparse.Namespace) -> int:
    if options.output:
        check_destination(options.output)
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
    passed = ("method", "tol", "margin", "max_iter", "time_limit", "irreducible", "backend")
    result = lf.solve(problem, **{name: getattr(options, name) for name in passed})
    _say(as_json(result._saved(), problem.notes) if options.json else repr(result))
    if options.output:
        result.save(options.output)
    return _INTERRUPTED if result.reason == "interrupted" else _EXIT_CODES[result.status]


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        options = _parser().parse_args(arguments)
        if options.command != "backends":
            return _solve(options)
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
    """Be the program. It does not wait for a factorisation that a stopped solve left running."""
    code = main()
    if code in (_INTERRUPTED, _EXIT_CODES["undecided"]):
        sys.stderr.flush()
        os._exit(code)
    sys.exit(code)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    expected = isinstance(error, ValueError | TypeError | OSError | lf.BackendError)
    return str(error) if expected else f"{type(error).__name__}: {error}"
