"""`read` and `load`: from a file to a problem or an answer."""

from __future__ import annotations

import math
import os
import time
from pathlib import Path
from typing import Any

from linfeas_gpu._inputs import checks
from linfeas_gpu._records.crossed import uncrossed
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.ranges import Ranges
from linfeas_gpu._records.result import Result
from linfeas_gpu._show.progress import Bar, wanted
from linfeas_gpu.io._records import Model
from linfeas_gpu.io._source import MAX_BYTES, Source

_RECORDS = {"result": Result, "optimum": Optimum, "ranges": Ranges}


def read(
    path: str | os.PathLike[str],
    *,
    rhs: str | os.PathLike[str] | None = None,
    matrix: str | None = None,
    encoding: str | None = None,
    max_bytes: float = MAX_BYTES,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Problem:
    """Read a problem from an MPS, LP, Matrix Market, .npz or MATLAB file.

    Text formats may be packed with gzip, bzip2 or xz. What the file holds besides linear
    constraints, such as an objective, is listed in the problem's `notes`.

    Parameters
    ----------
    rhs
        The file of b, for a matrix that has none. By default ``NAME_b.mtx`` beside ``NAME.mtx``.
    matrix
        In a MATLAB or .npz file that holds several, the path of a matrix or of a model's struct,
        such as ``"dij.physicalDose{1}"``.
    encoding
        For text that is not Unicode. By default cp1252, with a note.
    max_bytes
        A file that unpacks to more than this, or declares arrays that large, is refused.
    time_limit, progress
        As for `solve`.

    Raises
    ------
    ValueError
        If the file is malformed. The message names the file, and the line or the cause.
    TimeoutError
        If `time_limit` is reached.
    """
    return read_with_paths(path, rhs, matrix, encoding, max_bytes, time_limit, progress)[0]


def read_with_paths(path: str | os.PathLike[str], *options: Any) -> tuple[Problem, list[Path]]:
    """Also return the files that were read."""
    found, paths = _open(path, *options)
    if isinstance(found, Optimum) and found.problem is not None:
        found = found.problem
    if not isinstance(found, Problem):
        raise ValueError(f"{path} holds a result, not a problem: open it with linfeas_gpu.load")
    return found, paths


def load(
    path: str | os.PathLike[str], *, max_bytes: float = MAX_BYTES
) -> Problem | Result | Optimum | Ranges:
    """Return the problem or the answer that `save` wrote to an .npz file."""
    return _open(path, None, None, None, max_bytes, None, None)[0]


def _open(
    path: str | os.PathLike[str],
    rhs: str | os.PathLike[str] | None,
    matrix: str | None,
    encoding: str | None,
    max_bytes: float,
    time_limit: float | None,
    progress: bool | None,
) -> tuple[Problem | Result | Optimum | Ranges, list[Path]]:
    from linfeas_gpu.io._formats import parse

    limit = checks.non_negative("max_bytes", max_bytes, infinite=True)
    seconds = math.inf if time_limit is None else time_limit
    deadline = time.monotonic() + checks.non_negative("time_limit", seconds, infinite=True)
    bar = Bar("reading", bool(progress))
    shown = wanted(progress)

    def tick(done: float) -> None:
        if done < 1 and time.monotonic() > deadline:
            raise TimeoutError(f"the time limit was reached while reading {path}")
        if shown:
            bar.show(done)

    source = Source(Path(path).expanduser(), limit, encoding, tick)
    try:
        found = parse(source, None if rhs is None else Path(rhs).expanduser(), matrix)
        if isinstance(found, Model):
            return uncrossed(**found._asdict(), notes=source.notes)[0], source.opened
        record: Any = _RECORDS.get(found.header["kind"], Problem)
        return record._restored(found), source.opened
    except KeyError as error:
        raise ValueError(f"{path}: the saved file lacks {error}") from error
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from error
    finally:
        bar.close()
