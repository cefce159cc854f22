"""`read` and `load`: a file's content tells its format, and its name only breaks ties."""

from __future__ import annotations

import os
from pathlib import Path

from linfeas_gpu import _inputs
from linfeas_gpu._problem import Problem
from linfeas_gpu._result import Result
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
    limit = _inputs.non_negative("max_bytes", max_bytes, infinite=True)
    source = Source(Path(path).expanduser(), limit, encoding)
    try:
        return _parse(source, None if rhs is None else Path(rhs).expanduser())
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from error


def _parse(source: Source, rhs: Path | None) -> Problem | Result:
    from linfeas_gpu.io import _lp, _market, _matlab, _mps, _npz, _text

    content, suffix = source.content(), source.unpacked_path.suffix.lower()
    archive = content.startswith(b"PK") and b"\0" in content[:30]
    matlab = content.startswith(b"MATLAB") or (suffix == ".mat" and b"\0" in content[:20])
    text = "" if archive or matlab else _text.decode(content, source)
    if text[:1000].lstrip().lower().startswith(_market.BANNER) or (text and suffix == ".mtx"):
        return _market.read_market(text, source, rhs)
    if rhs is not None:
        raise ValueError("only a Matrix Market file takes a separate right-hand side")
    if archive:
        return _npz.read_npz(content, source)
    if matlab:
        return _matlab.read_matlab(content, source)
    lines = (line.strip() for line in text[: 2**20].split("\n"))
    first = next((line for line in lines if line and line[0] != "*"), "")
    if first.upper().startswith(("NAME", "ROWS", "OBJSENS")) or (suffix == ".mps" and first):
        return _mps.read_mps(text, source)
    if first.startswith("\\") or _lp.HEADING.match(first) or suffix == ".lp":
        return _lp.read_lp(text, source)
    raise ValueError("the format is not MPS, LP, Matrix Market, .npz or MATLAB")
