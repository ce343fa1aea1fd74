"""Records a model's equations as a list of instructions, with the constants in a separate array.

A change of parameters changes only the constants and tables, so it needs no new kernel.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sources.tissue.compiler.tables import GROUP, NODES, PIECES
from sources.tissue.equations import Symbol, Value
from sources.tissue.grid import Grid
from sources.tissue.model import Update

_COSTLY = {"exp2", "log", "sqrt", "divide"}


class Instruction(NamedTuple):
    operation: str
    inputs: Sequence[int]
    """The positions of earlier instructions."""
    numbers: Sequence[int]
    """Which constant, variable, stencil, group of tabulated functions or member of a group."""


class _Curve(NamedTuple):
    """A function of one tabulated value, sampled at the nodes of each piece."""

    argument: Symbol
    samples: NDArray[np.float64]
    costly: bool


class Program:
    """Lists of instructions, called routines, that share their constants and tables."""

    def __init__(self, variables: Sequence[str], grid: Grid) -> None:
        self._variables = list(variables)
        self.routines: list[list[Instruction]] = []
        self._stencil = 9 if grid.nine_point else 5
        straight, diagonal = grid.coupling
        self.constants = [straight + 2 * diagonal, diagonal / (straight + 2 * diagonal)]
        self.groups: list[list[NDArray[np.float64]]] = []
        """The samples of the tabulated functions, in the groups that are looked up together."""
        self._positions: dict[Symbol, int] = {}
        self._places: dict[Symbol, int] = {}
        self._unfilled: dict[Symbol, int] = {}
        """By its argument, the look-up of a group that has room for another function."""
        self._curves: dict[Symbol, _Curve | None] = {}

    def record(self, update: Update, parameters: Mapping[str, float], dt_ms: float) -> None:
        state = {name: Symbol("load", slot) for slot, name in enumerate(self._variables)}
        changes = update(SimpleNamespace(**state), SimpleNamespace(**parameters), dt_ms)
        self.routines.append([])
        with np.errstate(all="ignore"):  # The unused branch of a `where` may overflow.
            results = {name: self._position(value) for name, value in changes.items()}
        for name, position in results.items():
            if name == self._variables[0]:
                position = self._emit("diffuse", [position], self._stencil)
            self._emit("store", [position], self._variables.index(name))

    def _emit(self, operation: str, inputs: Sequence[int], *numbers: int) -> int:
        self.routines[-1].append(Instruction(operation, inputs, numbers))
        return len(self.routines[-1]) - 1

    def _position(self, value: Value) -> int:
        if not isinstance(value, Symbol):
            self.constants.append(float(value))
            return self._emit("constant", [], len(self.constants) - 1)
        if value not in self._positions:
            self._positions[value] = self._compute(value)
        return self._positions[value]

    def _compute(self, symbol: Symbol) -> int:
        if symbol.operation == "load":
            return self._emit("load", [], *symbol.inputs)
        if symbol.operation == "tabulate":
            return self._position(symbol.inputs[0])
        curve = self._curve(symbol)
        if curve and curve.costly and symbol.operation != "less":
            return self._look_up(curve)
        return self._emit(symbol.operation, [self._position(each) for each in symbol.inputs])

    def _look_up(self, curve: _Curve) -> int:
        position = self._unfilled.pop(curve.argument, None)
        if position is None:
            place = self._place(curve.argument)
            position = self._emit("look_up", [place], len(self.groups))
            self.groups.append([])
        group = self.groups[self.routines[-1][position].numbers[0]]
        group.append(curve.samples)
        if len(group) < GROUP:
            self._unfilled[curve.argument] = position
        return self._emit("member", [position], len(group) - 1)

    def _place(self, argument: Symbol) -> int:
        if argument not in self._places:
            x, low, high = argument.inputs
            scale = PIECES / (high - low)
            place = self._position(x * scale - (low * scale + 0.5))
            self._places[argument] = self._emit("locate", [place])
        return self._places[argument]

    def _curve(self, symbol: Symbol) -> _Curve | None:
        if symbol not in self._curves:
            self._curves[symbol] = self._sample(symbol)
        return self._curves[symbol]

    def _sample(self, symbol: Symbol) -> _Curve | None:
        if symbol.operation == "load":
            return None
        if symbol.operation == "tabulate":
            _, low, high = symbol.inputs
            places = np.arange(PIECES) + 0.5 + NODES[:, None]
            return _Curve(symbol, low + places * (high - low) / PIECES, costly=False)
        curves: list[_Curve] = []
        operands = []
        for each in symbol.inputs:
            if isinstance(each, Symbol):
                curve = self._curve(each)
                if curve is None or (curves and curve.argument is not curves[0].argument):
                    return None
                curves.append(curve)
                each = curve.samples
            operands.append(each)
        costly = symbol.operation in _COSTLY or any(curve.costly for curve in curves)
        return _Curve(curves[0].argument, getattr(np, symbol.operation)(*operands), costly)
