"""First states that curl into a spiral."""

from __future__ import annotations

import dataclasses

import numpy as np

from sources.base import SourceError
from sources.tissue.grid import Mask
from sources.tissue.plan import Plan
from sources.tissue.sheet import Sheet
from sources.tissue.stimuli import excite

_S1_CM, _S1_MS = 0.3, 2.0
_PATIENCE_MS = 10_000
_CORE_SCATTER = 0.05


def start_spiral(sheet: Sheet, plan: Plan, muscle: Mask) -> None:
    """Lay a plane wave, heading right, with its back at the core, and break it there.

    A broken wave is wiped out below the core. S1-S2 excites all that is below the core instead.
    """
    core = np.array(plan.settings.core)
    if plan.settings.seed:
        core += np.random.default_rng(plan.settings.seed).uniform(-1, 1, 2) * _CORE_SCATTER
    row, column = plan.grid.cell_at(*core.clip(0, 1))
    cable = _plane_wave(plan, column)
    cells = muscle.copy()
    if plan.settings.start == "broken-wave":
        cells[row:] = False
    np.copyto(sheet.voltage, cable.voltage, where=cells)
    np.copyto(sheet.others, cable.others, where=cells[:, None, :])
    if plan.settings.start == "s1-s2":
        sheet.voltage[row:][muscle[row:]] = plan.model.peak


def _plane_wave(plan: Plan, back_column: int) -> Sheet:
    """A single row, at the moment when the back of a wave from its left end passes a column."""
    grid = dataclasses.replace(plan.grid, shape=(1, plan.grid.shape[1]))
    cable = Sheet(plan.model, plan.start_parameters, grid, probes=[(0, back_column)])
    left_end = np.arange(grid.shape[1])[None, :] * grid.dx_cm < _S1_CM
    steps = round(_S1_MS / grid.dt_ms)
    for _ in range(steps):
        excite(cable, left_end)
        cable.advance(1)
    arrived = False
    while cable.steps * grid.dt_ms < _PATIENCE_MS:
        active = cable.advance(steps)[:, 0] > plan.model.threshold
        arrived |= bool(active.any())
        if arrived and not active[-1]:
            return cable
    fault = "never recovers" if arrived else "does not conduct"
    raise SourceError(
        f"no spiral can be started, as the tissue {fault}; check its parameters, dx_cm and dt_ms"
    )
