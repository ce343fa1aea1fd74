"""Joins a scenario and `--set` into a simulation that is known to be stable and to fit."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from msgspec.structs import replace

from sources.base import SourceError
from sources.scenario import Scenario, suggest, validate
from sources.tissue.grid import Grid
from sources.tissue.model import Model, find_model
from sources.tissue.settings import SHORTEST_CYCLE_S, Settings
from sources.tissue.timeline import Ramp, Timeline

SAMPLE_MS = 2.0
"""The pseudo-ECG's sampling interval, which is a whole number of steps."""
PACING_CYCLE = "pacing_cycle_s"
"""The cycle of the first train of pulses, which changes like a parameter of the model."""

_MAX_BYTES = 2 << 30
_LARGEST_PARAMETER = 1e12
_TEXT_POINTS = ("core", "ecg_at")


@dataclass(frozen=True, kw_only=True)
class Plan:
    settings: Settings
    model: Model
    grid: Grid
    parameters: dict[str, float]
    """At time 0, the most interesting first."""
    start_parameters: dict[str, float]
    ramps: tuple[Ramp, ...]
    duration_s: float | None

    def check_stable(self, parameters: Mapping[str, float]) -> None:
        limits = {
            "diffusion on this grid": self.grid.longest_dt_ms,
            f"{self.model.title} with these parameters": self.model.longest_dt_ms(
                SimpleNamespace(**parameters)
            ),
        }
        for cause, limit in limits.items():
            if self.grid.dt_ms > limit * (1 + 1e-9):
                raise SourceError(
                    f"dt_ms = {self.grid.dt_ms:g} is unstable: {cause} needs dt_ms ≤ {limit:.3g}"
                )


def make_plan(scenario: Scenario, overrides: Mapping[str, Any]) -> Plan:
    overrides = dict(overrides)
    if "duration_s" in overrides:
        given = validate({"duration_s": overrides.pop("duration_s")}, Scenario, "--set")
        scenario = replace(scenario, duration_s=given.duration_s)
    table = {key: overrides.pop(key) for key in Settings.__struct_fields__ if key in overrides}
    for key in _TEXT_POINTS:
        if isinstance(table.get(key), str):
            table[key] = [part.strip() for part in table[key].strip("[]").split(",")]
    if keys := [key for key in overrides if key.startswith("camera.")]:
        own = scenario.source.get("camera")
        given_camera = {key.removeprefix("camera."): overrides.pop(key) for key in keys}
        table["camera"] = (own if isinstance(own, dict) else {}) | given_camera
    validate(table, Settings, "--set")
    settings = validate({**scenario.source, **table}, Settings, f"{scenario.name}: [source]")
    model = find_model(settings.model)
    own = check_parameters(model, settings.parameters, f"{scenario.name}: [source.parameters]")
    paced = {PACING_CYCLE: settings.pacing[0].cycle_s} if settings.pacing else {}
    pinned = check_parameters(model, overrides, "--set", paced)
    in_timeline = f"{scenario.name}: timeline"
    ramps = tuple(
        Ramp(key, step.at_s, step.over_s, value)
        for step in sorted(scenario.timeline, key=lambda step: step.at_s)
        for key, value in check_parameters(model, step.set, in_timeline, paced).items()
    )
    values = {**_parameter_set(model, settings.parameter_set), **own, **paced, **pinned}
    parameters = {key: float(values[key]) for key in (*(ramp.key for ramp in ramps), *values)}
    early = check_parameters(model, settings.start_parameters, f"{scenario.name}: start_parameters")
    plan = Plan(
        settings=settings,
        model=model,
        grid=_grid(settings, model),
        parameters=parameters,
        start_parameters=parameters | early,
        ramps=tuple(ramp for ramp in ramps if ramp.key not in pinned),
        duration_s=scenario.duration_s,
    )
    plan.check_stable(plan.start_parameters)
    plan.check_stable(parameters)
    timeline = Timeline(parameters, plan.ramps)
    for t in sorted({t for ramp in plan.ramps for t in (ramp.at_s, ramp.end_s)}):
        timeline.move_to(t)
        plan.check_stable(timeline.values)
    return plan


def check_parameters(
    model: Model, table: Mapping[str, Any], where: str, also_known: Iterable[str] = ()
) -> dict[str, float]:
    known = list(dict.fromkeys((*_parameter_set(model, None), *also_known)))
    checked = {}
    for key, given in table.items():
        if key == PACING_CYCLE and key not in known:
            raise SourceError(f"{where}: {key} is the cycle_s of a [[source.pacing]] table")
        if key not in known:
            others = (*Settings.__struct_fields__, "duration_s") if where == "--set" else ()
            hint = suggest(key, (*known, *others)) or f"; {model.title} has {', '.join(known)}"
            raise SourceError(f"{where}: unknown parameter '{key}'{hint}")
        try:
            value = float(given)
        except (TypeError, ValueError, OverflowError):
            raise SourceError(f"{where}: {key} should be a number, not {given!r}") from None
        may_be_zero = key in model.may_be_zero
        if not (
            1 / _LARGEST_PARAMETER <= value <= _LARGEST_PARAMETER or (may_be_zero and not value)
        ):
            lowest = "0 or more" if may_be_zero else "above 0"
            raise SourceError(f"{where}: {key} should be finite and {lowest}, not {given}")
        if key == PACING_CYCLE and value < SHORTEST_CYCLE_S:
            raise SourceError(f"{where}: {key} should be {SHORTEST_CYCLE_S} or more, not {given}")
        checked[key] = value
    return checked


def _parameter_set(model: Model, name: str | int | None) -> Mapping[str, float]:
    sets = model.parameter_sets
    if name is not None and str(name) not in sets:
        raise SourceError(f"{model.title} has no parameter_set '{name}'; use {', '.join(sets)}")
    return sets[next(iter(sets)) if name is None else str(name)]


def _grid(settings: Settings, model: Model) -> Grid:
    rows, columns = settings.rows or settings.size, settings.size
    # Beside the variables: a second voltage, the lead field, and room for making frames.
    needed = 4 * rows * (columns + 48) * (len(model.rest) + 10)
    if needed > _MAX_BYTES:
        raise SourceError(
            f"a {columns} × {rows} {model.title} sheet needs {needed / 2**30:.1f} GiB, "
            f"and the limit is {_MAX_BYTES >> 30} GiB; lower size"
        )
    dt_ms = settings.dt_ms or model.dt_ms
    steps = math.ceil(SAMPLE_MS / dt_ms - 1e-6)
    return Grid(
        shape=(rows, columns),
        dx_cm=settings.dx_cm or model.dx_cm,
        dt_ms=SAMPLE_MS / steps,
        diffusion=settings.diffusion or model.diffusion,
        nine_point=settings.stencil == 9,
        multirate=settings.multirate,
    )
