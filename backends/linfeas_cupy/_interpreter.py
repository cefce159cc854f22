"""Runs a traced formula on the one kernel of interpret.cu, which needs no compiling for it."""

from __future__ import annotations

import functools
import struct
from typing import Any

import cupy
import numpy as np

from linfeas_cupy._kernels import INTERPRET, blocks_for
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.fusion import Program

# As in interpret.cu.
_MOST_STEPS = 256
_MOST_WORDS = 64
_OPERATIONS = (
    *("constant", "number", "scalar", "vector", "take", "pick", "store", "dot", "largest"),
    *("add", "sub", "mul", "truediv", "and", "or", "lt", "le", "gt", "ge", "eq", "ne"),
    *("neg", "abs", "sqrt", "where", "maximum", "minimum"),
)
_WORDS = np.dtype([("at", np.uint64, _MOST_WORDS)])


def can_interpret(program: Program, values: list[Any]) -> bool:
    """`values` are the arguments and then the results."""
    fits = len(program.steps) + len(program.results) <= _MOST_STEPS and len(values) <= _MOST_WORDS
    return fits and all(value.ndim or value.dtype == np.float64 for value in values)


def interpret(program: Program, n: int, values: list[Any], device: Any) -> None:
    is_number = tuple(isinstance(value, np.float64) for value in values)
    words = np.zeros(1, _WORDS)
    words["at"][0, : len(values)] = [
        value.view(np.uint64) if number else value.data.ptr
        for value, number in zip(values, is_number, strict=True)
    ]
    steps = _encoded(program, is_number, device.id)
    INTERPRET.launch(device, blocks_for(n), np.int64(n), steps, np.int32(len(steps)), words)


@functools.cache
def _encoded(program: Program, is_number: tuple[bool, ...], device: int) -> Array:
    """An output may be one of the inputs, so the stores come last."""
    results = [k for k in program.results if k is not None]
    first_result = len(is_number) - len(results)
    stores = (
        ("store", k, first_result + place, program.reduces(k)) for place, k in enumerate(results)
    )
    table = np.zeros((len(program.steps) + len(results), 4), np.int32)
    for row, (name, *operands) in zip(table, (*program.steps, *stores), strict=True):
        if name == "constant":
            operands = list(struct.unpack("<ii", struct.pack("<d", operands[0])))
        elif name == "scalar" and is_number[operands[0]]:
            name = "number"
        row[: 1 + len(operands)] = _OPERATIONS.index(name), *operands
    return cupy.asarray(table, blocking=True)  # Any stream may use it from now on.
