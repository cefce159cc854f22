"""The CUDA kernels' source, their instantiations, and how one is launched."""

from __future__ import annotations

import functools
from importlib import resources
from typing import Any, NamedTuple

OPTIONS = ("--std=c++17",)
BLOCK = 128
SWEEP, FORWARD, BACKWARD = range(3)
C_TYPES = {"float32": "float", "float64": "double"}
_BLOCKS_PER_PROCESSOR = 8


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
    return f"{(resources.files('linfeas_cupy') / 'rows.cuh').read_text()}\n{code}"


def launch(function: Any, device: Any, blocks: int, arguments: tuple[Any, ...]) -> None:
    """Ask for enough blocks to fill the device. The kernels loop over any work beyond them."""
    function(
        (max(1, min(blocks, _BLOCKS_PER_PROCESSOR * _processors(device.id))),), (BLOCK,), arguments
    )


_PASSES = (("csr", "csr_pass"), ("dense", "dense_pass"), ("dense", "dense_pieces"))
JUDGE = Variant("dense", "judge")
PREPARE, ADVANCE, SECANT, PRODUCTS, STORE, CHOOSE = _VECTORS = tuple(
    Variant("vectors", name)
    for name in ("prepare", "advance", "secant", "products", "store", "choose")
)
PASSES = tuple(Variant(file, name, dtype) for file, name in _PASSES for dtype in C_TYPES)
SETTLE = Variant("propagate", "settle")
_STAGES = tuple(
    Variant(*each, dtype)
    for each in (("csr", "csr_dual"), ("propagate", "imply"))
    for dtype in C_TYPES
)
VARIANTS = (*PASSES, JUDGE, *_VECTORS, *_STAGES, SETTLE)


def blocks_for(items: int, per_block: int = BLOCK) -> int:
    return -(-items // per_block)


@functools.cache
def _processors(device: int) -> int:
    import cupy

    return int(cupy.cuda.Device(device).attributes["MultiProcessorCount"])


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
