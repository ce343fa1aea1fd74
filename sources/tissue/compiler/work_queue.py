"""A lock-free work queue from which threads take bands of the sheet's rows.

Waking a sleeping thread can take longer than a whole pass over the sheet, above all in a virtual
machine. So a thread with nothing to do spins on the queue for a moment before it sleeps.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from sources.tissue.compiler.atomics import add, compare_and_swap, pause, read

WorkQueue = NDArray[np.int64]

MAX_PASSES = 25
"""How many may be queued at once."""

# The queue's layout. A task is one band of one pass, and tasks are numbered over all passes. The
# first three elements count them. `EDGES` begins the steps between which the queued passes run.
# From `_BAND_DONE` on, each band has the number of its last finished task, plus one.
_QUEUED, _CLAIMED, _FINISHED, _CLOSED, FIRST_TASK, EDGES = range(6)
_BAND_DONE = EDGES + MAX_PASSES + 1
_MAX_SPINS = 250_000
"""Polls of an empty queue before giving up: about 5 ms."""

_compiled = numba.njit(no_cpython_wrapper=True, _nrt=False, error_model="numpy")  # type: ignore[call-overload]


def new_queue(band_count: int) -> WorkQueue:
    return np.zeros(_BAND_DONE + band_count, np.int64)


def describe_passes(queue: WorkQueue, edges: Sequence[int]) -> None:
    queue[EDGES : EDGES + len(edges)] = edges


def is_finished(queue: WorkQueue) -> bool:
    return bool(queue[_FINISHED] == queue[_QUEUED])


def close(queue: WorkQueue) -> None:
    """Make the threads that spin on this queue return."""
    queue[_CLOSED] = 1


@_compiled  # type: ignore[untyped-decorator]
def enqueue(queue: WorkQueue, task_count: int) -> None:
    queue[FIRST_TASK] = queue[_QUEUED]
    add(queue, _QUEUED, task_count)


@_compiled  # type: ignore[untyped-decorator]
def claim(queue: WorkQueue, bands: Any, is_caller: bool) -> int:
    """The number of a task that is ready, or -1. The scheduler's thread stops when all are done.

    The last two columns of `bands` are the range of other bands that must be finished first:
    in the same pass if they come earlier in it, and otherwise in the pass before.
    """
    for _ in range(_MAX_SPINS):
        task, queued = read(queue, _CLAIMED), read(queue, _QUEUED)
        if task < queued:
            number = task % len(bands)
            ready = True
            for needed in range(bands[number, -2], bands[number, -1]):
                pass_start = task - number - (len(bands) if needed > number else 0)
                ready &= read(queue, _BAND_DONE + needed) > pass_start
            if ready and compare_and_swap(queue, _CLAIMED, task, task + 1):
                return int(task)
        elif read(queue, _CLOSED) or (is_caller and read(queue, _FINISHED) == queued):
            break
        pause()
    return -1


@_compiled  # type: ignore[untyped-decorator]
def finish(queue: WorkQueue, band_count: int, task: int) -> None:
    slot = _BAND_DONE + task % band_count
    add(queue, slot, task + 1 - queue[slot])
    add(queue, _FINISHED, 1)
