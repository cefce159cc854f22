"""The CUDA kernels' source, their instantiations, and how one is launched."""

from __future__ import annotations

import functools
from importlib import resources
from typing import Any, NamedTuple

OPTIONS = ("--std=c++17",)
BLOCK = 128
SWEEP, FORWARD, BACKWARD, ADD_FORWARD = range(4)
PLAIN, SQUARED, FLOORED = range(3)
C_TYPES = {"float32": "float", "float64": "double"}
_HEADERS = ("rows.cuh", "classes.cuh")


class Variant(NamedTuple):
    """One instantiation: its file, its name, and the type of its entries."""

    file: str
    name: str
    dtype: str = "float64"

    @property
    def expression(self) -> str:
        return f"{self.name}<{C_TYPES[self.dtype]}>"

    @property
    def source(self) -> str:
        return with_header((resources.files("linfeas_cupy") / f"{self.file}.cu").read_text())

    def launch(self, device: Any, blocks: int, *arguments: Any) -> None:
        launch(kernel(self, device.id), device, blocks, arguments)


def with_header(code: str) -> str:
    folder = resources.files("linfeas_cupy")
    return "\n".join([*((folder / name).read_text() for name in _HEADERS), code])


def launch(function: Any, device: Any, blocks: int, arguments: tuple[Any, ...]) -> None:
    """Ask for no more blocks than can run at once. The kernels loop over any work beyond them."""
    function((max(1, min(blocks, _resident_blocks(function, device.id))),), (BLOCK,), arguments)


def _variants(file: str, *names: str) -> tuple[Variant, ...]:
    return tuple(Variant(file, name) for name in names)


def _in_each_precision(*variants: Variant) -> tuple[Variant, ...]:
    return tuple(each._replace(dtype=dtype) for each in variants for dtype in C_TYPES)


PASSES = _in_each_precision(
    *_variants("csr", "csr_pass"), *_variants("dense", "dense_pass", "dense_pieces")
)
PREPARE, ADVANCE, SECANT, PRODUCTS, STORE, CHOOSE, DRAW, COUNT_SUBNORMALS = _VECTORS = _variants(
    "vectors",
    "prepare",
    "advance",
    "secant",
    "products",
    "store",
    "choose",
    "draw",
    "count_subnormals",
)
INSPECT, CLASSIFY, TABULATE = _LAYOUT = _variants("layout", "inspect", "classify", "tabulate")
JUDGE = Variant("dense", "judge")
SETTLE = Variant("propagate", "settle")
INTERPRET = Variant("interpret", "interpret")
_ON_CSR = _in_each_precision(
    *_variants("csr", "csr_dual", "gather_pieces", "scatter_pieces"),
    *_variants("propagate", "imply", "sum_pieces"),
)
VARIANTS = (*PASSES, *_ON_CSR, *_VECTORS, *_LAYOUT, JUDGE, SETTLE, INTERPRET)


def blocks_for(items: int, per_block: int = BLOCK) -> int:
    return -(-items // per_block)


@functools.cache
def _resident_blocks(function: Any, device: int) -> int:
    """Registers and shared memory decide how many blocks a multiprocessor holds."""
    import cupy

    each = cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor(function.kernel.ptr, BLOCK, 0)
    return int(each * cupy.cuda.Device(device).attributes["MultiProcessorCount"])


@functools.cache
def module(file: str, device: int) -> Any:
    """Compile for a device, which must be the current one. CuPy caches the result on disk."""
    import cupy

    variants = [variant for variant in VARIANTS if variant.file == file]
    names = [variant.expression for variant in variants]
    return cupy.RawModule(code=variants[0].source, options=OPTIONS, name_expressions=names)


@functools.cache
def kernel(variant: Variant, device: int) -> Any:
    return module(variant.file, device).get_function(variant.expression)
