"""A plain float64 solver to check the kernels against, and helpers for tissue tests."""

from types import SimpleNamespace

import numpy as np

from sources import SourceOptions
from sources.scenario import Scenario, validate
from sources.tissue.grid import Grid
from sources.tissue.model import Model
from sources.tissue.source import TissueSource

SMALL_SHEET = {
    "kind": "tissue",
    "parameter_set": 4,
    "size": 96,
    "dx_cm": 0.08,
    "dt_ms": 0.25,
    "stencil": 9,
    "probes": 3,
    "parameters": {"tau_d": 0.39, "rational_tanh": 1},
}


def small_scenario(duration_s, timeline, **source):
    table = {"name": "t", "duration_s": duration_s, "timeline": timeline}
    return validate({**table, "source": SMALL_SHEET | source}, Scenario, "test")


def small_source(duration_s=1.0, timeline=(), overrides=None, notify=print, **source):
    scenario = small_scenario(duration_s, timeline, **source)
    return TissueSource(scenario, SourceOptions(parameters=overrides or {}), notify)


def of_type(events, kind):
    return [event for event in events if type(event) is kind]


def own_model(step, **variables):
    return Model(
        title="own",
        rest={"v": 0.0, **variables},
        parameter_sets={"only": {}},
        step=step,
        longest_dt_ms=lambda p: 1.0,
        peak=1.0,
        threshold=0.5,
        dt_ms=0.1,
        dx_cm=0.1,
        diffusion=0.02,
    )


def default_parameters(model):
    return dict(next(iter(model.parameter_sets.values())))


def default_grid(model, shape, **changes):
    defaults = {"dx_cm": model.dx_cm, "dt_ms": model.dt_ms, "diffusion": model.diffusion}
    return Grid(shape=shape, **defaults | changes)


def laplacian(v, grid, muscle):
    padded, alive = np.pad(v, 1, mode="edge"), np.pad(muscle, 1, mode="edge")
    rows, columns = v.shape

    def differences(*offsets):
        windows = [np.s_[1 + y : 1 + y + rows, 1 + x : 1 + x + columns] for y, x in offsets]
        return sum((padded[window] - v) * (alive[window] == muscle) for window in windows)

    straight = differences((0, 1), (0, -1), (1, 0), (-1, 0))
    if not grid.nine_point:
        return straight / grid.dx_cm**2
    return (2 * straight + differences((1, 1), (1, -1), (-1, 1), (-1, -1))) / 3 / grid.dx_cm**2


def solve(model, parameters, grid, voltage, steps, muscle=None):
    """The voltages after each step: numpy's own functions, no tables and one time step for all."""
    muscle = np.ones(grid.shape, bool) if muscle is None else muscle
    state = {name: np.full(grid.shape, value) for name, value in model.rest.items()}
    name, p = next(iter(state)), SimpleNamespace(**parameters)
    state[name] = voltage.astype(float)
    history = []
    for _ in range(steps):
        inflow = grid.dt_ms * grid.diffusion * laplacian(state[name], grid, muscle)
        for update in filter(None, (model.slow_step, model.step)):
            state |= update(SimpleNamespace(**state), p, grid.dt_ms)
        state[name] = state[name] + inflow
        history.append(state[name])
    return np.array(history)
