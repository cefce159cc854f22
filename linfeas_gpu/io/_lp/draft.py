"""An LP file's model as it is being read, in arrays that grow in place."""

from __future__ import annotations

import math
from array import array
from typing import Any

import numpy as np

from linfeas_gpu.io._lp.dialects import Dialect
from linfeas_gpu.io._lp.names import Columns
from linfeas_gpu.io._records import LOST_OBJECTIVE_NOTE, LinearObjective, Model, objective_of
from linfeas_gpu.io._source import Source


class Draft:
    def __init__(self, source: Source, dialect: Dialect) -> None:
        self.writer, self.spaced = dialect
        self.note = source.note
        self.tick = source.tick
        self.linear_part = source.linear_part
        self._notes = source.notes
        self._name = source.unpacked_path.stem
        self.columns = Columns(any_name=self.spaced)
        self.binaries = array("i")
        self.integers = array("i")
        self._row_names: list[str] = []
        self._per_row = array("d"), array("d"), array("i")  # lower, upper, entries
        self._per_entry = array("i"), array("d")
        self._ends = array("d")  # two a column
        self._objectives: list[tuple[Any, Any, float]] = []

    def add_rows(self, names: list[str | None], *vectors: Any) -> None:
        """The vectors are the rows' two sides and lengths, then all their columns and values."""
        first = len(self._row_names) + 1
        self._row_names += [name or f"R{i}" for i, name in enumerate(names, first)]
        arrays: Any = (*self._per_row, *self._per_entry)
        for stored, new in zip(arrays, vectors, strict=True):
            stored.frombytes(np.asarray(new, stored.typecode).tobytes())

    def add_objective(self, columns: Any, values: Any, constant: float) -> None:
        self._objectives.append((np.asarray(columns, int), np.asarray(values, float), constant))

    def _objective(self, maximises: bool) -> LinearObjective | None:
        if not self._objectives or LOST_OBJECTIVE_NOTE in self._notes:
            return None
        columns, values, constant = self._objectives[0]
        cost = np.bincount(columns, values, len(self.columns)).astype(float)
        if len(self._objectives) > 1 or not np.isfinite(np.r_[cost, constant]).all():
            self.note(LOST_OBJECTIVE_NOTE)
            return None
        return objective_of(cost, maximises, constant)

    def ends(self, j: int) -> list[float]:
        if 2 * j >= len(self._ends):
            self._ends.extend(
                array("d", [0.0, math.inf]) * (len(self.columns) - len(self._ends) // 2)
            )
        return [self._ends[2 * j], self._ends[2 * j + 1]]

    def set_ends(self, j: int, ends: list[float]) -> None:
        self._ends[2 * j], self._ends[2 * j + 1] = ends

    def set_side(self, side: int, columns: Any, values: Any) -> None:
        self.ends(len(self.columns) - 1)
        np.frombuffer(self._ends)[2 * columns + side] = values

    def free(self, j: int) -> None:
        """CBC means only that there is no lower bound. Other programs take both away."""
        high = self.ends(j)[1]
        if high < math.inf and self.writer != "CBC":
            self.note("A variable is declared free after its upper bound, which is then dropped.")
        self.set_ends(j, [-math.inf, high if self.writer == "CBC" else math.inf])

    def model(self, maximises: bool) -> Model:
        from scipy import sparse

        if not (n := len(self.columns)):
            raise ValueError("the model has no variables")
        self.ends(n - 1)
        stored: Any = (*self._per_row, *self._per_entry, self._ends, self.binaries)
        lower, upper, lengths, indices, data, ends, binaries = (
            np.frombuffer(each, each.typecode) for each in stored
        )
        ends = ends.reshape(n, 2)
        ends[binaries, 0] = np.maximum(ends[binaries, 0], 0.0)
        ends[binaries, 1] = np.minimum(ends[binaries, 1], 1.0)
        indptr = np.r_[0, np.cumsum(lengths)].astype(np.int32 if len(data) < 2**31 else np.int64)
        A = sparse.csr_array((data, indices, indptr), (len(lower), n))
        A.sum_duplicates()
        A.eliminate_zeros()
        if not np.isfinite(A.data).all():
            raise ValueError("a variable's coefficients in one row add up to infinity")
        whole = np.zeros(n, bool)
        whole[binaries] = whole[np.frombuffer(self.integers, np.intc)] = True
        names = self._row_names, list(self.columns), self._name
        return Model(A, upper, lower, ends, *names, whole, self._objective(maximises))
