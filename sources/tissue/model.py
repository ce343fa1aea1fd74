"""What an ionic model provides, and how one is found by name."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from sources.base import SourceError
from sources.scenario import suggest
from sources.tissue import models
from sources.tissue.equations import Value

Update = Callable[[Any, Any, float], dict[str, Value]]
"""From the state and parameters (as attributes) and a step in ms, the variables that change."""


@dataclass(frozen=True, kw_only=True)
class Model:
    title: str
    rest: Mapping[str, float]
    """Every variable at rest. The first is the voltage."""
    parameter_sets: Mapping[str, Mapping[str, float]]
    """The first set is the default, and its first parameter the one that people vary."""
    may_be_zero: frozenset[str] = frozenset()
    """All other parameters must be above zero."""
    step: Update
    slow_step: Update | None = None
    """Moves the variables that need an update only every `slow_dt_ms`, but not the voltage."""
    slow_dt_ms: float = 0.0
    longest_dt_ms: Callable[[Any], float]
    """From the parameters, the longest step at which the cell's own equations are stable."""
    peak: float
    """The voltage at the top of an action potential."""
    threshold: float
    """A site is active while its voltage is above this."""
    dt_ms: float
    dx_cm: float
    diffusion: float
    """In cm²/ms. With `dt_ms` and `dx_cm`, the default for a sheet."""

    @property
    def resting_voltage(self) -> float:
        return next(iter(self.rest.values()))


def model_names() -> list[str]:
    return sorted(each.name.replace("_", "-") for each in pkgutil.iter_modules(models.__path__))


def find_model(name: str) -> Model:
    if name not in (names := model_names()):
        hint = suggest(name, names) or f"; the models are {', '.join(names)}"
        raise SourceError(f"unknown model '{name}'{hint}")
    model: Model = importlib.import_module(f"{models.__name__}.{name.replace('-', '_')}").MODEL
    return model
