"""Shares the solver's work among threads.

A pass is one sweep down the sheet that takes up to `MAX_PASS_STEPS` time steps. It is cut into
bands of rows, which threads take from a work queue.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from sources.tissue.compiler.work_queue import close, describe_passes, is_finished, new_queue

MAX_PASS_STEPS = 20
# More bands than threads let a fast thread make up for a slow one. But the rows at a band's edges
# are loaded twice, so bands are thinner than `_BAND_ROWS` only if there would be too few.
_FEWEST_BANDS_PER_THREAD, _MOST_BANDS_PER_THREAD = 2, 4
_BAND_ROWS = 128
_POLL_S = 1e-4


class Scheduler:
    """The calling thread works too. It never waits for a worker to start, only to finish a band."""

    _kernel: Callable[..., None]

    def __init__(self, rows: int, threads: int) -> None:
        share = max(_FEWEST_BANDS_PER_THREAD, rows // _BAND_ROWS // max(threads, 1))
        count = threads * min(share, _MOST_BANDS_PER_THREAD) if threads > 1 else 1
        self._bands = _split(rows, count)
        self._worker_count = max(0, min(threads, (len(self._bands) + 1) // 2) - 1)
        self._pool = ThreadPoolExecutor(max(1, self._worker_count), "tissue")
        self._workers: list[Future[None]] = []
        self._queue = new_queue(len(self._bands))

    def set_kernel(self, kernel: Callable[..., None]) -> None:
        """Running workers still hold the old kernel and its constants, so their queue is closed."""
        close(self._queue)
        self._kernel, self._queue, self._workers = kernel, new_queue(len(self._bands)), []

    def run_passes(self, edges: Sequence[int]) -> None:
        """A pass from each of these steps to the next. Threads do not meet between passes."""
        kernel, bands, queue = self._kernel, self._bands, self._queue
        self._workers = [worker for worker in self._workers if not worker.done()]
        while len(self._workers) < self._worker_count:
            self._workers.append(self._pool.submit(kernel, bands, queue, False, 0))
        describe_passes(queue, edges)
        # The last two are the kernel's `is_caller` and `new_passes`.
        kernel(bands, queue, True, len(edges) - 1)
        while not is_finished(queue):
            time.sleep(_POLL_S)
            kernel(bands, queue, True, 0)


def _split(rows: int, count: int) -> NDArray[np.int64]:
    """Trapezoidal tiling: independent bands that narrow with each step, then the wedges between.

    Each has its top row and slope, its bottom row and slope, and the range of bands that it needs.
    """
    count = max(1, min(count, rows // (2 * MAX_PASS_STEPS + 2)))
    edges = [rows * n // count for n in range(count + 1)]
    bands = [
        (a, a > 0, b, -(b < rows), count + n - (a > 0), count + n + (b < rows))
        for n, (a, b) in enumerate(itertools.pairwise(edges))
    ]
    wedges = [(edge, -1, edge, 1, n, n + 2) for n, edge in enumerate(edges[1:-1])]
    return np.array(bands + wedges, np.int64)
