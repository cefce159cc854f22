"""One sparse row against eight vectors at once, which LLVM would not vectorise by itself."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from linfeas_numpy._kernels.compiler import LANES

_WIDE = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(64)


def _row_loop(adds: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, indices, given, out = (
            context.make_array(signature.args[k])(context, builder, arguments[k]).data
            for k in (0, 1, 4, 5)
        )
        start, stop, row = (arguments[k] for k in (2, 3, 6))

        def line(table: Any, index: Any) -> Any:
            return builder.gep(builder.bitcast(table, _WIDE.as_pointer()), [index])

        own = builder.load(line(given, row), align=8) if adds else None
        total = cgutils.alloca_once_value(builder, ir.Constant(_WIDE, [0.0] * LANES))
        with cgutils.for_range_slice(builder, start, stop, _INDEX(1)) as (k, _):
            entry = context.cast(
                builder,
                builder.load(builder.gep(data, [k])),
                signature.args[0].dtype,
                types.float64,
            )
            column = context.cast(
                builder,
                builder.load(builder.gep(indices, [k])),
                signature.args[1].dtype,
                types.uint64,
            )
            first = builder.insert_element(ir.Constant(_WIDE, None), entry, _INDEX(0))
            spread = builder.shuffle_vector(
                first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
            )
            target, other = (
                (line(out, column), own)
                if adds
                else (total, builder.load(line(given, column), align=8))
            )
            term = builder.fmul(spread, other, flags=["contract"])
            builder.store(
                builder.fadd(builder.load(target, align=8), term, flags=["contract"]),
                target,
                align=8,
            )
        if not adds:
            builder.store(builder.load(total), line(out, row), align=8)
        return context.get_dummy_value()

    def typed(
        _: Any, data: Any, indices: Any, start: Any, stop: Any, given: Any, out: Any, row: Any
    ) -> Any:
        return types.void(data, indices, start, stop, given, out, row), generate

    return intrinsic(typed)


#: ``out[row] = sum(data[k] * given[indices[k]])``; ``out[indices[k]] += data[k] * given[row]``
dot_lanes, add_lanes = _row_loop(False), _row_loop(True)
