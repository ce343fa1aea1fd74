"""numba intrinsics that run a `Program`'s list of instructions along one row of the sheet.

The sheet is `cells[row, field, column]`. Fields 0 and 1 take turns to hold the voltage, and
variable n is field n + 1. Each row has `LANES` columns of padding on either side.
"""

from __future__ import annotations

import json
import platform
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sources.tissue.compiler.program import Instruction
from sources.tissue.compiler.vectors import LANES, Vector, Vectors

IS_X86 = platform.machine().lower() in ("x86_64", "amd64")

_SPARE_REGISTERS = 22


class _Row:
    """Emits the loop over one row."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        cells, constants, tables = (
            context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (1, 2, 3)
        )
        self.builder, self.vectors = builder, Vectors(builder)
        self.cells, self.constants, self.tables = cells.data, constants.data, tables.data
        self.rows, self.fields, self.columns = cgutils.unpack_tuple(builder, cells.shape)
        self.row, self.source = arguments[4:]
        self.whole = self.row.type

    def start(self, row: Any, field: Any) -> Any:
        line = self.builder.add(self.builder.mul(row, self.fields), field)
        return self.builder.gep(self.cells, [self.builder.mul(line, self.columns)])

    def neighbour(self, offset: int) -> Any:
        """The voltages of the row above or below. An edge row is its own neighbour: no flux."""
        row = self.builder.add(self.row, self.whole(offset))
        inside = self.builder.icmp_unsigned("<", row, self.rows)
        return self.start(self.builder.select(inside, row, self.row), self.source)

    def emit(self, routine: Sequence[Instruction]) -> None:
        builder, vectors = self.builder, self.vectors
        slots = [each[1] for each in routine if each[0] == "constant"]
        # A few constants stay in registers. Many are better read from memory where they are used.
        held = {n: vectors.broadcast(self.constants, n) for n in slots[:_SPARE_REGISTERS]}
        voltage = self.start(self.row, self.source)
        target = self.start(self.row, builder.xor(self.source, self.whole(1)))
        stencil = next((each[2] for each in routine if each[0] == "diffuse"), None)
        diffusion = _Diffusion(self, voltage, diagonal=stencil == 9)
        lanes = self.whole(LANES)
        end = builder.sub(self.columns, lanes)
        with cgutils.for_range_slice(builder, lanes, end, lanes) as (column, _):
            values: list[Any] = []
            for operation, *operands in routine:
                slot, value = operands[0], None
                if operation in ("load", "store"):
                    field = self.start(self.row, self.whole(slot + 1))
                if operation == "constant":
                    value = held[slot] if slot in held else vectors.broadcast(self.constants, slot)
                elif operation == "load":
                    value = vectors.load(field if slot else voltage, column)
                elif operation == "store":
                    vectors.store(field if slot else target, column, values[operands[1]])
                elif operation == "diffuse":
                    value = diffusion.add_to(values[slot], column)
                elif operation == "look_up":
                    value = vectors.look_up(self.tables, slot, values[operands[1]])
                else:
                    value = getattr(vectors, operation)(*(values[n] for n in operands))
                values.append(value)


class _Diffusion:
    """a (δx² + δy² + b δx² δy²) V, computed as a (δx² (V + b δy² V) + δy² V).

    The inner bracket is carried from one vector to the next and shifted in registers, which
    saves up to six loads that would straddle cache lines.
    """

    def __init__(self, row: _Row, voltage: Any, *, diagonal: bool) -> None:
        self._row, self._lines = row, (row.neighbour(-1), voltage, row.neighbour(1))
        self._a = row.vectors.broadcast(row.constants, 0)
        self._b = row.vectors.broadcast(row.constants, 1) if diagonal else None
        first = (self._terms(0)[0], *self._terms(LANES))
        self._carried = [cgutils.alloca_once_value(row.builder, each) for each in first]

    def _terms(self, column: Any) -> tuple[Vector, Vector]:
        v = self._row.vectors
        above, here, below = (v.load(line, column) for line in self._lines)
        # Additions rather than a multiplication by 2: the multipliers are the bottleneck.
        vertical = v.subtract(v.add(above, below), v.add(here, here))
        return v.add(here, v.multiply(self._b, vertical)) if self._b else here, vertical

    def add_to(self, voltage: Vector, column: Any) -> Vector:
        v, builder = self._row.vectors, self._row.builder
        before, bracket, vertical = map(builder.load, self._carried)
        after, next_vertical = self._terms(builder.add(column, column.type(LANES)))
        for slot, value in zip(self._carried, (bracket, after, next_vertical), strict=True):
            builder.store(value, slot)
        sides = v.add(v.window(before, bracket, LANES - 1), v.window(bracket, after, 1))
        curvature = v.add(v.subtract(sides, v.add(bracket, bracket)), vertical)
        return v.add(voltage, v.multiply(self._a, curvature))


@intrinsic(prefer_literal=True)
def update_row(
    typing: Any, routine: Any, cells: Any, constants: Any, tables: Any, row: Any, source: Any
) -> Any:
    """Run `routine`, a constant string of JSON, on a row whose voltage is in field `source`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        if instructions := json.loads(routine.literal_value):
            _Row(context, builder, signature, arguments).emit(instructions)

    return types.void(routine, cells, constants, tables, types.intp, types.intp), emit


@intrinsic
def swap_float_mode(typing: Any, mode: Any) -> Any:
    """Set this thread's x86 floating-point control register, and return what it held."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        old, new = (cgutils.alloca_once_value(builder, arguments[0]) for _ in range(2))
        if IS_X86:
            shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
            for name, slot in (("llvm.x86.sse.stmxcsr", old), ("llvm.x86.sse.ldmxcsr", new)):
                function = cgutils.get_or_insert_function(builder.module, shape, name)
                builder.call(function, [builder.bitcast(slot, cgutils.voidptr_t)])
        return builder.load(old)

    return types.uint32(types.uint32), emit
