"""Arithmetic on a vector of float32 cells, as LLVM instructions for any processor."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, config


def _has_avx512() -> bool:
    settings: Any = config  # numba fills it in at import, from the environment.
    features = settings.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten() if settings.ENABLE_AVX else ""
    return "+avx512f" in features.split(",")


HAS_AVX512 = _has_avx512()
LANES = 16 if HAS_AVX512 else 8
"""A vector that is wider than the processor's takes several registers, and they soon run out."""
CACHE_LINE = 16
"""In float32 values."""
FLOATS = ir.VectorType(ir.FloatType(), LANES)
INTEGERS = ir.VectorType(ir.IntType(32), LANES)

Vector: TypeAlias = Any

# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2**23
_FUSE = ("contract",)
_EXP2_NODES = np.array([-0.48, -0.29, 0.29, 0.48])
# Exact at 0, which a slow gate's 1 − exp(−dt/τ) depends on.
_EXP2 = [*np.polyfit(_EXP2_NODES, (np.exp2(_EXP2_NODES) - 1) / _EXP2_NODES, 3), 1.0]


def floats(value: float) -> Vector:
    return ir.Constant(FLOATS, [float(value)] * LANES)


def integers(value: int) -> Vector:
    return ir.Constant(INTEGERS, [value] * LANES)


class Vectors:
    """Emits instructions. The operations of `equations` are the methods of the same names."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def at(self, pointer: Any, offset: Any) -> Any:
        """A pointer `offset` floats further on."""
        index = cgutils.intp_t(offset) if isinstance(offset, int) else offset
        return self.builder.gep(pointer, [index], inbounds=True)

    def load(self, pointer: Any, offset: Any) -> Vector:
        return self.builder.load(self._address(pointer, offset, FLOATS), align=4, typ=FLOATS)

    def store(self, pointer: Any, offset: Any, value: Vector) -> None:
        self.builder.store(value, self._address(pointer, offset, value.type), align=4)

    def scratch(self, count: int, margin: int = 0) -> Any:
        """Room on the stack for `count` floats, and for `margin` more on either side."""
        with self.builder.goto_entry_block():
            room = self.builder.alloca(ir.FloatType(), count + 2 * margin)
            room.align = 4 * LANES
            return self.at(room, margin)

    def broadcast(self, pointer: Any, offset: Any) -> Vector:
        scalar = self.builder.load(self.at(pointer, offset))
        first = self.builder.insert_element(floats(0), scalar, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, first, integers(0))

    def offsets(self, whole: Vector, count: int, stride: int) -> Vector:
        """`stride` times the low bits of `whole`, which are below `count`, a power of 2."""
        return self.builder.mul(self.builder.and_(whole, integers(count - 1)), integers(stride))

    def follow(self, pointer: Any, offsets: Any, lane: int) -> Any:
        """`pointer`, moved on by one lane of the stored `offsets`."""
        offset = self.builder.load(self._address(offsets, lane, INTEGERS.element))
        return self.at(pointer, self.builder.zext(offset, cgutils.intp_t))

    def shuffle(self, left: Vector, right: Vector, lanes: Iterable[int]) -> Vector:
        """The given lanes of two vectors laid end to end."""
        return self.builder.shuffle_vector(left, right, ir.Constant(INTEGERS, list(lanes)))

    def add(self, a: Vector, b: Vector) -> Vector:
        return self.builder.fadd(a, b, flags=_FUSE)

    def subtract(self, a: Vector, b: Vector) -> Vector:
        return self.builder.fsub(a, b, flags=_FUSE)

    def multiply(self, a: Vector, b: Vector) -> Vector:
        return self.builder.fmul(a, b, flags=_FUSE)

    def divide(self, a: Vector, b: Vector) -> Vector:
        return self.builder.fdiv(a, b)

    def less(self, a: Vector, b: Vector) -> Vector:
        return self.builder.fcmp_ordered("<", a, b)

    def where(self, condition: Vector, then: Vector, otherwise: Vector) -> Vector:
        return self.builder.select(condition, then, otherwise)

    def minimum(self, a: Vector, b: Vector) -> Vector:
        return self.where(self.less(a, b), a, b)

    def maximum(self, a: Vector, b: Vector) -> Vector:
        return self.where(self.less(b, a), a, b)

    def sqrt(self, x: Vector) -> Vector:
        return self.call(f"llvm.sqrt.v{LANES}f32", x)

    def exp2(self, x: Vector) -> Vector:
        """A whole power of 2 times a polynomial in the rest, to a relative error of 10⁻⁵."""
        coefficients = [floats(c) for c in _EXP2]
        if HAS_AVX512:
            whole = self.call("llvm.rint.v16f32", x)
            fraction = self.polynomial(coefficients, self.builder.fsub(x, whole))
            every_lane, usual_rounding = ir.IntType(16)(-1), ir.IntType(32)(4)
            name = "llvm.x86.avx512.mask.scalef.ps.512"
            return self.call(name, fraction, whole, fraction, every_lane, usual_rounding)
        builder = self.builder
        whole, rest = self.round(self.clip(x, -120, 120))
        bits = builder.bitcast(self.polynomial(coefficients, rest), INTEGERS)
        return builder.bitcast(builder.add(bits, builder.shl(whole, integers(23))), FLOATS)

    def log(self, x: Vector) -> Vector:
        """n ln 2 + 2 artanh((m − 1)/(m + 1)), where x = 2ⁿ m and m is within √2 of 1."""
        builder = self.builder
        bits = builder.bitcast(x, INTEGERS)
        exponent = builder.ashr(builder.sub(bits, integers(0x3F3504F3)), integers(23))
        m = builder.bitcast(builder.sub(bits, builder.shl(exponent, integers(23))), FLOATS)
        z = self.divide(self.subtract(m, floats(1)), self.add(m, floats(1)))
        series = self.polynomial([floats(2 / n) for n in (7, 5, 3, 1)], self.multiply(z, z))
        whole = self.multiply(builder.sitofp(exponent, FLOATS), floats(math.log(2)))
        return self.add(whole, self.multiply(z, series))

    def round(self, x: Vector) -> tuple[Vector, Vector]:
        """Integers whose low bits are the nearest whole number, and the distance from it."""
        shifted = self.builder.fadd(x, floats(_ROUNDER))
        rest = self.builder.fsub(x, self.builder.fsub(shifted, floats(_ROUNDER)))
        return self.builder.bitcast(shifted, INTEGERS), rest

    def clip(self, x: Vector, low: float, high: float) -> Vector:
        return self.minimum(self.maximum(x, floats(low)), floats(high))

    def polynomial(self, coefficients: Sequence[Vector], x: Vector) -> Vector:
        total = coefficients[0]
        for coefficient in coefficients[1:]:
            total = self.add(self.multiply(total, x), coefficient)
        return total

    def call(self, name: str, *arguments: Vector) -> Vector:
        signature = ir.FunctionType(FLOATS, [each.type for each in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, arguments)

    def _address(self, pointer: Any, offset: Any, kind: Any) -> Any:
        return self.builder.bitcast(self.at(pointer, offset), kind.as_pointer())
