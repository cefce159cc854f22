"""Matrix Market files, by SciPy, whose reader would take ``1,5`` for 1: lines are checked first."""

from __future__ import annotations

import io
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from linfeas_gpu.io._records import Model
from linfeas_gpu.io._source import PACKED_SUFFIXES, Source
from linfeas_gpu.io._text import LineError, Text, number

BANNER = "%%matrixmarket"


def read_side(source: Source) -> Any:
    """Read a file of b: Matrix Market, or bare numbers."""
    try:
        text = Text(source)
        first = next((line.strip() for _, line in text.lines() if line.strip()), "")
        return _matrix(text, source) if first.lower().startswith(BANNER) else _column(text)
    except ValueError as error:
        raise ValueError(f"its right-hand side {source.path}: {error}") from error


def read_market(text: Text, source: Source, rhs: Path | None) -> Model:
    A = _matrix(text, source)
    side = source.beside(rhs or _sibling(source))
    b = read_side(side)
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


def _data_lines(text: Text) -> Iterator[tuple[int, list[str]]]:
    lines = ((count, line.split()) for count, line in text.lines())
    return ((count, words) for count, words in lines if words and words[0][0] not in "%#")


def _column(text: Text) -> Any:
    values: list[float] = []
    for count, words in _data_lines(text):
        try:
            values += map(number, words)
        except ValueError as error:
            raise LineError(count, error) from None
    return np.array(values)


def _matrix(text: Text, source: Source) -> Any:
    from scipy.io import mmread

    banner = next((line for _, line in text.lines() if line.strip()), "").lower().split()
    if len(banner) != 5 or banner[:2] != [BANNER, "matrix"]:
        raise LineError(1, "expected %%MatrixMarket matrix, then a format, a field and a symmetry")
    layout, field, symmetry = banner[2:]
    if field not in ("real", "double", "integer", "unsigned-integer", "pattern"):
        raise LineError(1, f"the entries are {field}: only real values can be ordered")
    indices = 2 * (layout == "coordinate")
    values = int(field != "pattern")
    data = _data_lines(text)
    count, sizes = next(data, (1, []))
    if len(sizes) != 2 + indices // 2 or not all(size.isdecimal() for size in sizes):
        raise LineError(count, "expected the numbers of rows, columns and, if sparse, entries")
    p, n, *stored = map(int, sizes)
    source.check_shape(p, n)
    mirrored = symmetry != "general"
    if mirrored and p != n:
        raise LineError(count, f"a {symmetry} matrix must be square")
    size = 16 * stored[0] * (1 + mirrored) if stored else 8 * p * n
    source.check_size(size, "the declared entries would take")
    triangle = n * (n - 1 if symmetry == "skew-symmetric" else n + 1) // 2
    expected = stored[0] if stored else triangle if mirrored else p * n

    # Lines keep their numbers, so that SciPy's own complaints point to the right place.
    clean = io.BytesIO()
    found = 0
    written = count
    first = f"%%MatrixMarket matrix {layout} {'real' if values else field} {symmetry}"
    clean.write(
        "\n".join([first, *["%"] * (count - 2), " ".join(map(str, (p, n, *stored)))]).encode()
    )
    for count, words in data:
        try:
            if len(words) != indices + values or not all(w.isdecimal() for w in words[:indices]):
                raise ValueError(f"expected {'two indices and ' * bool(indices)}{values} number")
            if (found := found + 1) > expected:
                raise ValueError(f"there are more than the {expected:,} entries declared")
            if symmetry == "skew-symmetric" and indices and int(words[0]) == int(words[1]):
                raise ValueError("a skew-symmetric matrix has no entry on its diagonal")
            words[indices:] = [repr(number(word)) for word in words[indices:]]
        except ValueError as error:
            raise LineError(count, error) from None
        clean.write(("\n" * (count - written) + " ".join(words)).encode())
        written = count
    if found < expected:
        raise LineError(count, f"the file is truncated: it has {found:,} of {expected:,} entries")
    if not p * n or not (found or stored):
        return np.zeros((p, n))
    clean.write(b"\n")
    clean.seek(0)
    A = mmread(clean, spmatrix=False)
    if stored and A.tocsr().nnz < A.nnz:
        _repeated(text, mirrored, source)
    return A


def _repeated(text: Text, mirrored: bool, source: Source) -> None:
    """Entries at one place add up; but one on each side of the diagonal was hardly meant to."""
    seen = set()
    for count, words in itertools.islice(_data_lines(text), 1, None) if mirrored else ():
        i = int(words[0])
        j = int(words[1])
        if i != j and (j, i) in seen:
            raise LineError(
                count,
                f"entry ({i}, {j}) is given on both sides of the diagonal: "
                "list one triangle, or call the matrix general",
            )
        seen.add((i, j))
    source.note("Entries that are given more than once are added up.")
