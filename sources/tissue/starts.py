"""First states that curl into a spiral."""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

from sources.base import SourceError
from sources.tissue.grid import Mask
from sources.tissue.plan import SAMPLE_MS, Plan
from sources.tissue.sheet import Sheet
from sources.tissue.stimuli import excite

_ELECTRODE_CM = 0.3
_PATIENCE_MS = 10_000
_CORE_SCATTER = 0.05
_CONDITIONING_BEATS = 8
_REST_SHARE = 0.15


def start_spiral(sheet: Sheet, plan: Plan, muscle: Mask) -> None:
    core = np.array(plan.settings.core)
    if plan.settings.seed:
        core += np.random.default_rng(plan.settings.seed).uniform(-1, 1, 2) * _CORE_SCATTER
    lay = _lay_pinwheel if plan.settings.start == "pinwheel" else _lay_broken_wave
    lay(sheet, plan, muscle, *core.clip(0, 1))


def _lay_broken_wave(sheet: Sheet, plan: Plan, muscle: Mask, x: float, y: float) -> None:
    """A plane wave, heading right, with its back at the core, and broken there.

    A broken wave is wiped out below the core. S1-S2 excites all that is below the core instead.
    """
    row, column = plan.grid.cell_at(x, y)
    cable = _Cable(plan, plan.grid.shape[1], column)
    cable.pulse()
    cable.run_until(active=True)
    cable.run_until(active=False)
    cells = muscle.copy()
    if plan.settings.start == "broken-wave":
        cells[row:] = False
    np.copyto(sheet.voltage, cable.sheet.voltage, where=cells)
    np.copyto(sheet.others, cable.sheet.others, where=cells[:, None, :])
    if plan.settings.start == "s1-s2":
        sheet.voltage[row:][muscle[row:]] = plan.model.peak


def _lay_pinwheel(sheet: Sheet, plan: Plan, muscle: Mask, x: float, y: float) -> None:
    """One cycle of fast pacing, wrapped around the core.

    Its action potentials are already short, so it fits a sheet that a first wave would overflow.
    """
    cable = _Cable(plan, 1, 0)
    starts, rest = [], 0
    for _ in range(_CONDITIONING_BEATS):
        starts.append(len(cable.history))
        cable.pulse()
        cable.run_until(active=False)
        rest = rest or max(1, round(_REST_SHARE * len(cable.history)))
        for _ in range(rest):
            cable.run()
    first, last = min(itertools.pairwise(starts[-3:]), key=lambda pair: pair[1] - pair[0])
    right, below = plan.grid.offsets_cm(x, y)
    phase = np.arctan2(below, right) / (2 * np.pi) % 1
    moments = first + (phase * (last - first)).astype(int)
    fields = (sheet.voltage, *sheet.others.transpose(1, 0, 2))
    for field, course in zip(fields, np.transpose(cable.history), strict=True):
        np.copyto(field, course[moments], where=muscle)


class _Cable:
    """A single row that is paced from its left end, and watched at one column."""

    def __init__(self, plan: Plan, columns: int, watched: int) -> None:
        grid = dataclasses.replace(plan.grid, shape=(1, columns))
        self.sheet = Sheet(plan.model, plan.start_parameters, grid)
        self.history: list[list[float]] = []
        self._watched, self._steps = watched, round(SAMPLE_MS / grid.dt_ms)

    def pulse(self) -> None:
        grid = self.sheet.grid
        left_end = np.arange(grid.shape[1])[None, :] * grid.dx_cm < _ELECTRODE_CM
        for _ in range(self._steps):
            excite(self.sheet, left_end)
            self.sheet.advance(1)
        self._record()

    def run(self) -> None:
        self.sheet.advance(self._steps)
        self._record()

    def run_until(self, *, active: bool) -> None:
        for _ in range(round(_PATIENCE_MS / SAMPLE_MS)):
            if (self.history[-1][0] > self.sheet.model.threshold) == active:
                return
            self.run()
        fault = "does not conduct" if active else "never recovers"
        raise SourceError(
            f"no spiral can be started, as the tissue {fault}; check its parameters and dx_cm"
        )

    def _record(self) -> None:
        column = self._watched
        self.history.append([self.sheet.voltage[0, column], *self.sheet.others[0, :, column]])
