"""A board in shared memory from which threads claim the bands of a pass, without locks.

Waking a sleeping thread can take longer than a whole pass, above all in a virtual machine. So a
thread with nothing to do watches the board for a moment before it sleeps.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from sources.tissue.compiler.atomics import add, pause, read, replace

Board = NDArray[np.int64]

# The first three count bands over all passes. From `_BAND_DONE` on, each band has a cell that
# holds its ticket, plus one, from the last time that it was finished.
_POSTED, _CLAIMED, _FINISHED, FIRST_STEP, STEPS, _CLOSED, _BAND_DONE = range(7)
_PATIENCE = 250_000
"""Looks at the board before giving up: about 5 ms."""

_compiled = numba.njit(no_cpython_wrapper=True, _nrt=False, error_model="numpy")  # type: ignore[call-overload]


def new_board(band_count: int) -> Board:
    return np.zeros(_BAND_DONE + band_count, np.int64)


def describe_pass(board: Board, first_step: int, steps: int) -> None:
    board[FIRST_STEP], board[STEPS] = first_step, steps


def is_finished(board: Board) -> bool:
    return bool(board[_FINISHED] == board[_POSTED])


def close(board: Board) -> None:
    """Send the threads that watch this board away."""
    board[_CLOSED] = 1


@_compiled  # type: ignore[untyped-decorator]
def post(board: Board, band_count: int) -> None:
    add(board, _POSTED, band_count)


@_compiled  # type: ignore[untyped-decorator]
def claim(board: Board, bands: Any, leads: bool) -> int:
    """The ticket of a band that is ready, or -1. The leader leaves when the pass is finished.

    The last two columns of `bands` are the range of other bands that must be finished first.
    """
    for _ in range(_PATIENCE):
        ticket, posted = read(board, _CLAIMED), read(board, _POSTED)
        if ticket < posted:
            number = ticket % len(bands)
            ready = True
            for needed in range(bands[number, -2], bands[number, -1]):
                ready &= read(board, _BAND_DONE + needed) > ticket - number
            if ready and replace(board, _CLAIMED, ticket, ticket + 1):
                return int(ticket)
        elif read(board, _CLOSED) or (leads and read(board, _FINISHED) == posted):
            break
        pause()
    return -1


@_compiled  # type: ignore[untyped-decorator]
def finish(board: Board, band_count: int, ticket: int) -> None:
    cell = _BAND_DONE + ticket % band_count
    add(board, cell, ticket + 1 - board[cell])
    add(board, _FINISHED, 1)
