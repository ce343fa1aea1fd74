"""The stencil, a (δx² + δy² + b δx² δy²) V, computed as a (δx² (V + b δy² V) + δy² V).

The five-point stencil has no b. The two classes give the same bits, and differ in how they reach
the inner bracket of the cells on the left and right.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numba.core import cgutils

from sources.tissue.compiler.vectors import HAS_AVX512, LANES, Vector, Vectors, floats


class _Stencil:
    def __init__(
        self,
        vectors: Vectors,
        lines: Sequence[Any],
        constants: Any,
        count: Any,
        strip: int,
        *,
        diagonal: bool,
    ) -> None:
        """For `count` cells, whose voltages and those above and below start at the three `lines`.

        `strip` is the most that `count` can be. What is emitted here runs before the loops.
        """
        self._vectors, self._lines = vectors, lines
        self._a = vectors.broadcast(constants, 0)
        self._b = vectors.broadcast(constants, 1) if diagonal else None
        self._start(count, strip)

    def prepare(self, column: Any) -> None:
        """Called in the loop before the one that calls `add_to`, if there is one."""

    def add_to(self, voltage: Vector, column: Any) -> Vector:
        v = self._vectors
        left, bracket, right, vertical = self._around(column)
        curvature = v.add(self._difference(left, bracket, right), vertical)
        return v.add(voltage, v.multiply(self._a, curvature))

    def _terms(self, column: Any) -> tuple[Vector, Vector]:
        return self._terms_of(*(self._vectors.load(line, column) for line in self._lines))

    def _terms_of(self, above: Vector, here: Vector, below: Vector) -> tuple[Vector, Vector]:
        """The inner bracket, and δy² V."""
        v = self._vectors
        vertical = self._difference(above, here, below)
        return v.add(here, v.multiply(self._b, vertical)) if self._b else here, vertical

    def _start(self, count: Any, strip: int) -> None:
        raise NotImplementedError

    def _around(self, column: Any) -> tuple[Vector, Vector, Vector, Vector]:
        """The brackets on the left, here and on the right, and δy² V."""
        raise NotImplementedError

    def _difference(self, before: Vector, here: Vector, after: Vector) -> Vector:
        v = self._vectors
        if HAS_AVX512:  # Its multipliers are the bottleneck.
            return v.subtract(v.add(before, after), v.add(here, here))
        return v.call(f"llvm.fmuladd.v{LANES}f32", here, floats(-2), v.add(before, after))


class Shifting(_Stencil):
    """Carries the bracket from one vector to the next, and shifts it in registers.

    With 512 bits a shift is one instruction, and an unaligned load always straddles cache lines.
    """

    def _start(self, count: Any, strip: int) -> None:
        first = (self._terms(-LANES)[0], *self._terms(0))
        self._carried = [cgutils.alloca_once_value(self._vectors.builder, each) for each in first]

    def _around(self, column: Any) -> tuple[Vector, Vector, Vector, Vector]:
        v, builder = self._vectors, self._vectors.builder
        before, bracket, vertical = map(builder.load, self._carried)
        after, next_vertical = self._terms(builder.add(column, column.type(LANES)))
        for slot, value in zip(self._carried, (bracket, after, next_vertical), strict=True):
            builder.store(value, slot)
        left = v.shuffle(before, bracket, range(LANES - 1, 2 * LANES - 1))
        return left, bracket, v.shuffle(bracket, after, range(1, LANES + 1)), vertical


class Reloading(_Stencil):
    """Reads the bracket from memory, one cell to either side."""

    def _start(self, count: Any, strip: int) -> None:
        v = self._vectors
        self._brackets = self._lines[1]
        if self._b:
            self._brackets, self._verticals = v.scratch(strip, LANES), v.scratch(strip)
            # One cell beyond either end. It was just written, and a wider load would wait for it.
            for cell, vector in ((-1, -LANES), (count, count)):
                bracket, _ = self._terms_of(*(v.broadcast(line, cell) for line in self._lines))
                v.store(self._brackets, vector, bracket)

    def prepare(self, column: Any) -> None:
        if self._b:
            bracket, vertical = self._terms(column)
            self._vectors.store(self._brackets, column, bracket)
            self._vectors.store(self._verticals, column, vertical)

    def _around(self, column: Any) -> tuple[Vector, Vector, Vector, Vector]:
        v = self._vectors
        left, bracket, right = (v.load(v.at(self._brackets, column), n) for n in (-1, 0, 1))
        vertical = v.load(self._verticals, column) if self._b else self._terms(column)[1]
        return left, bracket, right, vertical
