"""What kernels are written with: their options, their integer types, and the intrinsics."""

from __future__ import annotations

from typing import Any

import numpy as np

from linfeas_gpu._device.place.csr import read_only
from linfeas_gpu._device.place.space import Array
from linfeas_numpy._machine_code.kernel import instruction
from linfeas_numpy._machine_code.kernel import kernel as kernel

Matrix = Any
U: Any = np.uint64
SIGNED: Any = np.int64

# Reassociation lets a dense row's sum vectorise; the rest of fastmath would assume away infinite
# sides. Sparse rows are vectorised by hand instead, in `intrinsics`.
EXACT: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
ORDERED = {**EXACT, "fastmath": {"contract"}}
REORDERED = {**EXACT, "fastmath": {"contract", "reassoc"}}

LANES = 8  # vectors that meet a sparse row at once
prefetch, dot_eights, add_four, call = (
    instruction("linfeas_numpy._kernels.intrinsics", name)
    for name in ("prefetch", "dot_eights", "add_four", "call")
)
dot_lanes, add_lanes = (
    instruction("linfeas_numpy._kernels.lanes", name) for name in ("dot_lanes", "add_lanes")
)


def vector(values: Array) -> Array:
    """Return input values as the one array type that the kernels are compiled for."""
    return read_only(np.ascontiguousarray(values, np.float64))
