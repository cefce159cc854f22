"""Runs a formula in one launch: interpreted at first, and as a kernel of its own once that pays."""

from __future__ import annotations

import functools
import struct
from collections import defaultdict
from typing import Any

import cupy
import numpy as np

from linfeas_cupy import _trial
from linfeas_cupy._buffers import Zeros
from linfeas_cupy._interpreter import can_interpret, interpret
from linfeas_cupy._kernels import OPTIONS, blocks_for, launch, with_header
from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._device.services.fusion import (
    Formula,
    Fuser,
    Program,
    checked_outputs,
    flattened,
    traced,
)
from linfeas_gpu.backend import Space

_INFIX = {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "and": "&&", "or": "||"}
_INFIX |= {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_FORMS = {name: f"v{{}} {sign} v{{}}" for name, sign in _INFIX.items()} | {
    "neg": "-v{}",
    "abs": "fabs(v{})",
    "sqrt": "sqrt(v{})",
    "where": "v{} ? v{} : v{}",
    "maximum": "larger(v{}, v{})",
    "minimum": "-larger(-v{}, -v{})",
    "vector": "a{}[i]",
    "take": "a{}[a{}[i]]",
    "pick": "a{1}[i] ? a{0}[a{1}[i] - 1] : 0.0",
}


#: A formula is interpreted until that has cost about as many seconds as compiling it would.
COMPILE_SECONDS = 0.1
# Estimates of the seconds that an interpreted step costs: in any case, and for each element.
_STEP_SECONDS = 1e-7, 1e-11
_lost: defaultdict[Program, float] = defaultdict(float)


class CudaFuser(Fuser):
    def __init__(self, space: Space) -> None:
        super().__init__(space)
        self._zeros = Zeros()

    def __call__(self, formula: Formula, *arguments: Any, out: tuple[Array, ...] = ()) -> Any:
        device = self.space.device
        kind: Any = type(self.space)
        if fault := _interpreter_fault(kind, device.id):
            _trial.warn_once("interpret", device.id, fault)
        found = None if fault else self._launched(formula, arguments, out)
        return formula(self, *arguments) if found is None else found

    def _launched(
        self, formula: Formula, arguments: tuple[Any, ...], out: tuple[Array, ...] = ()
    ) -> tuple[Array, ...] | None:
        flat, kinds = flattened(arguments)
        program = traced(formula, kinds)
        length = program.length(flat)
        types = tuple(
            "double " if isinstance(v, float | int) else _POINTERS.get(v.dtype.name) for v in flat
        )
        if length == 0 or None in types:
            return None
        n = length or 1
        device = self.space.device
        results = self._results(program, length, out)
        values = [*map(_as_argument, flat), *(v for v in results if v is not None)]
        if _lost[program] < COMPILE_SECONDS and can_interpret(program, values):
            _lost[program] += len(program.steps) * (_STEP_SECONDS[0] + n * _STEP_SECONDS[1])
            interpret(program, n, values, device)
        elif (function := _compiled(program, types, device.id)) is not None:
            launch(function, device, blocks_for(n), (np.int64(n), *values))
        else:
            return None
        return results

    def _results(
        self, program: Program, length: int | None, out: tuple[Array, ...]
    ) -> tuple[Array, ...]:
        offered = checked_outputs(out, length)
        results: list[Array] = []
        for k in program.results:
            given = next(offered, None)
            if k is None:
                results.append(None)
            elif program.reduces(k) or (given is None and length is None):
                results.append(self._zeros.take())
            else:
                results.append(cupy.empty(length, dtype=np.float64) if given is None else given)
        return tuple(results)


def _as_argument(value: Any) -> Any:
    if isinstance(value, float | int):
        return np.float64(value)
    return cupy.ascontiguousarray(value) if value.ndim else value


@functools.cache
def _interpreter_fault(kind: Any, device: int) -> str | None:
    def trial() -> list[tuple[Array, Array]]:
        space = kind(device)
        found = CudaFuser(space)._launched(_trial.every_operation, _trial.formula_arguments(space))
        expected = Fuser(HOST)(_trial.every_operation, *_trial.formula_arguments())
        return list(zip(found or (), expected, strict=True))

    return _trial.fault_of(trial)


_POINTERS = {"float64": "const double *", "int64": "const long long *"}


def source(program: Program, types: tuple[str, ...]) -> str:
    """An output may be one of the inputs, so all is read before anything is written."""
    before = list[str]()
    body = list[str]()
    after = list[str]()
    for k, (name, *operands) in enumerate(program.steps):
        if name in ("dot", "largest"):
            before.append(f"double v{k} = 0;")
            body.append(
                (
                    f"v{k} += v{{}} * v{{}};" if name == "dot" else f"v{k} = larger(v{k}, v{{}});"
                ).format(*operands)
            )
            continue
        if name == "constant":
            value = f"__longlong_as_double((long long)0x{struct.pack('>d', operands[0]).hex()}ULL)"
        elif name == "scalar":
            value = f"{'*' * types[operands[0]].endswith('*')}a{operands[0]}"
        else:
            value = _FORMS[name].format(*operands)
        body.append(f"const auto v{k} = {value};")
    results = [k for k in program.results if k is not None]
    for place, k in enumerate(results):
        if program.reduces(k):
            after.append(f"publish_{program.steps[k][0]}(v{k}, r{place});")
        else:
            body.append(f"r{place}[i] = v{k};")
    parameters = ["long long n", *(f"{kind}a{k}" for k, kind in enumerate(types))]
    parameters += [f"double *r{place}" for place in range(len(results))]
    loop = "for (long long i = blockIdx.x * BLOCK + threadIdx.x; i < n; i += gridDim.x * BLOCK) {"
    head = f"template <typename T> __global__ void formula({', '.join(parameters)}) {{"
    return with_header("\n".join([head, *before, loop, *body, "}", *after, "}"]))


@functools.cache
def _compiled(program: Program, types: tuple[str, ...], device: int) -> Any:
    try:
        module = cupy.RawModule(
            code=source(program, types), options=OPTIONS, name_expressions=["formula<double>"]
        )
        return module.get_function("formula<double>")
    except MemoryError:
        raise
    except Exception as error:
        _trial.warn_once("of a formula", device, f"it does not compile: {error}"[:500])
        return None
