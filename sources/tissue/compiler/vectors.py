"""Arithmetic on 16 float32 cells at once, as LLVM instructions.

LLVM splits the vectors where the processor's are narrower. Only `look_up` requires AVX-512.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, config

from sources.tissue.compiler.program import PIECES, TERMS

LANES = 16
FLOATS = ir.VectorType(ir.FloatType(), LANES)
INTEGERS = ir.VectorType(ir.IntType(32), LANES)

Vector: TypeAlias = Any

# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2**23
_FUSE = ("contract",)
_EXP2_NODES = np.array([-0.48, -0.29, 0.29, 0.48])
# Exact at 0, which a slow gate's 1 − exp(−dt/τ) depends on.
_EXP2 = [*np.polyfit(_EXP2_NODES, (np.exp2(_EXP2_NODES) - 1) / _EXP2_NODES, 3), 1.0]


@functools.cache
def has_avx512() -> bool:
    settings: Any = config  # numba fills it in at import, from the environment.
    features = settings.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten() if settings.ENABLE_AVX else ""
    return "+avx512f" in features.split(",")


def floats(value: float) -> Vector:
    return ir.Constant(FLOATS, [float(value)] * LANES)


def integers(value: int) -> Vector:
    return ir.Constant(INTEGERS, [value] * LANES)


class Vectors:
    """Each public method that takes only vectors is an operation of `Program`."""

    def __init__(self, builder: Any) -> None:
        self._builder = builder

    def load(self, pointer: Any, offset: Any) -> Vector:
        return self._builder.load(self._address(pointer, offset), align=4, typ=FLOATS)

    def store(self, pointer: Any, offset: Any, value: Vector) -> None:
        self._builder.store(value, self._address(pointer, offset), align=4)

    def broadcast(self, pointer: Any, offset: int) -> Vector:
        scalar = self._builder.load(cgutils.gep_inbounds(self._builder, pointer, offset))
        first = self._builder.insert_element(floats(0), scalar, ir.IntType(32)(0))
        return self._builder.shuffle_vector(first, first, integers(0))

    def window(self, left: Vector, right: Vector, start: int) -> Vector:
        """Sixteen lanes, from `start` on, of two vectors laid end to end."""
        lanes = ir.Constant(INTEGERS, list(range(start, start + LANES)))
        return self._builder.shuffle_vector(left, right, lanes)

    def add(self, a: Vector, b: Vector) -> Vector:
        return self._builder.fadd(a, b, flags=_FUSE)

    def subtract(self, a: Vector, b: Vector) -> Vector:
        return self._builder.fsub(a, b, flags=_FUSE)

    def multiply(self, a: Vector, b: Vector) -> Vector:
        return self._builder.fmul(a, b, flags=_FUSE)

    def divide(self, a: Vector, b: Vector) -> Vector:
        return self._builder.fdiv(a, b)

    def less(self, a: Vector, b: Vector) -> Vector:
        return self._builder.fcmp_ordered("<", a, b)

    def where(self, condition: Vector, then: Vector, otherwise: Vector) -> Vector:
        return self._builder.select(condition, then, otherwise)

    def minimum(self, a: Vector, b: Vector) -> Vector:
        return self.where(self.less(a, b), a, b)

    def maximum(self, a: Vector, b: Vector) -> Vector:
        return self.where(self.less(b, a), a, b)

    def sqrt(self, x: Vector) -> Vector:
        return self._call("llvm.sqrt.v16f32", x)

    def exp2(self, x: Vector) -> Vector:
        """A whole power of 2 times a polynomial in the rest, to a relative error of 10⁻⁵."""
        if not has_avx512():
            x = self._clip(x, -120, 120)
        whole = self._call("llvm.rint.v16f32", x)
        fraction = self._polynomial([floats(c) for c in _EXP2], self._builder.fsub(x, whole))
        if has_avx512():
            every_lane, usual_rounding = ir.IntType(16)(-1), ir.IntType(32)(4)
            name = "llvm.x86.avx512.mask.scalef.ps.512"
            return self._call(name, fraction, whole, fraction, every_lane, usual_rounding)
        builder = self._builder
        exponent = builder.shl(builder.fptosi(whole, INTEGERS), integers(23))
        return builder.bitcast(builder.add(builder.bitcast(fraction, INTEGERS), exponent), FLOATS)

    def log(self, x: Vector) -> Vector:
        """n ln 2 + 2 artanh((m − 1)/(m + 1)), where x = 2ⁿ m and m is within √2 of 1."""
        builder = self._builder
        bits = builder.bitcast(x, INTEGERS)
        exponent = builder.ashr(builder.sub(bits, integers(0x3F3504F3)), integers(23))
        m = builder.bitcast(builder.sub(bits, builder.shl(exponent, integers(23))), FLOATS)
        z = self.divide(self.subtract(m, floats(1)), self.add(m, floats(1)))
        series = self._polynomial([floats(2 / n) for n in (7, 5, 3, 1)], self.multiply(z, z))
        whole = self.multiply(builder.sitofp(exponent, FLOATS), floats(math.log(2)))
        return self.add(whole, self.multiply(z, series))

    def piece(self, place: Vector) -> tuple[Vector, Vector]:
        """The nearest piece of a table, and the distance from its middle."""
        return self._round(self._clip(place, -0.4999, PIECES - 0.5001))

    def look_up(self, tables: Any, slot: int, piece: tuple[Vector, Vector]) -> Vector:
        index, distance = piece
        coefficients = []
        for term in range(TERMS):
            start = (slot * TERMS + term) * PIECES
            low, high = self.load(tables, start), self.load(tables, start + LANES)
            coefficients.append(self._call("llvm.x86.avx512.vpermi2var.ps.512", low, index, high))
        return self._polynomial(coefficients, distance)

    def _round(self, x: Vector) -> tuple[Vector, Vector]:
        shifted = self._builder.fadd(x, floats(_ROUNDER))
        rest = self._builder.fsub(x, self._builder.fsub(shifted, floats(_ROUNDER)))
        return self._builder.bitcast(shifted, INTEGERS), rest

    def _clip(self, x: Vector, low: float, high: float) -> Vector:
        return self.minimum(self.maximum(x, floats(low)), floats(high))

    def _polynomial(self, coefficients: Sequence[Vector], x: Vector) -> Vector:
        total = coefficients[0]
        for coefficient in coefficients[1:]:
            total = self.add(self.multiply(total, x), coefficient)
        return total

    def _call(self, name: str, *arguments: Vector) -> Vector:
        signature = ir.FunctionType(FLOATS, [each.type for each in arguments])
        function = cgutils.get_or_insert_function(self._builder.module, signature, name)
        return self._builder.call(function, arguments)

    def _address(self, pointer: Any, offset: Any) -> Any:
        element = cgutils.gep_inbounds(self._builder, pointer, offset)
        return self._builder.bitcast(element, FLOATS.as_pointer())
