"""A file's content tells its format, and its name only breaks ties."""

from __future__ import annotations

from pathlib import Path

from linfeas_gpu.io import _market, _npz
from linfeas_gpu.io._lp.reader import read_lp
from linfeas_gpu.io._lp.sections import HEADING
from linfeas_gpu.io._matlab.reader import read_matlab
from linfeas_gpu.io._mps.reader import read_mps
from linfeas_gpu.io._records import Model, Saved
from linfeas_gpu.io._source import Source
from linfeas_gpu.io._text import Text


def parse(source: Source, rhs: Path | None, matrix: str | None) -> Model | Saved:
    start = source.start()
    suffix = source.unpacked_path.suffix.lower()
    archive = start.startswith(b"PK") and b"\0" in start[:30]
    if archive or start.startswith(b"MATLAB") or (suffix == ".mat" and b"\0" in start[:20]):
        b = None if rhs is None else _market.read_side(source.beside(rhs))
        with source.seekable() as file:
            return (_npz.read_npz if archive else read_matlab)(file, source, matrix, b)
    if matrix is not None:
        raise ValueError("only a MATLAB or .npz file holds matrices to pick from")
    text = Text(source)
    lines = (line.strip() for _, line in text.lines())
    first = next((line for line in lines if line and line[0] != "*"), "")
    if first.lower().startswith(_market.BANNER) or suffix == ".mtx":
        return _market.read_market(text, source, rhs)
    if rhs is not None:
        raise ValueError("an MPS or LP file brings its own right-hand side")
    if first.upper().startswith(("NAME", "ROWS", "OBJSENS", "OBJNAME")) or suffix == ".mps":
        return read_mps(text, source)
    if first.startswith("\\") or HEADING.match(first) or suffix == ".lp":
        return read_lp(text, source)
    raise ValueError("the format is not MPS, LP, Matrix Market, .npz or MATLAB")
