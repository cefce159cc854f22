"""A file's content tells its format, and its name only breaks ties."""

from __future__ import annotations

from pathlib import Path

from linfeas_gpu.io import _lp, _market, _matlab, _mps, _npz, _text
from linfeas_gpu.io._records import Model, Saved
from linfeas_gpu.io._source import Source


def parse(source: Source, rhs: Path | None) -> Model | Saved:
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
