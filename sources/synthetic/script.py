"""The settings of a synthetic ECG, and how a scenario's timeline changes them."""

from __future__ import annotations

import bisect
import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from msgspec import Meta
from msgspec.structs import asdict, replace

from sources.base import SourceError
from sources.scenario import Scenario, Table, validate

Rhythm = Literal["sinus", "bigeminy", "af", "vt", "vf", "pause"]
Bpm = Annotated[float, Meta(ge=15, le=3000)]
Share = Annotated[float, Meta(ge=0, le=1)]
Millivolts = Annotated[float, Meta(ge=0, le=100)]

RATES = ("heart_rate_bpm", "af_rate_bpm", "vt_rate_bpm")
_FASTEST_BPM = 300.0
"""At a tempo of 1. Faster complexes would run into each other."""


class State(Table, frozen=True, kw_only=True):
    """The settings that a timeline may change."""

    rhythm: Rhythm = "sinus"
    heart_rate_bpm: Bpm = 70.0
    """The sinus rate."""
    af_rate_bpm: Bpm = 95.0
    vt_rate_bpm: Bpm = 180.0
    variability: Annotated[float, Meta(ge=0, le=0.2)] = 0.045
    """The standard deviation of sinus intervals at 70 a minute, as a share of their mean."""
    pvc_share: Share = 0.0
    pac_share: Share = 0.0
    gain: Annotated[float, Meta(ge=-100, le=100)] = 1.0
    noise_mv: Millivolts = 0.01
    wander_mv: Millivolts = 0.04
    hum_mv: Millivolts = 0.0


class Settings(State, frozen=True, kw_only=True):
    kind: Literal["synthetic"] = "synthetic"
    duration_s: Annotated[float, Meta(gt=0, le=1e9)] | None = None
    rate_hz: Annotated[float, Meta(ge=50, le=10_000)] = 250.0
    seed: Annotated[int, Meta(ge=0)] = 1
    hum_hz: Annotated[float, Meta(ge=1, le=1000)] = 50.0
    tempo: Annotated[float, Meta(ge=1, le=10)] = 1.0
    """How many times as fast as an adult human's the waves are. The rates stay as they are set."""
    particles: Annotated[int, Meta(ge=0, le=10**9)] = 0
    """Draw each wave from the birth-death process with this many particles; 0 for ψ itself."""


class Script:
    """The settings at every time. A step takes over from one that is still moving the same key."""

    def __init__(self, scenario: Scenario, overrides: Mapping[str, Any]) -> None:
        table = {"duration_s": scenario.duration_s, **scenario.source, **overrides}
        self.settings = validate(table, Settings, scenario.name)
        self._start = State(**{key: getattr(self.settings, key) for key in State.__struct_fields__})
        self._check_rates(self._start, scenario.name)
        self._moves: dict[str, list[tuple[float, float, Any, Any]]] = {}
        for step in sorted(scenario.timeline, key=lambda step: step.at_s):
            where = f"{scenario.name}: the step at {step.at_s:g} s"
            if fixed := step.set.keys() & asdict(self.settings).keys() - asdict(self._start).keys():
                raise SourceError(f"{where}: {min(fixed)} cannot change; set it under [source]")
            target = validate(step.set, State, where)
            self._check_rates(target, where)
            for key in step.set:
                over_s = 0.0 if key == "rhythm" else step.over_s
                move = (step.at_s, over_s, self._value(key, step.at_s), getattr(target, key))
                self._moves.setdefault(key, []).append(move)

    def _check_rates(self, state: State, where: str) -> None:
        fastest_bpm = _FASTEST_BPM * self.settings.tempo
        for key in RATES:
            if getattr(state, key) > fastest_bpm:
                raise SourceError(
                    f"{where}: {key} may be at most {fastest_bpm:g}; for an animal, set tempo"
                )

    def at(self, t: float) -> State:
        if not self._moves:
            return self._start
        return replace(self._start, **{key: self._value(key, t) for key in self._moves})

    def changes(self, key: str, from_s: float, to_s: float) -> bool:
        moves = self._moves.get(key, ())
        return any(at_s <= to_s and from_s < at_s + over_s for at_s, over_s, _, _ in moves)

    def episodes(self) -> list[tuple[Rhythm, float, float]]:
        """Each rhythm with its start and end; the last never ends."""
        rhythms = {0.0: self._start.rhythm} | {m[0]: m[3] for m in self._moves.get("rhythm", ())}
        starts: list[float] = []
        for t, rhythm in rhythms.items():
            if not starts or rhythm != rhythms[starts[-1]]:
                starts.append(t)
        ends = [*starts[1:], math.inf]
        return [(rhythms[t], t, end) for t, end in zip(starts, ends, strict=True)]

    def _value(self, key: str, t: float) -> Any:
        moves = self._moves.get(key, [])
        if not (begun := bisect.bisect_right(moves, t, key=lambda move: move[0])):
            return getattr(self._start, key)
        at_s, over_s, old, new = moves[begun - 1]
        return new if t >= at_s + over_s else old + (new - old) * (t - at_s) / over_s
