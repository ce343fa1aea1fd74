"""What a film and an array of electrodes have in common as sources."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np
from msgspec.structs import replace

from sources.base import Notify, Source, SourceOptions, naming_errors
from sources.events import (
    TICK_S,
    Event,
    Frame,
    Gap,
    Note,
    ParameterChange,
    Quality,
    Samples,
    StreamInfo,
    Tick,
)
from sources.measured.footage import Block, Footage, Values
from sources.measured.sensor import Sensor
from sources.profiles import DEFAULT_PROFILE

_Contents = TypeVar("_Contents")

_STEP_S, _SLOW_STEP_S = 0.05, 0.1


class Pass(ABC):
    """One reading of the footage, from a start to the end."""

    sensor: Sensor

    @abstractmethod
    def take(self, values: Values) -> tuple[Values, Values]:
        """The next samples as the sites' traces and as the leads to show, a column for each."""

    def frame(self, t: float) -> Frame | None:
        return None


class MeasuredSource(Source, Generic[_Contents]):
    info: StreamInfo
    footage: Footage

    def __init__(
        self, name: str, contents: _Contents, options: SourceOptions, notify: Notify, where: str
    ) -> None:
        """`where` is the file, as errors name it."""
        self.name, self._where = name, where
        with naming_errors(where):
            self._look(contents, options, lambda text: notify(f"{name}: {text}"))
        self.info = replace(
            self.info,
            profile=options.profile or DEFAULT_PROFILE,
            kind="tissue",
            rate_hz=self.footage.rate_hz,
            end_s=self.footage.end_s,
            seekable=True,
        )

    @abstractmethod
    def _look(self, contents: _Contents, options: SourceOptions, notify: Notify) -> None:
        """Survey the start, and set `footage`, and in `info` the sites and the leads."""

    @abstractmethod
    def new_pass(self) -> Pass: ...

    def events(self, start_s: float = 0.0) -> Iterator[Event]:
        with naming_errors(self._where):
            yield from self._events(start_s)

    def _events(self, start_s: float) -> Iterator[Event]:
        footage, reading = self.footage, self.new_pass()
        rate_hz, sensor, validity = footage.rate_hz, reading.sensor, _Validity()
        step_s = _STEP_S if rate_hz * _STEP_S >= 1 else _SLOW_STEP_S
        yield replace(self.info, t=start_s)
        now_s, expected, reason = start_s, footage.sample_at(start_s), ""
        for item in footage.steps(step_s, start_s):
            if not isinstance(item, Block):
                if isinstance(item, Note | ParameterChange):
                    yield replace(item, t=now_s)
                elif isinstance(item, Gap):
                    reason = item.reason
                continue
            if item.first != expected:
                yield from sensor.beats(now_s, is_last=True)
                yield Gap(now_s, reason or "samples are missing")
            expected, first_s = item.end, item.first / rate_hz
            traces, leads = reading.take(item.values)
            sensor.add(traces, expected / rate_hz + footage.offset_s)
            yield Samples.of(first_s, rate_hz, *leads.T)
            yield from validity.changes(traces, first_s, rate_hz)
            edge_s = round(int(expected / rate_hz / step_s + 1e-6) * step_s, 6)
            on_edge = footage.sample_at(edge_s) == expected
            now_s = edge_s if on_edge else expected / rate_hz
            if frame := reading.frame(now_s):
                yield frame
            if on_edge and now_s % TICK_S == 0:
                yield from sensor.beats(now_s)
                yield from sensor.notes(now_s)
                yield Tick(now_s)
        yield from sensor.beats(now_s, is_last=True)


class _Validity:
    """A gap wherever every site turns invalid, and a state of the signal if that lasts."""

    def __init__(self) -> None:
        self._invalid_samples, self._is_reported = 0, False

    def changes(self, traces: Values, first_s: float, rate_hz: float) -> Iterator[Event]:
        invalid = np.asarray(np.isnan(traces).all(axis=1))
        if self._is_reported and not invalid.all():
            self._is_reported = False
            yield Quality(first_s, "good")
        began = invalid & ~np.append(self._invalid_samples > 0, invalid[:-1])
        if began.any():
            yield Gap(first_s + int(began.argmax()) / rate_hz, "no valid data")
        if invalid.all():
            self._invalid_samples += len(invalid)
        else:
            self._invalid_samples = int(invalid[::-1].argmin())
        if self._invalid_samples >= TICK_S * rate_hz and not self._is_reported:
            self._is_reported = True
            yield Quality(first_s + (len(invalid) - 1) / rate_hz, "invalid")
