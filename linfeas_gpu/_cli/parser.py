"""The commands' arguments."""

from __future__ import annotations

import argparse
import math
import re
from typing import Any, NoReturn

import linfeas_gpu as lf
from linfeas_gpu.io._records import MAX_BYTES
from linfeas_gpu.methods._named import METHODS

_EPILOG = (
    "exit codes: 0 feasible or optimal, 1 infeasible, 2 bad input, 3 undecided, 4 unbounded, "
    "130 interrupted"
)
_ROWS = "ROWS is a group, or a pattern on row names such as 'cap_*'"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _size(text: str) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?([KMGT]?)(?:I?B)?", text.upper())
    if match is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 500M or 4G")
    return int(float(match[1]) * 2 ** (10 * " KMGT".index(match[2] or " ")))


def parser() -> _Parser:
    top = _Parser(prog="linfeas", description=(lf.__doc__ or "").partition("\n")[0], epilog=_EPILOG)
    top.set_defaults(output=None, time_limit=None)
    top.add_argument("--version", action="version", version=f"linfeas-gpu {lf.__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> Any:
        return commands.add_parser(
            name, help=purpose, description=purpose, epilog=_EPILOG
        ).add_argument

    solve = command("solve", "solve the constraints in a file")
    repair = command("repair", f"find the smallest change of sides that allows a solution. {_ROWS}")
    tighten = command("tighten", f"find how far sides can move in, or must move out. {_ROWS}")
    center = command("center", "find the solution with the largest margin, and hidden equations")
    explain = command("explain", f"say why there is no solution, and what would mend it. {_ROWS}")
    ranges = command("ranges", "find the least and the greatest value of variables")
    check = command("check", "list what the point in a solution file misses; 1 if anything")
    demo = command("demo", "build a tomography problem and solve it")
    for add in (solve, repair, tighten, center, explain, ranges, check):
        add("file", help="MPS, LP or Matrix Market (also .gz, .bz2, .xz), .npz or .mat")
        add("--rhs", metavar="FILE", help="b, for a matrix that has none")
        add("--matrix", metavar="PATH", help="which of a .mat file's, as dij.dose{1}")
        add("--encoding", help="of a text file that is not Unicode (default: cp1252)")
        limit = "refuse a file that unpacks to more than this (default: 1G)"
        add("--max-bytes", type=_size, default=MAX_BYTES, metavar="SIZE", help=limit)
        add("--relax", action="store_true", help="ignore integrality: take the LP relaxation")
    for add in (solve, repair, explain):
        add("--integer", action="store_true", help="keep whole numbers whole (the default)")
    check("solution", help="as HiGHS, Gurobi, SCIP, CBC or CPLEX writes one")
    check("--tol", type=float, help="how far anything may be missed (default: 1e-6)")
    check("--json", action="store_true", help="print every miss as JSON")
    demo("--size", type=float, default=1.0, help="scales the entries (default: 1)")
    demo("--seed", type=int, default=0, help="picks the image (default: 0)")
    many: dict[str, Any] = {"action": "append", "default": []}
    repair("--weight", **many, metavar="ROWS=W", help="the price of moving them (default: 1)")
    repair("--hard", **many, metavar="ROWS", help="rows that may not move")
    repair("--bound-weight", type=float, default=math.inf, metavar="W", help="let bounds move too")
    repair("--most-shift", **many, metavar="ROWS=D", help="how far they may move")
    norms = "0 counts the rows, 1 sums the shifts, and 2 spreads them (default: 1)"
    repair("--norm", type=int, choices=(0, 1, 2), default=1, help=norms)
    for side in ("upper", "lower"):
        tighten(f"--{side}", **many, metavar="ROWS[=RATE]", help=f"move their {side} sides")
    explain("--hard", **many, metavar="ROWS", help="rows that are not in doubt")
    explain("--weight", **many, metavar="ROWS=W", help="blame by this price of moving them")
    explain("-o", "--output", metavar="FILE", help="write the mended model as .mps, .lp or .npz")
    explain("--limit", type=int, default=3, metavar="N", help="the most conflicts (default: 3)")
    ranges("--of", **many, metavar="NAMES", help="a variable, or a pattern such as 'EX_*'")
    ranges("--ends", choices=("both", "lower", "upper"), default="both", help="(default: both)")
    for add in (repair, tighten, center, ranges):
        add("--gap", type=float, default=1e-3, help="stop this near the bound (default: 1e-3)")
    for add in (solve, demo):
        add("--method", choices=list(METHODS), default="auto", help="(default: auto)")
        add("--margin", type=float, default=0.0, help="stay this far inside every inequality")
        add("--irreducible", action="store_true", help="shrink a conflict to an irreducible one")
    for add in (solve, repair, tighten, center, ranges, explain, demo):
        changed = ", or the changed problem as .mps or .lp" * (add in (repair, tighten))
        add("--json", action="store_true", help="print the whole answer as JSON")
        if add is not explain:
            add("--max-iter", type=int, metavar="N", help="stop after so many iterations")
            add("-o", "--output", metavar="FILE", help=f"write it as .npz, .json or .csv{changed}")
        add("--tol", type=float, help="how far a row may be missed (default: 1e-6)")
        add("--time-limit", type=float, metavar="SECONDS", help="stop after so long")
        add("--memory-limit", type=_size, metavar="SIZE", help="beyond the input, as 8G")
        add("--verbose", action="store_true", help="log each stage (with --json, to stderr)")
        add("--backend", help="numpy, cupy or auto (default: numpy)")
    backends = command("backends", "list the backends, and why any cannot run")
    backends("--check", action="store_true", help="try each one, and print a report; 1 on a fault")
    backends("--size", type=float, default=1.0, help="scales the check's workloads (default: 1)")
    command("compile", "fill the cache of machine code, so that no later solve waits for it")
    return top
