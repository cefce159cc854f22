"""Writes a traced formula as one CUDA kernel."""

from __future__ import annotations

import functools
import struct
import warnings
from typing import Any

import numpy as np

from linfeas_cupy._kernels import OPTIONS, blocks_for, launch, with_header
from linfeas_gpu.backend import (
    Array,
    Formula,
    Fuser,
    Program,
    Space,
    checked_outputs,
    flattened,
    traced,
)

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


class CudaFuser(Fuser):
    def __init__(self, space: Space) -> None:
        from linfeas_cupy._buffers import Zeros

        super().__init__(space)
        self._zeros = Zeros()

    def __call__(self, formula: Formula, *arguments: Any, out: tuple[Array, ...] = ()) -> Any:
        import cupy

        flat, kinds = flattened(arguments)
        program = traced(formula, kinds)
        device = self.space.device
        length = program.length(flat)
        shape = () if length is None else (length,)
        types = tuple(
            "double " if isinstance(v, float | int) else _POINTERS.get(v.dtype.name) for v in flat
        )
        if (
            shape == (0,)
            or None in types
            or (function := _compiled(program, types, device.id)) is None
        ):
            return formula(self, *arguments)
        made = list[Array]()
        offered = checked_outputs(out, length)
        for k in program.results:
            given = next(offered, None)
            if k is not None and (program.reduces(k) or (given is None and not shape)):
                given = self._zeros.take()
            made.append(
                None
                if k is None
                else cupy.empty(shape, dtype=np.float64)
                if given is None
                else given
            )
        values = [
            np.float64(v)
            if isinstance(v, float | int)
            else cupy.ascontiguousarray(v)
            if v.ndim
            else v
            for v in flat
        ]
        n = shape[0] if shape else 1
        launch(
            function,
            device,
            blocks_for(n),
            (np.int64(n), *values, *(v for v in made if v is not None)),
        )
        return tuple(made)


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
    import cupy

    try:
        module = cupy.RawModule(
            code=source(program, types), options=OPTIONS, name_expressions=["formula<double>"]
        )
        return module.get_function("formula<double>")
    except MemoryError:
        raise
    except Exception as error:
        message = f"a CUDA kernel did not compile, so CuPy's own operations do its work: {error}"
        warnings.warn(message[:600], RuntimeWarning, stacklevel=2)
        return None
