"""The CUDA kernels' source, their instantiations, and the shape of a launch."""

from __future__ import annotations

import itertools
from importlib import resources
from typing import NamedTuple

OPTIONS = ("--std=c++17",)
BLOCK = 128
SWEEP, FORWARD, BACKWARD = range(3)
_LANES = {"csr": (2, 4, 8, 16, 32), "dense": (1, 4, 32)}
_C_TYPES = {"float32": "float", "float64": "double"}
_BLOCKS_PER_PROCESSOR = 16


class Variant(NamedTuple):
    """One instantiation: the layout, the entries' type, and the threads that share a row."""

    layout: str
    dtype: str
    lanes: int

    @classmethod
    def for_rows(cls, layout: str, dtype: str, length: float) -> Variant:
        """Take the most lanes that a row of this length keeps busy."""
        choices = _LANES[layout]
        return cls(layout, dtype, max((n for n in choices if n <= length), default=choices[0]))

    @property
    def expression(self) -> str:
        return f"{self.layout}_pass<{_C_TYPES[self.dtype]}, {self.lanes}>"

    @property
    def source(self) -> str:
        folder = resources.files("linfeas_cupy")
        return "\n".join((folder / name).read_text() for name in ("rows.cuh", f"{self.layout}.cu"))

    def blocks(self, rows: int, processors: int) -> int:
        """Enough blocks to fill the device. The kernels loop over any rows beyond them."""
        rows_per_block = max(BLOCK // self.lanes, 32 if self.layout == "dense" else 1)
        return min(-(-rows // rows_per_block), _BLOCKS_PER_PROCESSOR * processors)


VARIANTS = tuple(
    Variant(layout, dtype, lanes)
    for layout, choices in _LANES.items()
    for dtype, lanes in itertools.product(_C_TYPES, choices)
)
