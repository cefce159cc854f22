"""`read` and `load`: from a file to a problem or an answer."""

from __future__ import annotations

import os
from pathlib import Path

from linfeas_gpu._inputs import checks
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result
from linfeas_gpu.io._records import Model
from linfeas_gpu.io._source import MAX_BYTES, Source


def read(
    path: str | os.PathLike[str],
    *,
    rhs: str | os.PathLike[str] | None = None,
    encoding: str | None = None,
    max_bytes: float = MAX_BYTES,
) -> Problem:
    """Read a problem from an MPS, LP, Matrix Market, .npz or MATLAB file.

    Text formats may be packed with gzip, bzip2 or xz. What the file holds besides linear
    constraints, such as an objective, is listed in the problem's `notes`.

    Parameters
    ----------
    rhs
        For Matrix Market, the file of b. By default ``NAME_b.mtx`` beside ``NAME.mtx``.
    encoding
        For text that is not Unicode. By default cp1252, with a note.
    max_bytes
        A file that unpacks to more than this, or declares arrays that large, is refused.

    Raises
    ------
    ValueError
        If the file is malformed. The message names the file, and the line or the cause.
    """
    found = _open(path, rhs, encoding, max_bytes)
    if isinstance(found, Result):
        raise ValueError(f"{path} holds a result, not a problem: open it with linfeas_gpu.load")
    return found


def load(path: str | os.PathLike[str], *, max_bytes: float = MAX_BYTES) -> Problem | Result:
    """Return the problem or the result that `save` wrote to an .npz file."""
    return _open(path, None, None, max_bytes)


def _open(
    path: str | os.PathLike[str],
    rhs: str | os.PathLike[str] | None,
    encoding: str | None,
    max_bytes: float,
) -> Problem | Result:
    from linfeas_gpu.io._formats import parse

    limit = checks.non_negative("max_bytes", max_bytes, infinite=True)
    source = Source(Path(path).expanduser(), limit, encoding)
    try:
        found = parse(source, None if rhs is None else Path(rhs).expanduser())
        if isinstance(found, Model):
            return Problem(**found._asdict(), notes=source.notes)
        return (Result if found.header["kind"] == "result" else Problem)._restored(found)
    except KeyError as error:
        raise ValueError(f"{path}: the saved file lacks {error}") from error
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from error
