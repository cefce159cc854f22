"""Instructions that Numba does not choose by itself, written in LLVM's portable IR.

A sparse row is bound by how many loads the processor can have waiting. So its entries are loaded
as vectors and its 32-bit indices in pairs, leaving single loads only for x. That measures faster
than scalar code, and than the hardware's gather instructions.
"""

from __future__ import annotations

import sys
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_I32 = ir.IntType(32)
_I64 = ir.IntType(64)
_DOUBLE = ir.DoubleType()
_FUSE = ("contract",)


def _start(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def _prefetch(builder: Any, start: Any, offset: Any) -> None:
    address = builder.bitcast(builder.gep(start, [offset]), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, _I32(0), _I32(3), _I32(1)])


class _Entries:
    """Emits code on a CSR matrix's `data` and `indices`, and a contiguous float64 `vector`."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self._builder = builder
        self._entry, self._index = (context.get_data_type(a.dtype) for a in signature.args[:2])
        self.data, self.indices, self._vector = (
            _start(context, builder, signature.args[i], arguments[i]) for i in range(3)
        )

    def _load(self, start: Any, k: Any, offset: int, kind: Any) -> Any:
        address = self._builder.gep(start, [self._builder.add(k, _I64(offset))])
        address = self._builder.bitcast(address, kind.as_pointer())
        return self._builder.load(address, typ=kind, align=1)

    def values(self, k: Any, offset: int, count: int) -> Any:
        values = self._load(self.data, k, offset, ir.VectorType(self._entry, count))
        wide = ir.VectorType(_DOUBLE, count)
        return values if self._entry == _DOUBLE else self._builder.fpext(values, wide)

    def places(self, k: Any, offset: int, count: int) -> list[Any]:
        """Return the addresses in `vector` that an even number of entries refer to."""
        builder = self._builder
        columns = []
        for first in range(offset, offset + count, 2):
            word = self._load(self.indices, k, first, _I64)
            if self._index == _I64:
                columns += [word, self._load(self.indices, k, first + 1, _I64)]
            else:
                halves = [builder.and_(word, _I64(2**32 - 1)), builder.lshr(word, _I64(32))]
                columns += halves if sys.byteorder == "little" else halves[::-1]
        return [builder.gep(self._vector, [column]) for column in columns]

    def packed(self, scalars: list[Any]) -> Any:
        vector = ir.VectorType(_DOUBLE, len(scalars))(None)
        for lane, scalar in enumerate(scalars):
            vector = self._builder.insert_element(vector, scalar, _I32(lane))
        return vector

    def gathered(self, places: list[Any]) -> Any:
        return self.packed([self._builder.load(place, align=1) for place in places])

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        return self._builder.fadd(self._builder.fmul(a, b, flags=_FUSE), c, flags=_FUSE)


def _prefetch_item(context: Any, array: Any, offset: Any) -> Any:
    """Ask for the cache line `offset` items into the array. Never faults, even past the end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _prefetch(builder, _start(context, builder, signature.args[0], arguments[0]), arguments[1])
        return context.get_dummy_value()

    return types.void(array, types.uint64), generate


def _dot_eights(
    context: Any, data: Any, indices: Any, x: Any, start: Any, stop: Any, ahead: Any
) -> Any:
    """Multiply a multiple of eight entries by x, prefetching those `ahead` of them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = _Entries(context, builder, signature, arguments)
        start, stop, ahead = arguments[3:]
        sums = [cgutils.alloca_once_value(builder, ir.VectorType(_DOUBLE, 4)(None)) for _ in (0, 4)]
        with cgutils.for_range_slice(builder, start, stop, _I64(8)) as (k, _):
            for array in (row.data, row.indices):
                _prefetch(builder, array, builder.add(k, ahead))
            for offset, total in zip((0, 4), sums, strict=True):
                terms = row.values(k, offset, 4), row.gathered(row.places(k, offset, 4))
                builder.store(row.multiply_add(*terms, builder.load(total)), total)
        both = builder.fadd(*map(builder.load, sums))
        a, b, c, d = (builder.extract_element(both, _I32(lane)) for lane in range(4))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(data, indices, x, types.uint64, types.uint64, types.uint64), generate


def _add_four(context: Any, data: Any, indices: Any, out: Any, k: Any, c: Any) -> Any:
    """Add c times the four entries from k on to `out`. Their columns must differ."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = _Entries(context, builder, signature, arguments)
        k, c = arguments[3:]
        for offset in (0, 2):
            places = row.places(k, offset, 2)
            values = row.values(k, offset, 2)
            sums = row.multiply_add(values, row.packed([c, c]), row.gathered(places))
            for lane, place in enumerate(places):
                builder.store(builder.extract_element(sums, _I32(lane)), place)
        return context.get_dummy_value()

    return types.void(data, indices, out, types.uint64, types.float64), generate


def _call(context: Any, address: Any, pointers: Any) -> Any:
    """Call a BLAS routine. Unlike a ctypes function, an address lets the caller be cached."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = cgutils.unpack_tuple(builder, arguments[1])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(given))
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        builder.call(function, [builder.inttoptr(v, cgutils.voidptr_t) for v in given])
        return context.get_dummy_value()

    return types.void(address, pointers), generate


prefetch, dot_eights, add_four, call = map(
    intrinsic, (_prefetch_item, _dot_eights, _add_four, _call)
)
