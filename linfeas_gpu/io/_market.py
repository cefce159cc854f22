"""Matrix Market files, by SciPy, whose reader would take ``1,5`` for 1: lines are checked first."""

from __future__ import annotations

import io
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from linfeas_gpu.io._records import Model
from linfeas_gpu.io._source import PACKED_SUFFIXES, Source
from linfeas_gpu.io._text import LineError, decode, number

BANNER = "%%matrixmarket"


def read_market(text: str, source: Source, rhs: Path | None) -> Model:
    A = _matrix(text, source)
    side = replace(source, path=rhs or _sibling(source))
    try:
        text = decode(side.content(), side)
        b = _matrix(text, side) if text.lstrip().lower().startswith(BANNER) else _column(text)
    except ValueError as error:
        raise ValueError(f"its right-hand side {side.path}: {error}") from error
    if math.prod(b.shape) != A.shape[0]:
        raise ValueError(f"A has {A.shape[0]} rows, but {side.path} has shape {b.shape}")
    source.note(f"Read as A x <= b with x free, and b from {side.path.name}.")
    return Model(A, b, name=source.unpacked_path.stem)


def _sibling(source: Source) -> Path:
    plain = source.unpacked_path
    for ending in ("_b", "_rhs", "_rhs1"):
        for packing in ("", *PACKED_SUFFIXES):
            if (path := plain.with_name(f"{plain.stem}{ending}{plain.suffix}{packing}")).is_file():
                return path
    raise ValueError(
        "a Matrix Market file holds only A. Name the file of b with rhs= (--rhs), "
        f"or call it {plain.stem}_b{plain.suffix}"
    )


def _data_lines(text: str) -> list[tuple[int, list[str]]]:
    lines = ((count, line.split()) for count, line in enumerate(text.split("\n"), 1))
    return [(count, words) for count, words in lines if words and words[0][0] not in "%#"]


def _column(text: str) -> Any:
    values: list[float] = []
    for count, words in _data_lines(text):
        try:
            values += map(number, words)
        except ValueError as error:
            raise LineError(count, error) from None
    return np.array(values)


def _matrix(text: str, source: Source) -> Any:
    from scipy.io import mmread

    banner = text.lstrip().partition("\n")[0].lower().split()
    if len(banner) != 5 or banner[:2] != [BANNER, "matrix"]:
        raise LineError(1, "expected %%MatrixMarket matrix, then a format, a field and a symmetry")
    layout, field, symmetry = banner[2:]
    if field not in ("real", "double", "integer", "pattern"):
        raise LineError(1, f"the entries are {field}: only real values can be ordered")
    indices, values = 2 * (layout == "coordinate"), int(field != "pattern")
    data = _data_lines(text)
    count, sizes = data[0] if data else (1, [])
    if len(sizes) != 2 + indices // 2 or not all(size.isdecimal() for size in sizes):
        raise LineError(count, "expected the numbers of rows, columns and, if sparse, entries")
    p, n, *stored = map(int, sizes)
    source.check_shape(p, n)
    source.check_size(16 * stored[0] if stored else 8 * p * n, "the declared entries would take")

    # Lines keep their numbers, so that SciPy's own complaints point to the right place.
    lines = ["%"] * (count - 1) + [" ".join(sizes)]
    lines[0] = f"%%MatrixMarket matrix {layout} {'real' if values else field} {symmetry}"
    for count, words in data[1:]:
        try:
            if len(words) != indices + values or not all(w.isdecimal() for w in words[:indices]):
                raise ValueError(f"expected {'two indices and ' * bool(indices)}{values} number")
            words[indices:] = [repr(number(word)) for word in words[indices:]]
        except ValueError as error:
            raise LineError(count, error) from None
        lines += [""] * (count - 1 - len(lines)) + [" ".join(words)]
    if not p * n:
        return np.zeros((p, n))
    return mmread(io.BytesIO("\n".join([*lines, ""]).encode()), spmatrix=False)
