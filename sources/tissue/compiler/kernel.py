"""The compiled time-stepper: several steps in one pass down the sheet, while rows are in cache."""

from __future__ import annotations

import functools
import hashlib
from pathlib import Path
from typing import Any

import numba

from sources.sensing.compiled import loading_quickly
from sources.tissue.compiler.rows import PADDING, prefetch, swap_float_mode, update_row
from sources.tissue.compiler.vectors import CACHE_LINE, LANES
from sources.tissue.compiler.work_queue import EDGES, FIRST_TASK, claim, enqueue, finish

# Decaying gates end as denormal numbers, which some processors handle a hundred times slower.
_FLUSH_DENORMALS = 0x9FC0
_FITS_IN_CACHE = 128 * 1024
"""The values that a small second-level cache holds. Such a sheet gains nothing by prefetching."""


@numba.njit(fastmath={"reassoc", "contract"}, no_cpython_wrapper=True, _nrt=False)  # type: ignore[call-overload, untyped-decorator]
def _weighted_sum(cells: Any, weights: Any, row: int, field: int) -> Any:
    total = numba.float32(0)
    for column in range(weights.shape[1]):
        total += weights[row, column] * cells[row, field, PADDING + column]
    return total


@numba.njit(no_cpython_wrapper=True, _nrt=False)  # type: ignore[call-overload, untyped-decorator]
def _mirror_ends(cells: Any, row: int, field: int, width: int) -> None:
    """No-flux edges: the cell beyond each end of a row has the voltage of the one within."""
    cells[row, field, PADDING - 1] = cells[row, field, PADDING]
    cells[row, field, PADDING + width] = cells[row, field, PADDING + width - 1]


@functools.cache
def build_kernel(fast: str, slow: str) -> Any:
    """The stepper for a model's fast and slow equations, each a `Program`'s routine as JSON.

    It compiles on its first call, or loads from numba's cache.
    """

    def advance(  # type: ignore[no-untyped-def]
        cells, constants, tables, width, slow_every,
        wall_starts, walls, wall_weights, probe_starts, probe_columns, lead_field, lead_sums,
        trace, bands, queue, is_caller, new_passes,
    ):  # fmt: skip
        """Take bands of rows from the queue until none is left. Any number of threads may call it.

        In a band, step k covers the rows from `top + k top_slope` up to `bottom + k bottom_slope`.
        Each step follows one row behind the one before, which is all that the stencil needs.
        `is_caller` marks the scheduler's own thread, which first queues its `new_passes`.
        """
        mode: int = swap_float_mode(_FLUSH_DENORMALS)  # type: ignore[call-arg]
        if new_passes:
            enqueue(queue, new_passes * len(bands))
        while True:  # numba cannot type this loop with := in its condition.
            task = claim(queue, bands, is_caller)
            if task < 0:
                break
            this_pass, band = divmod(task - queue[FIRST_TASK], len(bands))
            first_step = queue[EDGES + this_pass]
            steps = queue[EDGES + this_pass + 1] - first_step
            traced = first_step - queue[EDGES]
            top, top_slope = bands[band, 0], bands[band, 1]
            bottom, bottom_slope = bands[band, 2], bands[band, 3]
            lines = cells[0].size // CACHE_LINE
            share = -(-lines // steps) if cells.size > _FITS_IN_CACHE else 0
            last_line = min(bottom + 1 + steps * max(bottom_slope, 0), len(cells)) * lines
            for leading_row in range(top, bottom + 2 * steps):
                ahead = (leading_row + 2) * lines
                steps_to_slow = -first_step % slow_every
                for k in range(steps):
                    is_slow_step = steps_to_slow == 0
                    steps_to_slow = slow_every - 1 if is_slow_step else steps_to_slow - 1
                    # Each step asks for its share of the next row that the pass will reach.
                    for line in range(ahead + k * share, min(ahead + (k + 1) * share, last_line)):
                        prefetch(cells, line * CACHE_LINE)
                    row = leading_row - k
                    if row < top + k * top_slope or row >= bottom + k * bottom_slope:
                        continue
                    old = (first_step + k) & 1
                    new = old ^ 1
                    if this_pass == 0 and k == 0:  # A stimulus may have changed the voltages.
                        _mirror_ends(cells, min(row + 1, len(cells) - 1), old, width)
                        if row == top:
                            _mirror_ends(cells, row, old, width)
                            _mirror_ends(cells, max(row - 1, 0), old, width)
                    if is_slow_step:
                        update_row(slow, cells, constants, tables, row, old)
                    update_row(fast, cells, constants, tables, row, old)
                    # No-flux walls: undo the diffusion across the edges of obstacles.
                    for n in range(wall_starts[row], wall_starts[row + 1]):
                        column = walls[n, 0]
                        drop = cells[row, old, column] - cells[walls[n, 1], old, walls[n, 2]]
                        cells[row, new, column] += wall_weights[n] * drop
                    _mirror_ends(cells, row, new, width)
                    for n in range(probe_starts[row], probe_starts[row + 1]):
                        trace[traced + k, n] = cells[row, new, probe_columns[n]]
                    if k == steps - 1:
                        lead_sums[this_pass, row] = _weighted_sum(cells, lead_field, row, new)
            finish(queue, len(bands), task)
        swap_float_mode(mode)

    # numba names its cache files after the function, and notices changes only in this file.
    code = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    digest = hashlib.sha256(code + (fast + slow).encode()).hexdigest()
    advance.__qualname__ = f"advance_{LANES}_lanes_{digest:.16}"
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return loading_quickly(numba.njit(advance, cache=True, **options))
    except RuntimeError:  # No folder is writable.
        return numba.njit(advance, **options)


def is_compiled(kernel: Any) -> bool:
    """Whether the first call will be quick, because this or an earlier run did the compiling."""
    folder = kernel.stats.cache_path
    name = kernel.py_func.__qualname__
    return bool(kernel.signatures or (folder and any(Path(folder).glob(f"*{name}*.nbi"))))
