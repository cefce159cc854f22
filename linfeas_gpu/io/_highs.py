"""Has HiGHS read a model that `_mps` or `_lp` has checked and written out cleanly.

Left alone, HiGHS skips what it does not understand, reads ``1O.0`` as 1, drops small
coefficients and trips over some names. So it gets plain text with the names r0, r1, ... and
c0, c1, ..., and what it would lose is kept aside and put back.
"""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from linfeas_gpu.io._records import Model
from linfeas_gpu.io._source import Source

_SMALLEST, _LARGEST = 1e-8, 1e14  # coefficients that HiGHS passes through untouched


class Draft:
    """The real names of a model, and the coefficients that HiGHS must not see."""

    def __init__(self) -> None:
        self.name = ""
        self.row_names: list[str] = []
        self.columns: dict[str, int] = {}
        self.notes: list[str] = []
        self._aside: list[tuple[int, int, float]] = []

    def passes(self, i: int, j: int, value: float) -> bool:
        """Tell whether a coefficient goes into the text. If not, it is kept here."""
        if _SMALLEST < abs(value) < _LARGEST:
            return True
        if math.isinf(value):
            raise ValueError("a coefficient is infinite")
        if value:
            self._aside.append((i, j, value))
        return False

    def finish(self, source: Source, suffix: str, lines: Iterable[str]) -> Model:
        import highspy
        from scipy import sparse

        p, n = len(self.row_names), len(self.columns)
        if not n:
            raise ValueError("the model has no variables")
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"model{suffix}")
            path.write_text("\n".join(lines) + "\n", encoding="ascii")
            status = highs.readModel(str(path))
        model = highs.getLp()
        if status == highspy.HighsStatus.kError or (model.num_row_, model.num_col_) != (p, n):
            raise ValueError(
                "HiGHS refuses the model: look for an end that is infinite the wrong way"
            )
        stored = model.a_matrix_
        A = sparse.csc_array((stored.value_, stored.index_, stored.start_), (p, n), np.float64)
        if self._aside:
            rows, columns, values = zip(*self._aside, strict=True)
            A = A + sparse.csc_array((values, (rows, columns)), (p, n))
        for note in self.notes:
            source.note(note)
        return Model(
            A,
            np.array(model.row_upper_),
            lower=np.array(model.row_lower_),
            bounds=np.column_stack([model.col_lower_, model.col_upper_]),
            row_names=self.row_names,
            column_names=list(self.columns),
            name=self.name or source.unpacked_path.stem,
        )
