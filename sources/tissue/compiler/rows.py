"""numba intrinsics that run a recorded routine along one row of the sheet.

The sheet is `cells[row, field, column]`. Fields 0 and 1 take turns to hold the voltage, and
variable n is field n + 1. Each row has `LANES` spare columns on either side.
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
        moves_voltage = any(each[:2] == ["store", 0] for each in routine)
        diffusion = _Diffusion(self, voltage) if moves_voltage else None
        lanes = self.whole(LANES)
        end = builder.sub(self.columns, lanes)
        with cgutils.for_range_slice(builder, lanes, end, lanes) as (column, _):
            inflow = diffusion.at(column) if diffusion else None
            values: list[Any] = []
            for operation, *operands in routine:
                slot, value = operands[0], None
                if operation in ("load", "store"):
                    field = self.start(self.row, self.whole(slot + 1))
                if operation == "constant":
                    value = held[slot] if slot in held else vectors.broadcast(self.constants, slot)
                elif operation == "load":
                    value = vectors.load(field if slot else voltage, column)
                elif operation == "store" and slot:
                    vectors.store(field, column, values[operands[1]])
                elif operation == "store":
                    vectors.store(target, column, vectors.add(values[operands[1]], inflow))
                elif operation == "look_up":
                    value = vectors.look_up(self.tables, slot, values[operands[1]])
                else:
                    value = getattr(vectors, operation)(*(values[n] for n in operands))
                values.append(value)


class _Diffusion:
    """a (δx² + δy²) V + b δx² δy² V, where a and b are the first two constants.

    It is computed as δx² (a V + b δy² V) + a δy² V. The bracket is carried from one vector to the
    next and shifted in registers, which spares six loads that would straddle cache lines.
    """

    def __init__(self, row: _Row, voltage: Any) -> None:
        self._row, self._lines = row, (row.neighbour(-1), voltage, row.neighbour(1))
        self._a, self._b = (row.vectors.broadcast(row.constants, n) for n in (0, 1))
        first = (self._terms(0)[0], *self._terms(LANES))
        self._carried = [cgutils.alloca_once_value(row.builder, each) for each in first]

    def _terms(self, column: Any) -> tuple[Vector, Vector]:
        v = self._row.vectors
        above, here, below = (v.load(line, column) for line in self._lines)
        vertical = v.subtract(v.add(above, below), v.add(here, here))
        return v.add(v.multiply(self._a, here), v.multiply(self._b, vertical)), vertical

    def at(self, column: Any) -> Vector:
        v, builder = self._row.vectors, self._row.builder
        before, bracket, vertical = map(builder.load, self._carried)
        after, next_vertical = self._terms(builder.add(column, column.type(LANES)))
        for slot, value in zip(self._carried, (bracket, after, next_vertical), strict=True):
            builder.store(value, slot)
        sides = v.add(v.window(before, bracket, LANES - 1), v.window(bracket, after, 1))
        return v.add(v.subtract(sides, v.add(bracket, bracket)), v.multiply(self._a, vertical))


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def update_row(
    typing: Any, routine: Any, cells: Any, constants: Any, tables: Any, row: Any, source: Any
) -> Any:
    """Run `routine`, a constant string of JSON, on a row whose voltage is in field `source`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        if instructions := json.loads(routine.literal_value):
            _Row(context, builder, signature, arguments).emit(instructions)

    return types.void(routine, cells, constants, tables, types.intp, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def swap_float_mode(typing: Any, mode: Any) -> Any:
    """Set this thread's x86 floating-point control register, and return what it held."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        old, new = (cgutils.alloca_once_value(builder, arguments[0]) for _ in range(2))
        if IS_X86:
            shape = ir.FunctionType(ir.VoidType(), [old.type])
            for name, slot in (("llvm.x86.sse.stmxcsr", old), ("llvm.x86.sse.ldmxcsr", new)):
                builder.call(cgutils.get_or_insert_function(builder.module, shape, name), [slot])
        return builder.load(old)

    return types.uint32(types.uint32), emit
