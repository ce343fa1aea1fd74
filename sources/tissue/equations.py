"""The arithmetic that models are written in.

A model's equations are ordinary Python. Given numpy arrays they compute in float64; given
`Symbol`s they record their operations, from which `compiler` builds the kernel.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np

Value: TypeAlias = Any
"""A float, an array with an entry for each cell, or a `Symbol`."""


class Symbol:
    """A value that differs from cell to cell, as the operation that computes it."""

    __slots__ = ("inputs", "operation")
    __array_ufunc__ = None

    def __init__(self, operation: str, *inputs: Value) -> None:
        self.operation, self.inputs = operation, inputs

    def __add__(self, other: Value) -> Symbol:
        return Symbol("add", self, other)

    def __sub__(self, other: Value) -> Symbol:
        return Symbol("subtract", self, other)

    def __rsub__(self, other: Value) -> Symbol:
        return Symbol("subtract", other, self)

    def __mul__(self, other: Value) -> Symbol:
        if self.operation == "multiply" and not isinstance(other, Symbol):
            x, factor = self.inputs
            if not isinstance(factor, Symbol):
                return Symbol("multiply", x, factor * other)
        return Symbol("multiply", self, other)

    def __truediv__(self, other: Value) -> Symbol:
        return Symbol("divide", self, other) if isinstance(other, Symbol) else self * (1 / other)

    def __rtruediv__(self, other: Value) -> Symbol:
        return Symbol("divide", other, self)

    def __neg__(self) -> Symbol:
        return self * -1

    def __pow__(self, exponent: int) -> Symbol:
        if not isinstance(exponent, int) or exponent < 1:
            raise TypeError("only whole powers are supported; write exp(y * log(x))")
        return self if exponent == 1 else self ** (exponent - 1) * self

    def __lt__(self, other: Value) -> Symbol:
        return Symbol("less", self, other)

    def __gt__(self, other: Value) -> Symbol:
        return Symbol("less", other, self)

    def __bool__(self) -> bool:
        raise TypeError("this differs from cell to cell; use where() instead of `if`")

    __radd__ = __add__
    __rmul__ = __mul__


def _apply(operation: str, *inputs: Value) -> Value:
    if any(isinstance(each, Symbol) for each in inputs):
        return Symbol(operation, *inputs)
    return getattr(np, operation)(*inputs)


def exp(x: Value) -> Value:
    return _apply("exp2", x * (1 / math.log(2)))


def log(x: Value) -> Value:
    return _apply("log", x)


def sqrt(x: Value) -> Value:
    return _apply("sqrt", x)


def where(condition: Value, then: Value, otherwise: Value) -> Value:
    return _apply("where", condition, then, otherwise)


def clip(x: Value, low: float, high: float) -> Value:
    return _apply("minimum", _apply("maximum", x, low), high)


def tabulate(x: Value, low: float, high: float) -> Value:
    """`x`, with leave to replace costly functions of it alone by tables.

    Such functions are constant outside the range. They must be smooth over each 32nd of it, and
    may jump only where two of those meet.
    """
    return Symbol("tabulate", x, low, high) if isinstance(x, Symbol) else x


def sigmoid(x: Value) -> Value:
    return 1 / (1 + exp(-x))


def x_over_expm1(x: Value) -> Value:
    """x / (exp(x) − 1), which is 1 at 0."""
    near_zero = x * x < 0.01
    safe = where(near_zero, 1.0, x)
    return where(near_zero, 1 - x / 2 + x * x / 12, safe / (exp(safe) - 1))


def relax(gate: Value, steady: Value, tau: Value, dt: float) -> Value:
    """A Rush-Larsen step of d gate/dt = (steady − gate)/tau: exact at a fixed voltage."""
    return gate + (steady - gate) * (1 - exp(-dt / tau))


def relax_rates(gate: Value, alpha: Value, beta: Value, dt: float) -> Value:
    """A Rush-Larsen step of d gate/dt = alpha (1 − gate) − beta gate."""
    return relax(gate, alpha / (alpha + beta), 1 / (alpha + beta), dt)
