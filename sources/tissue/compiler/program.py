"""Records a model's equations as a list of instructions, with the constants in a separate array.

A change of parameters changes only the constants, so it needs no new kernel.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sources.tissue.equations import Symbol, Value
from sources.tissue.grid import Grid
from sources.tissue.model import Update

PIECES = 32
"""A costly function of one value becomes a table of this many polynomial pieces. Two 512-bit
registers then hold one coefficient of every piece, so a look-up is one permute instruction."""
TERMS = 4
"""The coefficients of each piece, which is a cubic."""

_NODES = np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS) / 2
_FIT = np.linalg.inv(np.vander(_NODES))
_COSTLY = {"exp2", "log", "sqrt", "divide"}

Instruction = tuple[Any, ...]
"""An operation, then its operands: the positions of earlier instructions, or indices of
constants, variables or tables."""


class _Curve(NamedTuple):
    """A function of one tabulated value, sampled at the Chebyshev nodes of each piece."""

    argument: Symbol
    samples: NDArray[np.float64]
    costly: bool


class Program:
    """Lists of instructions, called routines, that share their constants and tables."""

    def __init__(self, variables: Sequence[str], grid: Grid, *, use_tables: bool) -> None:
        self._variables, self._use_tables = list(variables), use_tables
        self.routines: list[list[Instruction]] = []
        self._stencil = 9 if grid.nine_point else 5
        straight, diagonal = grid.coupling
        self.constants = [straight + 2 * diagonal, diagonal / (straight + 2 * diagonal)]
        self.tables: list[NDArray[np.float64]] = []
        self._positions: dict[Symbol, int] = {}
        self._pieces: dict[Symbol, int] = {}
        self._curves: dict[Symbol, _Curve | None] = {}

    def record(self, update: Update, parameters: Mapping[str, float], dt_ms: float) -> None:
        state = {name: Symbol("load", slot) for slot, name in enumerate(self._variables)}
        changes = update(SimpleNamespace(**state), SimpleNamespace(**parameters), dt_ms)
        self.routines.append([])
        with np.errstate(all="ignore"):  # The unused branch of a `where` may overflow.
            results = {name: self._position(value) for name, value in changes.items()}
        for name, position in results.items():
            if name == self._variables[0]:
                position = self._emit("diffuse", position, self._stencil)
            self._emit("store", self._variables.index(name), position)

    def _emit(self, *instruction: object) -> int:
        self.routines[-1].append(instruction)
        return len(self.routines[-1]) - 1

    def _position(self, value: Value) -> int:
        if not isinstance(value, Symbol):
            self.constants.append(float(value))
            return self._emit("constant", len(self.constants) - 1)
        if value not in self._positions:
            self._positions[value] = self._compute(value)
        return self._positions[value]

    def _compute(self, symbol: Symbol) -> int:
        if symbol.operation == "load":
            return self._emit("load", *symbol.inputs)
        if symbol.operation == "tabulate":
            return self._position(symbol.inputs[0])
        curve = self._curve(symbol) if self._use_tables else None
        if curve and curve.costly and symbol.operation != "less":
            self.tables.append(_FIT @ curve.samples)
            return self._emit("look_up", len(self.tables) - 1, self._piece(curve.argument))
        return self._emit(symbol.operation, *map(self._position, symbol.inputs))

    def _piece(self, argument: Symbol) -> int:
        if argument not in self._pieces:
            x, low, high = argument.inputs
            scale = PIECES / (high - low)
            place = self._position(x * scale - (low * scale + 0.5))
            self._pieces[argument] = self._emit("piece", place)
        return self._pieces[argument]

    def _curve(self, symbol: Symbol) -> _Curve | None:
        if symbol not in self._curves:
            self._curves[symbol] = self._sample(symbol)
        return self._curves[symbol]

    def _sample(self, symbol: Symbol) -> _Curve | None:
        if symbol.operation == "load":
            return None
        if symbol.operation == "tabulate":
            _, low, high = symbol.inputs
            places = np.arange(PIECES) + 0.5 + _NODES[:, None]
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
