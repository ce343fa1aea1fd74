"""Vectors as values in compiled code, which LLVM maps onto any processor's SIMD registers.

numba's own loops keep their sums in memory, and are not vectorised where NaN must be skipped.
A vector takes `+ - * /`, comparisons, `& |`, `abs`, `min` and `max`, lane by lane. A number after
it is converted to the vector's type. `min(a, b)` and `max(a, b)` give `b` where either is NaN.

A width is a constant multiple of `LANES`. Arrays must be contiguous, and are indexed flat without
a check of bounds.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
"""A vector is held in parts of this width, since LLVM takes one of an odd width apart in a loop."""

_Emit = Callable[..., Any]
_operation: Callable[[_Emit], Any] = intrinsic(prefer_literal=True)


class Vector(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        if width % LANES:
            raise ValueError(f"a vector's width must be a multiple of {LANES}, not {width}")
        self.dtype, self.width = dtype, width
        super().__init__(f"sensing.Vector({dtype}, {width})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        part = ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES)
        parts = ir.ArrayType(part, kind.width // LANES)
        super().__init__(manager, kind, parts)  # type: ignore[no-untyped-call]


def _parts(context: Any, builder: Any, value: Any, given: Any, like: Vector) -> list[Any]:
    """The parts of a vector, or of one like another that has a number in every lane."""
    if isinstance(given, Vector):
        return list(cgutils.unpack_tuple(builder, value, given.width // LANES))
    whole, index = context.get_value_type(like), cgutils.int32_t
    number = context.cast(builder, value, given, like.dtype)
    part = builder.insert_element(whole.element(None), number, index(0))
    return [builder.shuffle_vector(part, part, ir.VectorType(index, LANES)(None))] * whole.count


def _by_part(emit: _Emit) -> _Emit:
    """The code generator that applies an instruction to each part of the arguments."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        like = [kind for kind in signature.args if isinstance(kind, Vector)][-1]
        pairs = zip(values, signature.args, strict=True)
        arguments = [_parts(context, builder, *pair, like) for pair in pairs]
        return cgutils.pack_array(builder, list(map(functools.partial(emit, builder), *arguments)))

    return generate


def _call(name: str, builder: Any, *parts: Any) -> Any:
    """Call one of LLVM's intrinsics."""
    kind = parts[0].type
    name = f"llvm.{name}.v{LANES}{kind.element.intrinsic_name}"
    signature = ir.FunctionType(kind, [kind] * len(parts))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), parts)


def _item(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def _addresses(builder: Any, item: Any, width: int) -> Iterable[Any]:
    """Where each part of a vector is, given the address of its first item."""
    first = builder.bitcast(item, ir.VectorType(item.type.pointee, LANES).as_pointer())
    return (builder.gep(first, [cgutils.intp_t(i)]) for i in range(width // LANES))


def _read(builder: Any, item: Any, width: int) -> Any:
    parts = [builder.load(address, align=1) for address in _addresses(builder, item, width)]
    return cgutils.pack_array(builder, parts)


@_operation
def load(_: Any, array: Any, first: Any, width: Any) -> Any:
    """`array[first : first + width]`."""
    kind = Vector(array.dtype, width.literal_value)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _read(builder, _item(context, builder, array, *values[:2]), kind.width)

    return kind(array, types.intp, width), generate


@_operation
def load_around(_: Any, ring: Any, first: Any, width: Any) -> Any:
    """Like `load`, with indices that wrap around. The ring is a record's field of 2**n items."""
    kind, integer = Vector(ring.dtype, width.literal_value), cgutils.intp_t

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        item = functools.partial(_item, context, builder, ring, values[0])
        start = builder.and_(values[1], integer(ring.nitems - 1))
        copy = cgutils.alloca_once(builder, context.get_value_type(ring.dtype), kind.width)
        wraps = builder.icmp_signed(">", start, integer(ring.nitems - kind.width))
        with builder.if_then(wraps, False), cgutils.for_range(builder, integer(kind.width)) as loop:
            index = builder.and_(builder.add(start, loop.index), integer(ring.nitems - 1))
            builder.store(builder.load(item(index)), builder.gep(copy, [loop.index]))
        return _read(builder, builder.select(wraps, copy, item(start)), kind.width)

    return kind(ring, types.intp, width), generate


@_operation
def store(_: Any, array: Any, first: Any, vector: Any) -> Any:
    """`array[first : first + width] = vector`, rounded to the array's type."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        addresses = _addresses(builder, _item(context, builder, array, *values[:2]), vector.width)
        for i, address in enumerate(addresses):
            part = builder.fptrunc(builder.extract_value(values[2], i), address.type.pointee)
            builder.store(part, address, align=1)

    return types.void(array, types.intp, vector), generate


@_operation
def full(_: Any, width: Any, value: Any) -> Any:
    """A vector of the value's type with that value in each lane."""
    kind = Vector(value, width.literal_value)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, _parts(context, builder, values[1], value, kind))

    return kind(width, value), generate


@_operation
def widen(_: Any, vector: Any) -> Any:
    """From float32 to float64."""
    wide = ir.VectorType(ir.DoubleType(), LANES)
    signature = Vector(types.float64, vector.width)(vector)
    return signature, _by_part(lambda builder, part: builder.fpext(part, wide))


@_operation
def multiply_add(_: Any, vector: Any, factor: Any, addend: Any) -> Any:
    """`vector * factor + addend`, in one instruction where the processor has it."""
    return vector(vector, factor, vector), _by_part(functools.partial(_call, "fmuladd"))


@_operation
def sqrt(_: Any, vector: Any) -> Any:
    return vector(vector), _by_part(functools.partial(_call, "sqrt"))


@_operation
def where(_: Any, condition: Any, vector: Any, other: Any) -> Any:
    """The vector's lanes where the condition holds, and `other` in the rest."""
    return vector(condition, vector, other), _by_part(ir.IRBuilder.select)


@_operation
def first_true(_: Any, condition: Any) -> Any:
    """The first lane in which the condition holds; the width, at most 64, if there is none."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        integer = ir.IntType(condition.width)
        bits = integer(0)
        for i, part in enumerate(_parts(context, builder, values[0], condition, condition)):
            byte = builder.zext(builder.bitcast(part, ir.IntType(LANES)), integer)
            bits = builder.or_(bits, builder.shl(byte, integer(i * LANES)))
        return builder.zext(builder.cttz(bits, cgutils.false_bit), cgutils.intp_t)

    return types.intp(condition), generate


def _reduction(emit: _Emit) -> Any:
    """The operation that combines all of a vector's lanes, of which none may be NaN."""

    def reduce(_: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            parts = _parts(context, builder, values[0], vector, vector)
            part = functools.reduce(functools.partial(emit, builder), parts)
            for half in (4, 2, 1):
                swap = ir.VectorType(cgutils.int32_t, LANES)([i ^ half for i in range(LANES)])
                part = emit(builder, part, builder.shuffle_vector(part, part, swap))
            return builder.extract_element(part, cgutils.int32_t(0))

        return vector.dtype(vector), generate

    return _operation(reduce)


def _define(function: Any, emit: _Emit, dtype: Any = None) -> None:
    """Let a function of two numbers take a vector, then a like vector or a number."""

    def result(a: Any, b: Any) -> Vector | None:
        is_valid = isinstance(a, Vector) and (a == b or isinstance(b, types.Number))
        return Vector(dtype or a.dtype, a.width) if is_valid else None

    type_callable(function)(lambda _: result)
    for other in (Vector, types.Number):
        lower_builtin(function, Vector, other)(_by_part(emit))


def _compare(sign: str) -> _Emit:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _choose(sign: str) -> _Emit:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


smallest, largest, total = map(_reduction, (_choose("<"), _choose(">"), ir.IRBuilder.fadd))

_define(operator.add, ir.IRBuilder.fadd)
_define(operator.iadd, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.or_, ir.IRBuilder.or_)
_define(operator.lt, _compare("<"), types.boolean)
_define(operator.le, _compare("<="), types.boolean)
_define(operator.eq, _compare("=="), types.boolean)
_define(operator.ge, _compare(">="), types.boolean)
_define(operator.gt, _compare(">"), types.boolean)
_define(min, _choose("<"))
_define(max, _choose(">"))
type_callable(abs)(lambda _: lambda a: a if isinstance(a, Vector) else None)
lower_builtin(abs, Vector)(_by_part(functools.partial(_call, "fabs")))
