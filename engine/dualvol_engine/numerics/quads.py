"""Four numbers at a time, in one vector instruction. The compiler does that only for long loops."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_QUAD = types.UniTuple(types.float64, 4)
_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_LANES = [ir.Constant(ir.IntType(32), lane) for lane in range(4)]


def _vector(builder: Any, parts: list[Any]) -> Any:
    vector = ir.Constant(_VECTOR, None)
    for part, lane in zip(parts, _LANES, strict=True):
        vector = builder.insert_element(vector, part, lane)
    return vector


def _unpacked(builder: Any, quad: Any) -> Any:
    return _vector(builder, [builder.extract_value(quad, at) for at in range(4)])


def _added(context: Any, builder: Any, total: Any, scale: Any, vector: Any) -> Any:
    scaled = builder.fmul(_vector(builder, [scale] * 4), vector, flags=["contract"])
    totals = builder.fadd(_unpacked(builder, total), scaled, flags=["contract"])
    parts = [builder.extract_element(totals, lane) for lane in _LANES]
    return context.make_tuple(builder, _QUAD, parts)


def _add_quad(context: Any, total: Any, scale: Any, quad: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, scale, quad = arguments
        return _added(context, builder, total, scale, _unpacked(builder, quad))

    return _QUAD(_QUAD, types.float64, _QUAD), generate


def _add_scaled(context: Any, total: Any, scale: Any, table: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, scale, table, start = arguments
        data = context.make_array(signature.args[2])(context, builder, table).data
        address = builder.bitcast(builder.gep(data, [start]), _VECTOR.as_pointer())
        return _added(context, builder, total, scale, builder.load(address, align=8))

    contiguous = table.layout == "C" and table.dtype == types.float64
    return (_QUAD(_QUAD, types.float64, table, types.intp), generate) if contiguous else None


# For kernels, on tuples of four: total + scale·quad, and total + scale·table.flat[start:][:4].
add_quad: Any = intrinsic(_add_quad)
add_scaled: Any = intrinsic(_add_scaled)
