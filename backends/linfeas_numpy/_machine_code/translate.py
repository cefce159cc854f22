"""Has Numba compile a kernel, and gives that an entry which needs nothing of Numba to call.

The entry is ``int32 f(int64 *words, double *results)``. A word is a number, or the address of a
NumPy array, whose C structure it reads.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import overload

from linfeas_numpy._machine_code import store
from linfeas_numpy._machine_code.kernel import ArrayKind, Inlined

_WORD = ir.IntType(64)
_FROM_THE_C_LIBRARY = ("llvm.", "hypot", "mem", "pow", "sqrt")
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _resolved(function: Callable[..., Any]) -> Any:
    """Return a copy that calls Numba's forms of whatever is inlined."""
    scope = {
        name: value.for_numba
        if isinstance(value, Inlined) and name in function.__code__.co_names
        else value
        for name, value in function.__globals__.items()
    }
    return FunctionType(function.__code__, scope, function.__name__)


def jitted(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return numba.njit(**options, **_NO_WRAPPERS)(_resolved(function))


def by_layout(dense: tuple[Any, dict[str, Any]], sparse: tuple[Any, dict[str, Any]]) -> Any:
    """Return what compiles to one of two functions, each with its options, by A's type."""

    def either(A: Any, i: Any, v: Any, c: Any) -> Any:
        raise TypeError("only a kernel can call this")

    def register(function: Any, options: dict[str, Any], for_arrays: bool) -> None:
        def chosen(A: Any, i: Any, v: Any, c: Any) -> Any:
            return _resolved(function) if isinstance(A, types.Array) == for_arrays else None

        overload(either, jit_options={**options, "forceinline": True}, strict=False)(chosen)

    register(*dense, for_arrays=True)
    register(*sparse, for_arrays=False)
    return either


def _type_of(kind: Any) -> Any:
    if isinstance(kind, ArrayKind):
        dtype = numba.from_dtype(np.dtype(kind.dtype))
        return types.Array(dtype, kind.ndim, kind.layout, readonly=not kind.writable)
    if isinstance(kind, tuple):
        return types.BaseTuple.from_types([_type_of(each) for each in kind])
    return getattr(types, kind)


def _word(builder: Any, start: Any, place: int) -> Any:
    table = builder.inttoptr(start, _WORD.as_pointer())
    return builder.load(builder.gep(table, [_WORD(place)]))


def _unpacked(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        members = [_unpacked(context, builder, each, words) for each in kind]
        return context.make_tuple(builder, kind, members)
    word = next(words)
    if kind == types.float64:
        return builder.bitcast(word, ir.DoubleType())
    if kind == types.boolean:
        return builder.trunc(word, ir.IntType(1))
    if kind == types.int64:
        return word

    def each_axis(field: int) -> Any:
        start = _word(builder, word, field)
        return cgutils.pack_array(builder, [_word(builder, start, k) for k in range(kind.ndim)])

    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array,
        data=builder.inttoptr(_word(builder, word, store.DATA), array.data.type),
        shape=each_axis(store.SHAPE),
        strides=each_axis(store.STRIDES),
        itemsize=_WORD(kind.dtype.bitwidth // 8),
        meminfo=None,
    )
    return array._getvalue()


def _entry(compiled: Any, symbol: str) -> tuple[Any, str]:
    """Return a module with the entry, and a letter for each result: d if it is real, or else i."""
    context = compiled.target_context
    returned, given = compiled.signature.return_type, compiled.signature.args
    module = context.create_module(symbol)
    shape = ir.FunctionType(ir.IntType(32), [_WORD, ir.DoubleType().as_pointer()])
    function = ir.Function(module, shape, symbol)
    builder = ir.IRBuilder(function.append_basic_block())
    start, results = function.args

    words = (_word(builder, start, place) for place in itertools.count())
    arguments = [_unpacked(context, builder, kind, words) for kind in given]
    callee = context.declare_function(module, compiled.fndesc)
    status, value = context.call_conv.call_function(builder, callee, returned, given, arguments)

    kinds, values = [returned], [value]
    if returned == types.none:
        kinds, values = [], []
    elif isinstance(returned, types.BaseTuple):
        kinds, values = list(returned), cgutils.unpack_tuple(builder, value)
    for place, (kind, each) in enumerate(zip(kinds, values, strict=True)):
        real = context.cast(builder, each, kind, types.float64)
        builder.store(real, builder.gep(results, [_WORD(place)]))
    builder.ret(builder.zext(status.is_error, ir.IntType(32)))
    return module, "".join("d" if isinstance(kind, types.Float) else "i" for kind in kinds)


def built(dispatcher: Any, kinds: Any, symbol: str) -> store.Built:
    signature = tuple(map(_type_of, kinds))
    dispatcher.compile(signature)
    entry, returned = _entry(dispatcher.overloads[signature], symbol)
    module = store.llvm().parse_assembly(dispatcher.inspect_llvm(signature))
    module.link_in(store.llvm().parse_assembly(str(entry)))
    portable = True
    for each in (*module.functions, *module.global_variables):
        if each.is_declaration:
            portable = portable and each.name.startswith(_FROM_THE_C_LIBRARY)
        elif each.name != symbol:
            each.linkage = "internal"
    return store.Built(module, returned, portable)
