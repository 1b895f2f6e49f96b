"""Several numbers that kernels treat as one, in vector instructions.

The compiler does that by itself only for simple loops. `Lanes` take arithmetic, comparisons, min
and max, with one another or with plain numbers. Each lane's result depends on that lane alone, so
a state's numbers never depend on the states beside it.
"""

import math
import operator
import struct
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from dualvol_engine.numerics.numba_internals import has_feature

# Two of the widest registers, so that every chain of operations has a twin. Four no longer fit
# beside one another: with AVX2, sixteen lanes take a basket's kernels a third longer than eight.
WIDTH = 16 if has_feature("avx512f") else 8

Lanes = Any  # for annotations: WIDTH numbers,
Mask = Any  # WIDTH truths,
Tile = Any  # and an array of Lanes, which `tile` makes of one whose last axis is WIDTH long

_INT = ir.IntType(64)
_BIT = ir.IntType(1)
_ROOT_HALF_BITS = struct.unpack("q", struct.pack("d", math.sqrt(0.5)))[0]
Generate = Callable[[Any, Any, Any, Any], Any]


class _Vector(types.Type):
    def __init__(self, name: str) -> None:
        super().__init__(name)


class _Numbers(_Vector):
    pass


class _Truths(_Vector):
    pass


_LANES = _Numbers("lanes")
_MASK = _Truths("mask")
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
register_model(_Numbers)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))
register_model(_Truths)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(_BIT, WIDTH))
)


def _repeated(builder: Any, value: Any) -> Any:
    index = ir.IntType(32)
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    first = builder.insert_element(empty, value, index(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(index, WIDTH), None))


def _vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [
        value
        if isinstance(kind, _Vector)
        else _repeated(builder, context.cast(builder, value, kind, types.float64))
        for value, kind in zip(arguments, signature.args, strict=True)
    ]


def _llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [each.type for each in arguments])
    name = f"llvm.{name}.{'f64' if result == ir.DoubleType() else f'v{WIDTH}f64'}"
    name += ".p0" * ("masked" in name)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _define(function: Any, result: Any, build: Callable[..., Any], *forms: tuple[Any, ...]) -> None:
    def fits(*kinds: Any) -> Any:
        same = (form for form in forms if len(form) == len(kinds))
        return result if any(all(map(isinstance, kinds, form)) for form in same) else None

    unary = len(forms[0]) == 1
    type_callable(function)(lambda _: (lambda a: fits(a)) if unary else lambda a, b: fits(a, b))
    for form in forms:
        lower_builtin(function, *form)(lambda *call: build(call[1], *_vectors(*call)))


def _compare(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _pick(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


_MIXED = (_Numbers, _Numbers), (_Numbers, types.Number), (types.Number, _Numbers)
for _name in ("add", "sub", "mul", "truediv"):
    for _form in (_name, f"i{_name}"):
        _build = getattr(ir.IRBuilder, f"f{_name.removeprefix('true')}")
        _define(getattr(operator, _form), _LANES, _build, *_MIXED)
for _function, _sign in ((operator.lt, "<"), (operator.gt, ">"), (operator.eq, "==")):
    _define(_function, _MASK, _compare(_sign), *_MIXED)
_define(min, _LANES, _pick("<"), *_MIXED)
_define(max, _LANES, _pick(">"), *_MIXED)
_define(operator.and_, _MASK, ir.IRBuilder.and_, (_Truths, _Truths))
_define(operator.neg, _LANES, ir.IRBuilder.fneg, (_Numbers,))
_define(abs, _LANES, lambda builder, a: _llvm(builder, "fabs", a.type, a), (_Numbers,))
_define(math.sqrt, _LANES, lambda builder, a: _llvm(builder, "sqrt", a.type, a), (_Numbers,))


def _lanes(context: Any, number: Any) -> tuple[Any, Generate]:
    """The same number in every lane."""
    return _LANES(number), lambda *call: _vectors(*call)[0]


def _where(context: Any, mask: Any, yes: Any, no: Any) -> tuple[Any, Generate]:
    """For a single truth too."""
    if mask != _MASK:
        signature = types.float64(mask, types.float64, types.float64)
        return signature, lambda *call: call[1].select(*call[3])
    return _LANES(mask, yes, no), lambda *call: call[1].select(*_vectors(*call))


def _anyone(context: Any, mask: Any) -> tuple[Any, Generate]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(arguments[0], bits), bits(0))

    return types.boolean(mask), generate


def _lane(context: Any, vector: Any, index: Any) -> tuple[Any, Generate]:
    """One lane's number or truth."""
    result = types.float64 if vector == _LANES else types.boolean
    return result(vector, types.intp), lambda _, builder, __, given: builder.extract_element(*given)


def _total(context: Any, vector: Any) -> tuple[Any, Generate]:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        size = WIDTH
        while size := size // 2:
            halves = (list(range(start, start + size)) for start in (0, size))
            indices = (ir.Constant(ir.VectorType(ir.IntType(32), size), each) for each in halves)
            sums = builder.fadd(*(builder.shuffle_vector(sums, sums, each) for each in indices))
        return builder.extract_element(sums, _INT(0))

    return types.float64(vector), generate


def _tile(context: Any, array: Any) -> tuple[Any, Generate] | None:
    """A contiguous array of (..., WIDTH) numbers, seen as one of (...) Lanes."""
    result = types.Array(_LANES, array.ndim - 1, "C", aligned=False)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(result)(context, builder)
        shape, strides = (cgutils.unpack_tuple(builder, e) for e in (source.shape, source.strides))
        data = builder.bitcast(source.data, view.data.type)
        layout = {"shape": shape[:-1], "strides": strides[:-1], "itemsize": _INT(8 * WIDTH)}
        context.populate_array(view, data=data, meminfo=None, **layout)
        return view._getvalue()

    return (result(array), generate) if array.layout == "C" else None


def _run(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any, Any]:
    """The address, alignment and mask for (array, index, count)."""
    array = signature.args[0]
    at = cgutils.unpack_tuple(builder, arguments[1])
    source = context.make_array(array)(context, builder, arguments[0])
    order = ir.Constant(ir.VectorType(_INT, WIDTH), list(range(WIDTH)))
    wanted = builder.icmp_signed("<", order, _repeated(builder, arguments[2]))
    return cgutils.get_item_pointer(context, builder, array, source, at), ir.IntType(32)(8), wanted


def _load(context: Any, array: Any, index: Any, count: Any) -> tuple[Any, Generate]:
    """Up to `count` numbers from array[index] on, in the order of memory, and then zeros."""

    def generate(*call: Any) -> Any:
        return _llvm(call[1], "masked.load", _DOUBLES, *_run(*call), ir.Constant(_DOUBLES, None))

    return _LANES(array, types.UniTuple(types.intp, array.ndim), types.intp), generate


def _store(context: Any, array: Any, index: Any, count: Any, vector: Any) -> tuple[Any, Generate]:
    """The reverse of `load`."""

    def generate(*call: Any) -> Any:
        _llvm(call[1], "masked.store", ir.VoidType(), call[3][3], *_run(*call))
        return call[0].get_dummy_value()

    return types.none(array, types.UniTuple(types.intp, array.ndim), types.intp, vector), generate


def _transpose(context: Any, square: Any) -> tuple[Any, Generate] | None:
    """The first WIDTH entries of a contiguous tile, in place."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(square)(context, builder, arguments[0]).data
        addresses = [builder.gep(data, [_INT(row)]) for row in range(WIDTH)]
        rows = [builder.load(each, align=8) for each in addresses]
        bit = WIDTH
        while bit := bit // 2:  # swap that bit of the row's index with that of the lane's
            low = [WIDTH + i - bit if i & bit else i for i in range(WIDTH)]
            picks = [ir.VectorType(ir.IntType(32), WIDTH)([i + up for i in low]) for up in (0, bit)]
            for row in (row for row in range(WIDTH) if not row & bit):
                pair = rows[row], rows[row + bit]
                rows[row], rows[row + bit] = (builder.shuffle_vector(*pair, p) for p in picks)
        for row, address in zip(rows, addresses, strict=True):
            builder.store(row, address, align=8)
        return context.get_dummy_value()

    return (types.none(square), generate) if square.layout == "C" else None


def _like(context: Any, vector: Any, model: Any) -> tuple[Any, Generate]:
    """The lanes if the model is Lanes, and else the first alone. So one routine serves both."""
    if model == _LANES:
        return _LANES(vector, model), lambda *call: call[3][0]
    return types.float64(vector, model), lambda *call: call[1].extract_element(call[3][0], _INT(0))


def _same_shape(value: Any, kind: Any) -> Any:
    return ir.VectorType(kind, WIDTH) if isinstance(value.type, ir.VectorType) else kind


def _nearest_power(context: Any, x: Any) -> tuple[Any, Generate]:
    """The integer n nearest to a number or to Lanes, and 2ⁿ. It must be within ±1022."""
    result = types.UniTuple(x, 2)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = _llvm(builder, "rint", arguments[0].type, *arguments)
        integers = _same_shape(whole, _INT)
        bits = builder.bitcast(builder.fadd(whole, whole.type(2.0**52 + 1023)), integers)
        power = builder.bitcast(builder.shl(bits, integers(52)), whole.type)
        return context.make_tuple(builder, result, [whole, power])

    return result(x), generate


def _exponent_and_mantissa(context: Any, x: Any) -> tuple[Any, Generate]:
    """Of a positive, normal number or of Lanes. The mantissa is between √½ and √2."""
    result = types.UniTuple(x, 2)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        integers = _same_shape(arguments[0], _INT)
        bits = builder.bitcast(arguments[0], integers)
        power = builder.ashr(builder.sub(bits, integers(_ROOT_HALF_BITS)), integers(52))
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, integers(52))), kind)
        return context.make_tuple(builder, result, [builder.sitofp(power, kind), mantissa])

    return result(x), generate


lanes: Any = intrinsic(_lanes)
where: Any = intrinsic(_where)
anyone: Any = intrinsic(_anyone)
lane: Any = intrinsic(_lane)
total: Any = intrinsic(_total)
tile: Any = intrinsic(_tile)
load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
transpose: Any = intrinsic(_transpose)
like: Any = intrinsic(_like)
nearest_power: Any = intrinsic(_nearest_power)
exponent_and_mantissa: Any = intrinsic(_exponent_and_mantissa)
