"""`read` and `load`: from a file to a problem or an answer."""

from __future__ import annotations

import contextlib
import math
import os
import time
from pathlib import Path
from typing import Any, cast

from linfeas_gpu._inputs import checks
from linfeas_gpu._records.crossed import uncrossed
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.ranges import Ranges
from linfeas_gpu._records.result import Result
from linfeas_gpu._show.progress import Bar, wanted
from linfeas_gpu.io._records import LINEAR_PART_NOTE, MAX_BYTES, Model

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

    Text formats may be packed with gzip, bzip2 or xz. Integrality and a linear objective are kept.
    Whatever else the file holds is listed in the problem's `notes`.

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
    found = _open(path, rhs, matrix, encoding, max_bytes, time_limit, progress)
    if isinstance(found, Optimum) and found.problem is not None:
        found = found.problem
    if not isinstance(found, Problem):
        raise ValueError(f"{path} holds a result, not a problem: open it with linfeas_gpu.load")
    return found


def read_to_explain(path: str, **options: Any) -> Problem:
    """Read as `read` does. Where that refuses what is not linear, return the rest."""
    try:
        return read(path, **options)
    except ValueError as refusal:
        with contextlib.suppress(ValueError):
            found = _open(path, **options, progress=None, linear_part=True)
            if isinstance(found, Problem) and LINEAR_PART_NOTE in found.notes:
                found._left_out = str(refusal)
                return found
        raise


def load(
    path: str | os.PathLike[str], *, max_bytes: float = MAX_BYTES
) -> Problem | Result | Optimum | Ranges:
    """Return the problem or the answer that `save` wrote to an .npz file."""
    return _open(path, None, None, None, max_bytes, None, None)


def _open(
    path: str | os.PathLike[str],
    rhs: str | os.PathLike[str] | None,
    matrix: str | None,
    encoding: str | None,
    max_bytes: float,
    time_limit: float | None,
    progress: bool | None,
    linear_part: bool = False,
) -> Problem | Result | Optimum | Ranges:
    from linfeas_gpu.io._formats import parse
    from linfeas_gpu.io._source import Source

    limit = checks.non_negative("max_bytes", max_bytes, infinite=True)
    seconds = math.inf if time_limit is None else time_limit
    deadline = time.monotonic() + checks.non_negative("time_limit", seconds, infinite=True)
    bar = Bar("reading", bool(progress))
    shown = wanted(progress)

    def tick(done: float | None) -> None:
        if done != 1 and time.monotonic() > deadline:
            raise TimeoutError(f"the time limit was reached while reading {path}")
        if shown and done is not None:
            bar.show(done)

    source = Source(Path(path).expanduser(), limit, encoding, tick, linear_part)
    try:
        found = parse(source, None if rhs is None else Path(rhs).expanduser(), matrix)
        if isinstance(found, Model):
            record: Any = uncrossed(**found._asdict(), notes=source.notes)[0]
        else:
            kind: Any = _RECORDS.get(found.header["kind"], Problem)
            record = kind._restored(found)
    except KeyError as error:
        raise ValueError(f"{path}: the saved file lacks {error}") from error
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from error
    finally:
        bar.close()
    if isinstance(record, Problem):
        record._read_from = tuple({each.resolve() for each in source.opened})
    return cast(Problem | Result | Optimum | Ranges, record)
