"""Splits a routine into short loops over a strip of cells, which hand values on through memory.

A processor with 16 vector registers spills them in one long loop, and looks too few instructions
ahead to overlap the waits for divisions and table rows. AVX-512 has 32, and runs a single loop.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from sources.tissue.compiler.program import Instruction
from sources.tissue.compiler.vectors import HAS_AVX512

# These are cheap, or may give a mask, which memory does not hold as it does floats.
_REPEATED = {"load", "constant", "less", "where"}


class Loop(NamedTuple):
    """Both are positions in the routine."""

    computes: list[int]
    saves: list[int]
    """What later loops read."""


def split(routine: Sequence[Instruction]) -> list[Loop]:
    """Loops for the tables, then one for the first divisions, and one for all that is left.

    Only the last one stores variables, so all of them see the old state.
    """
    if HAS_AVX512:
        return [Loop(list(range(len(routine))), [])]
    goals: list[list[int]] = []
    for position, (operation, _, _) in enumerate(routine):
        if operation == "locate":
            goals.append([position])
        elif operation == "look_up":
            goals.append([n for n, each in enumerate(routine) if position in each.inputs])
    divisions = {n for n, each in enumerate(routine) if each.operation == "divide"}
    goals.append([n for n in divisions if not divisions & _needs(routine, routine[n].inputs)])
    goals.append([n for n, each in enumerate(routine) if each.operation == "store"])

    done: set[int] = set()
    loops = []
    for each in goals:
        loops.append(_needs(routine, each, done))
        done |= {n for n in loops[-1] if routine[n].operation not in _REPEATED}
    handed_on = {m for loop in loops for n in loop for m in routine[n].inputs if m not in loop}
    return [Loop(sorted(loop), sorted(loop & handed_on)) for loop in loops]


def _needs(
    routine: Sequence[Instruction], goals: Iterable[int], done: Collection[int] = ()
) -> set[int]:
    """The goals and all that they are computed from, short of what is done."""
    needed: set[int] = set()
    waiting = list(goals)
    while waiting:
        if (position := waiting.pop()) not in needed and position not in done:
            needed.add(position)
            waiting += routine[position].inputs
    return needed
