"""The monodomain equation ∂V/∂t = D ∇²V − I/C on a rectangle with no-flux edges."""

from __future__ import annotations

import functools
import json
import math
from collections.abc import Mapping

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from sources.tissue.compiler.kernel import build_kernel, is_compiled
from sources.tissue.compiler.program import Program
from sources.tissue.compiler.rows import PADDING
from sources.tissue.compiler.tables import pack
from sources.tissue.compiler.vectors import CACHE_LINE
from sources.tissue.compiler.work_queue import MAX_PASSES
from sources.tissue.grid import Field, Grid, Mask
from sources.tissue.model import Model
from sources.tissue.scheduler import MAX_PASS_STEPS, Scheduler

# A smaller share is done sooner than another thread can be woken for it.
_VALUES_PER_THREAD = 250_000
# Passes are queued together up to this. Python must soon be back, to see signals and wake workers.
_VALUES_PER_CALL = 10_000_000


class Sheet:
    """The state of every cell, in float32. Results do not depend on the number of threads."""

    def __init__(
        self,
        model: Model,
        parameters: Mapping[str, float],
        grid: Grid,
        *,
        obstacles: Mask | None = None,
        probes: ArrayLike = (),
        lead_field: Field | None = None,
        threads: int | None = None,
    ) -> None:
        """`probes` are (row, column) pairs in order of row. `lead_field` weights `leads`."""
        self.model, self.grid, self.steps = model, grid, 0
        rows, columns = grid.shape
        padded = (math.ceil(columns / PADDING) + 2) * PADDING
        self._cells = _aligned((rows, len(model.rest) + 1, padded))
        self._cells[:] = np.array([model.resting_voltage, *model.rest.values()])[:, None]
        self._slow_every = max(1, int(model.slow_dt_ms / grid.dt_ms + 1e-6) * grid.multirate)
        sites = np.array(probes, dtype=np.int64).reshape(-1, 2)
        self._passes_per_call = min(MAX_PASSES, math.ceil(_VALUES_PER_CALL / self._cells.size))
        self._trace = np.empty((self._passes_per_call * MAX_PASS_STEPS, len(sites)), np.float32)
        self._lead_sums = np.zeros((self._passes_per_call, rows))
        self.leads = [0.0]
        """The weighted sum of the voltages, after each of the `times` of the last `advance`."""
        self._layout = (
            columns,
            self._slow_every,
            *_walls(grid, obstacles),
            np.searchsorted(sites[:, 0], np.arange(rows + 1)),
            sites[:, 1] + PADDING,
            np.zeros((rows, 0), np.float32) if lead_field is None else lead_field,
            self._lead_sums,
            self._trace,
        )
        if threads is None:
            allowed = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
            threads = min(allowed, self._cells.size // _VALUES_PER_THREAD)
        self._scheduler = Scheduler(rows, threads)
        self.set_parameters(parameters)

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        program = Program(list(self.model.rest), self.grid)
        program.record(self.model.step, parameters, self.grid.dt_ms)
        if self.model.slow_step:
            program.record(self.model.slow_step, parameters, self.grid.dt_ms * self._slow_every)
        fast, slow = [*program.routines, []][:2]
        self.kernel = build_kernel(json.dumps(fast), json.dumps(slow))
        numbers = (_aligned_copy(program.constants), _aligned_copy(pack(program.groups)))
        self._scheduler.set_kernel(
            functools.partial(self.kernel, self._cells, *numbers, *self._layout)
        )

    @property
    def needs_compiling(self) -> bool:
        return not is_compiled(self.kernel)

    @property
    def voltage(self) -> Field:
        """A view that may be written to, and is valid until the next `advance`."""
        return self._cells[:, self.steps & 1, PADDING : PADDING + self.grid.shape[1]]

    @property
    def others(self) -> Field:
        """A view of the remaining variables, as [row, variable, column]."""
        return self._cells[:, 2:, PADDING : PADDING + self.grid.shape[1]]

    def advance(self, steps: int, times: int = 1) -> Field:
        """Take `steps` steps, `times` over. Returns the probes' voltages as [step, probe]."""
        first = self.steps
        trace = np.empty((steps * times, self._trace.shape[1]), np.float32)
        parts = (*range(MAX_PASS_STEPS, steps, MAX_PASS_STEPS), steps) if steps else ()
        ends = [first + n * steps + part for n in range(times) for part in parts]
        leads: list[float] = []
        for n in range(0, len(ends), self._passes_per_call):
            edges = [self.steps, *ends[n : n + self._passes_per_call]]
            self._scheduler.run_passes(edges)
            trace[edges[0] - first : edges[-1] - first] = self._trace[: edges[-1] - edges[0]]
            leads += np.add.reduce(self._lead_sums[: len(edges) - 1], axis=1).tolist()
            self.steps = edges[-1]
        if leads:
            self.leads = leads[len(parts) - 1 :: len(parts)]
        return trace


def _walls(grid: Grid, obstacles: Mask | None) -> tuple[NDArray[np.generic], ...]:
    """Each link of the stencil between muscle and obstacle, in order of row."""
    rows, columns = grid.shape
    links, weights = [np.empty((0, 4), np.int64)], [np.empty(0)]
    if obstacles is not None:
        for down, right, weight in grid.links():
            row = np.clip(np.arange(rows) + down, 0, rows - 1)
            column = np.clip(np.arange(columns) + right, 0, columns - 1)
            y, x = np.nonzero(obstacles != obstacles[np.ix_(row, column)])
            links.append(np.column_stack([y, x + PADDING, row[y], column[x] + PADDING]))
            weights.append(np.full(len(y), weight))
    table = np.concatenate(links)
    order = np.argsort(table[:, 0], kind="stable")
    return (
        np.searchsorted(table[order, 0], np.arange(rows + 1)),
        np.ascontiguousarray(table[order, 1:]),
        np.concatenate(weights)[order].astype(np.float32),
    )


def _aligned(shape: tuple[int, ...]) -> Field:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    raw = np.empty(size + CACHE_LINE, np.float32)
    skip = -raw.ctypes.data // raw.itemsize % CACHE_LINE
    return raw[skip : skip + size].reshape(shape)


def _aligned_copy(values: ArrayLike) -> Field:
    flat = np.ravel(values)
    copy = _aligned(flat.shape)
    with np.errstate(over="ignore"):
        copy[:] = flat
    return copy
