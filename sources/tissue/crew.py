"""Shares each pass down the sheet among threads."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from sources.tissue.compiler.board import close, describe_pass, is_finished, new_board

DEEPEST_PASS = 20
# More bands than threads let a fast thread make up for a slow one.
_BANDS_PER_THREAD = 4
_NAP_S = 1e-4


class Crew:
    """The calling thread leads. It never waits for a helper to start, only to finish a band."""

    _kernel: Callable[..., None]

    def __init__(self, rows: int, threads: int) -> None:
        self._bands = _split(rows, threads * _BANDS_PER_THREAD if threads > 1 else 1)
        self._helper_count = max(0, min(threads, (len(self._bands) + 1) // 2) - 1)
        self._pool = ThreadPoolExecutor(max(1, self._helper_count), "tissue")
        self._helpers: list[Future[None]] = []
        self._board = new_board(len(self._bands))

    def assign(self, kernel: Callable[..., None]) -> None:
        """Helpers still hold the old kernel and its constants, so they get a new board."""
        close(self._board)
        self._kernel, self._board, self._helpers = kernel, new_board(len(self._bands)), []

    def run_pass(self, first_step: int, steps: int) -> None:
        kernel, bands, board = self._kernel, self._bands, self._board
        self._helpers = [helper for helper in self._helpers if not helper.done()]
        while len(self._helpers) < self._helper_count:
            self._helpers.append(self._pool.submit(kernel, bands, board, False, False))
        describe_pass(board, first_step, steps)
        kernel(bands, board, True, True)
        while not is_finished(board):
            time.sleep(_NAP_S)
            kernel(bands, board, True, False)


def _split(rows: int, count: int) -> NDArray[np.int64]:
    """Bands that narrow with each step and so need nothing of each other, then the wedges left.

    Each has its top row and slope, its bottom row and slope, and the range of bands that it needs.
    """
    count = max(1, min(count, rows // (2 * DEEPEST_PASS + 2)))
    edges = [rows * n // count for n in range(count + 1)]
    bands = [(a, a > 0, b, -(b < rows), 0, 0) for a, b in itertools.pairwise(edges)]
    wedges = [(edge, -1, edge, 1, n, n + 2) for n, edge in enumerate(edges[1:-1])]
    return np.array(bands + wedges, np.int64)
