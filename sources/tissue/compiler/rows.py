"""numba intrinsics that run a `Program`'s list of instructions along one row of the sheet.

The sheet is `cells[row, field, column]`. Fields 0 and 1 take turns to hold the voltage, and
variable n is field n + 1. Each row has `PADDING` columns of padding on either side.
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

from sources.tissue.compiler import tables
from sources.tissue.compiler.diffusion import Reloading, Shifting
from sources.tissue.compiler.loops import Loop, split
from sources.tissue.compiler.program import Instruction
from sources.tissue.compiler.vectors import CACHE_LINE, HAS_AVX512, LANES, Vectors

IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
PADDING = CACHE_LINE

_HELD_CONSTANTS = 22
_SCRATCH_VALUES = 4096
"""What the loops over a strip may hand on to each other: half of a small first-level cache."""
_STRIPS = (512, 256, 128)


class _Row:
    """Emits the loops over one row."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        cells, constants, table = (
            context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (1, 2, 3)
        )
        self._builder, self._vectors = builder, Vectors(builder)
        self._cells, self._constants, self._table = cells.data, constants.data, table.data
        self._rows, self._fields, self._columns = cgutils.unpack_tuple(builder, cells.shape)
        self._row, self._source = arguments[4:]
        self._whole = self._row.type

    def emit(self, routine: Sequence[Instruction]) -> None:
        builder, loops = self._builder, split(routine)
        first = self._whole(PADDING)
        end = builder.sub(self._columns, first)
        if len(loops) == 1:
            self._emit_strip(routine, loops, first, builder.sub(end, first), 0)
            return
        saved = sum(len(loop.saves) for loop in loops)
        strip = next((n for n in _STRIPS if n * saved <= _SCRATCH_VALUES), _STRIPS[-1])
        most = self._whole(strip)
        with cgutils.for_range_slice(builder, first, end, most) as (left, _):
            rest = builder.sub(end, left)
            count = builder.select(builder.icmp_signed("<", rest, most), rest, most)
            self._emit_strip(routine, loops, left, count, strip)

    def _emit_strip(
        self, routine: Sequence[Instruction], loops: list[Loop], left: Any, count: Any, strip: int
    ) -> None:
        builder, v = self._builder, self._vectors
        self._left, self._strip = left, strip
        self._scratch: dict[int, list[Any]] = {}
        stencil = next((each.numbers[0] for each in routine if each.operation == "diffuse"), None)
        lines = [self._neighbour(offset) for offset in (-1, 0, 1)]
        kind = Shifting if HAS_AVX512 else Reloading
        self._diffusion = kind(v, lines, self._constants, count, strip, diagonal=stencil == 9)
        for number, loop in enumerate(loops):
            constants = [n for n in loop.computes if routine[n].operation == "constant"]
            # A few stay in registers. Many are better read from memory where they are used.
            values = {n: self._compute(routine[n], [], None) for n in constants[:_HELD_CONSTANTS]}
            steps = (self._whole(0), count, self._whole(LANES))
            with cgutils.for_range_slice(builder, *steps) as (column, _):
                if number == len(loops) - 2:
                    self._diffusion.prepare(column)
                self._emit_body(routine, loop, values, column)

    def _emit_body(
        self, routine: Sequence[Instruction], loop: Loop, values: dict[int, Any], column: Any
    ) -> None:
        v = self._vectors
        for position in loop.computes:
            instruction = routine[position]
            for n in instruction.inputs:
                if n not in values:
                    # A look-up reads its two inputs lane by lane, so it is given their addresses.
                    saved = [v.at(each, column) for each in self._scratch[n]]
                    values[n] = saved if routine[n].operation == "locate" else v.load(saved[0], 0)
            if position not in values:
                inputs = [values[n] for n in instruction.inputs]
                values[position] = self._compute(instruction, inputs, column)
            if position in loop.saves:
                parts = (
                    values[position] if instruction.operation == "locate" else [values[position]]
                )
                self._scratch[position] = [v.scratch(self._strip) for _ in parts]
                for scratch, part in zip(self._scratch[position], parts, strict=True):
                    v.store(scratch, column, part)

    def _compute(self, instruction: Instruction, inputs: list[Any], column: Any) -> Any:
        v = self._vectors
        match instruction.operation, *instruction.numbers:
            case "constant", int(slot):
                return v.broadcast(self._constants, slot)
            case "load", int(variable):
                return v.load(self._variable(variable, self._source), column)
            case "store", int(variable):
                target = self._builder.xor(self._source, self._whole(1))
                return v.store(self._variable(variable, target), column, inputs[0])
            case "diffuse", _:
                return self._diffusion.add_to(inputs[0], column)
            case ("locate",):
                return tables.locate(v, inputs[0])
            case "look_up", int(group):
                return tables.look_up(v, self._table, group, *inputs[0])
            case "member", int(member):
                return inputs[0][member]
        return getattr(v, instruction.operation)(*inputs)

    def _variable(self, variable: int, voltage_field: Any) -> Any:
        return self._start(self._row, self._whole(variable + 1) if variable else voltage_field)

    def _neighbour(self, offset: int) -> Any:
        """The voltages of a row nearby. An edge row is its own neighbour: no flux."""
        row = self._builder.add(self._row, self._whole(offset))
        inside = self._builder.icmp_unsigned("<", row, self._rows)
        return self._start(self._builder.select(inside, row, self._row), self._source)

    def _start(self, row: Any, field: Any) -> Any:
        builder = self._builder
        line = builder.add(builder.mul(row, self._fields), field)
        return builder.gep(self._cells, [builder.add(builder.mul(line, self._columns), self._left)])


@intrinsic(prefer_literal=True)
def update_row(
    typing: Any, routine: Any, cells: Any, constants: Any, table: Any, row: Any, source: Any
) -> Any:
    """Run `routine`, a constant string of JSON, on a row whose voltage is in field `source`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        if instructions := [Instruction(*each) for each in json.loads(routine.literal_value)]:
            _Row(context, builder, signature, arguments).emit(instructions)

    return types.void(routine, cells, constants, table, types.intp, types.intp), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for an element of the flattened array to be brought into the second-level cache."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        for_reading, level_two, as_data = map(cgutils.int32_t, (0, 2, 1))
        builder.call(function, [address, for_reading, level_two, as_data])

    return types.void(array, types.intp), emit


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
