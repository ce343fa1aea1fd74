"""Functions of one value as tables of polynomial pieces: how they are fitted, stored and read.

There are two layouts, because only AVX-512 can keep a whole table in registers. Neither uses a
gather instruction, which most processors run slowly or lack.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sources.tissue.compiler.vectors import HAS_AVX512, LANES, Vector, Vectors

PIECES, TERMS = (32, 4) if HAS_AVX512 else (1024, 2)
"""A few cubics or many straight lines. Every edge between the cubics is one between the lines."""
GROUP = 1 if HAS_AVX512 else LANES
"""How many functions are stored side by side, and looked up together."""
NODES = np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS) / 2
"""Chebyshev's, as distances from the middle of a piece. None lies on a jump at its edge."""

_FIT = np.linalg.inv(np.vander(NODES))
_ROW = TERMS * GROUP
_JOIN_HALVES = (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)
_INTERLEAVE = (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)


def pack(groups: Sequence[Sequence[NDArray[np.float64]]]) -> NDArray[np.float32]:
    """Fit functions that are sampled as [node, piece]. The highest power comes first."""
    table = np.zeros((len(groups), TERMS, PIECES, GROUP), np.float32)
    with np.errstate(all="ignore"):  # A blow-up is reported by the simulation.
        for coefficients, functions in zip(table, groups, strict=True):
            for member, samples in enumerate(functions):
                coefficients[..., member] = _FIT @ samples
    return (table if HAS_AVX512 else table.swapaxes(1, 2)).ravel()


def locate(v: Vectors, place: Vector) -> tuple[Vector, Vector]:
    """The piece that is nearest to `place`, as bits for a look-up, and the distance from it."""
    # NaN is clipped to the first piece, so no value can lead outside the table.
    piece, distance = v.round(v.clip(place, -0.4999, PIECES - 0.5001))
    return piece if HAS_AVX512 else v.offsets(piece, PIECES, _ROW), distance


def _look_up_in_registers(
    v: Vectors, table: Any, group: int, piece: Vector, distance: Vector
) -> list[Vector]:
    """Two 512-bit registers hold one coefficient of every piece, and a permute picks from them."""
    coefficients = []
    for term in range(TERMS):
        start = (group * TERMS + term) * PIECES
        low, high = v.load(table, start), v.load(table, start + LANES)
        coefficients.append(v.call("llvm.x86.avx512.vpermi2var.ps.512", low, piece, high))
    return [v.polynomial(coefficients, distance)]


def _look_up_in_rows(
    v: Vectors, table: Any, group: int, pieces: Any, distances: Any
) -> list[Vector]:
    """Each cell evaluates the whole group from its own piece, which is one cache line.

    A transpose then gives a vector of cells for each function. `pieces` and `distances` point
    into memory, from which single lanes are cheaper to take than from a register.
    """
    results = []
    for cell in range(LANES):
        row = v.follow(table, pieces, cell)
        coefficients = [v.load(row, group * PIECES * _ROW + n * GROUP) for n in range(TERMS)]
        results.append(v.polynomial(coefficients, v.broadcast(distances, cell)))
    results = [v.shuffle(results[n], results[n + 4], how) for how in _JOIN_HALVES for n in range(4)]
    for _ in range(2):
        pairs = [(results[n], results[n + 2]) for n in (0, 1, 4, 5)]
        results = [v.shuffle(*pair, how) for pair in pairs for how in _INTERLEAVE]
    return results


look_up = _look_up_in_registers if HAS_AVX512 else _look_up_in_rows
