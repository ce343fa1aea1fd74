"""Merges what is sensed in a waveform with the stream's other events, in order of time."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from sources.events import (
    TICK_S,
    Beat,
    Event,
    Gap,
    Quality,
    QualityState,
    Samples,
    StreamInfo,
    Tick,
)
from sources.sensing.finder import BeatFinder, Signal, find_method

if TYPE_CHECKING:
    from sources.sensing.quality import QualityMeter

_SLICE_SAMPLES = 1 << 15
_ROUNDING_SAMPLES = 1e-3
_BRIDGED_HOLE_S = 2.0
_GAP_SPACING_S = 0.1

# Events of the same instant go in this order. The first four need only the samples before it.
_BEAT, _NOISE, _QUALITY, _TICK, _HELD, _LOST, _BACK = range(7)
_Timed = tuple[float, int, Event]
_ORDER = itemgetter(0, 1)


def sense(
    events: Iterable[Event], method: str | None = None, *, find_beats: bool = True
) -> Iterator[Event]:
    """Add beats, ticks, gaps and changes of quality to a stream of samples.

    The result does not depend on how the samples are chunked. Any other event is held until the
    samples reach its time.

    Parameters
    ----------
    events
        A `StreamInfo`, then `Samples` in any unit and chunks of any length. Its `ecg_leads` are
        sensed together, at the tempo of its `profile`.
    method
        `qrs`, the default, or `icd` for a defibrillator's sense amplifier.
    find_beats
        False if the beats are already among the events.

    Examples
    --------
    >>> import numpy as np
    >>> spikes = np.exp(-0.5 * ((np.arange(2500) % 250 - 125) / 2.5) ** 2)  # One a second.
    >>> events = sense([StreamInfo(0.0, "ecg", rate_hz=250), Samples.of(0.0, 250, spikes)])
    >>> {round(e.interval, 2) for e in events if isinstance(e, Beat) and e.interval}
    {1.0}
    """
    new_finder = find_method(method)
    return _sense(events, new_finder if find_beats else None)


def _sense(
    events: Iterable[Event], new_finder: Callable[[Signal], BeatFinder] | None
) -> Iterator[Event]:
    sensor = None
    for event in events:
        if isinstance(event, StreamInfo):
            if sensor:
                yield from sensor.release(math.inf)
            sensor = _Sensor(event, new_finder)
            yield sensor.info
            continue
        sensor = sensor or _Sensor(StreamInfo(event.t, "ecg"), new_finder)
        if isinstance(event, Samples):
            yield from sensor.take(event)
        elif event.known_at > sensor.now:
            sensor.hold(event)
        else:
            yield sensor.admit(event)
    if sensor:
        yield from sensor.release(math.inf)


class _Sensor:
    """One stream's state. Times come from the count of samples in the current unbroken run."""

    def __init__(self, info: StreamInfo, new_finder: Callable[[Signal], BeatFinder] | None) -> None:
        self.info, self.now = info, info.t
        self._new_finder, self._leads = new_finder, info.ecg_leads
        self._is_patient = new_finder is not None or not info.is_tissue
        self._finder: BeatFinder | None = None
        self._meter: QualityMeter | None = None
        self._rate_hz = 0.0
        self._origin_s, self._count = info.t, 0
        self._finder_base = self._meter_base = 0
        self._next_tick = 0
        # The meter's verdict is the more specific, so it goes first.
        self._faults: dict[int, QualityState] = {_QUALITY: "good", _NOISE: "good"}
        self._quality: QualityState = "good"
        self._held: list[tuple[float, int, Event]] = []
        self._arrivals = itertools.count()
        self._last_beat_s = self._last_gap_s = self._broken_at_s = -math.inf
        if new_finder and info.rate_hz:
            self._set_rate(info.rate_hz)
        if self._finder:
            self.info = replace(info, resolution_s=self._finder.resolution_s)

    def hold(self, event: Event) -> None:
        heapq.heappush(self._held, (event.known_at, next(self._arrivals), event))

    def release(self, until_s: float) -> Iterator[Event]:
        return self._merge([], until_s)

    def admit(self, event: Event) -> Event:
        """Pass on an event that came from the source, seeing that no interval spans a gap."""
        if isinstance(event, Gap):
            self._last_gap_s, self._broken_at_s = event.t, max(self._broken_at_s, event.t)
        elif isinstance(event, Beat) and self._is_patient and event.interval:
            spans_gap = event.t - event.interval <= self._broken_at_s
            return replace(event, interval=None) if spans_gap else event
        return event

    def take(self, chunk: Samples) -> Iterator[Event]:
        values = self._table(chunk)
        drift = (chunk.t - self._origin_s) * self._rate_hz - self._count
        if len(values) and (not self._count or chunk.rate_hz != self._rate_hz or abs(drift) >= 0.5):
            yield from self._start_run(chunk)
        yield chunk
        for start in range(0, len(values), _SLICE_SAMPLES):
            found = self._scan(values[start : start + _SLICE_SAMPLES])
            if found or self._held:
                yield from self._merge(found, self.now)

    def _table(self, chunk: Samples) -> NDArray[np.float32]:
        """Samples × ECG leads. A lead that the chunk lacks is invalid."""
        if len(self._leads) == 1:
            return chunk.values.reshape(-1, 1)
        table = np.empty((len(chunk.data) // 4, len(self._leads)), np.float32)
        for column, lead in enumerate(self._leads):
            table[:, column] = chunk.lead(lead) if lead <= len(chunk.others) else np.nan
        # The kernels are compiled for read-only samples.
        table.flags.writeable = False
        return table

    def _set_rate(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._finder_base = self._meter_base = 0
        self._broken_at_s = min(self._broken_at_s, self.now)
        signal = Signal(rate_hz, len(self._leads), self.info.subject.tempo, self.info.millivolt)
        if self._new_finder:
            self._finder, self._faults[_NOISE] = self._new_finder(signal), "good"
        if self._is_patient:
            from sources.sensing.quality import QualityMeter

            self._meter = QualityMeter(signal, self._faults[_QUALITY])

    def _start_run(self, chunk: Samples) -> Iterator[Event]:
        found: list[_Timed] = []
        if self._count:
            hole_s = chunk.t - self.now
            explained = any(isinstance(e, Gap) and t <= chunk.t for t, _, e in self._held)
            if not explained and self._last_gap_s < self.now - 0.5 / self._rate_hz:
                self._last_gap_s = self.now
                yield Gap(self.now, f"{max(hole_s, 0):.3g} s of samples are missing")
            self._broken_at_s = max(self._broken_at_s, self.now)
            # The finder keeps what it has learnt of the patient, and reports what was pending.
            missing = max(0, int(min(hole_s, _BRIDGED_HOLE_S) * self._rate_hz))
            found = self._find_beats(self._table(Samples.of(0, 1, np.full(missing, np.nan))))
            self._finder_base += self._count + missing
            self._meter_base += self._count
        yield from self._merge(found, chunk.t)
        if self._count:
            self._broken_at_s = max(self._broken_at_s, chunk.t - 0.5 / chunk.rate_hz)
        if chunk.rate_hz != self._rate_hz:
            self._set_rate(chunk.rate_hz)
        self._origin_s, self._count, self.now = chunk.t, 0, max(self.now, chunk.t)
        self._next_tick = max(self._next_tick, math.floor(chunk.t / TICK_S) + 1)

    def _time_of(self, count: int) -> float:
        """When `count` samples of the run are in; a rounding error away from a tick is on it."""
        t = self._origin_s + count / self._rate_hz
        tick_s = round(t / TICK_S) * TICK_S
        return tick_s if abs(t - tick_s) * self._rate_hz < _ROUNDING_SAMPLES else t

    def _find_beats(self, values: NDArray[np.float32]) -> list[_Timed]:
        found: list[_Timed] = []
        if self._finder:
            for result in self._finder.feed(values):
                if len(result) == 2:
                    t = self._time_of(result.samples - self._finder_base)
                    found.append((t, _NOISE, Quality(t, "noise" if result.present else "good")))
                    continue
                position, count, label = result
                t = self._origin_s + (position - self._finder_base) / self._rate_hz
                detected_at = self._time_of(count - self._finder_base)
                if label == "paced":
                    beat = Beat(t, None, 0, None, "other", detected_at, paced=True)
                else:
                    beat = Beat(t, None, 0, None, label, detected_at)
                found.append((detected_at, _BEAT, beat))
        return found

    def _scan(self, values: NDArray[np.float32]) -> list[_Timed]:
        found = self._find_beats(values)
        if self._meter:
            for count, state in self._meter.feed(values):
                t = self._time_of(count - self._meter_base)
                if state in ("lost", "back"):
                    rank = _LOST if state == "lost" else _BACK
                    found.append((t, rank, Gap(t, "invalid samples")))
                else:
                    found.append((t, _QUALITY, Quality(t, state)))
        self._count += len(values)
        self.now = self._time_of(self._count)
        while (t := self._next_tick * TICK_S) <= self.now:
            found.append((t, _TICK, Tick(t)))
            self._next_tick += 1
        return found

    def _merge(self, found: list[_Timed], until_s: float) -> Iterator[Event]:
        while self._held and self._held[0][0] <= until_s:
            t, _, event = heapq.heappop(self._held)
            found.append((t, _HELD, event))
        found.sort(key=_ORDER)
        for t, rank, event in found:
            if rank == _TICK:
                yield event
            elif rank == _BEAT:
                previous_s, self._last_beat_s = self._last_beat_s, event.t
                if self._broken_at_s < previous_s < event.t:
                    event = replace(event, interval=event.t - previous_s)
                yield event
            elif rank == _HELD:
                yield self.admit(event)
            elif isinstance(event, Quality):
                self._faults[rank] = event.state
                state = next((s for s in self._faults.values() if s != "good"), event.state)
                if state != self._quality:
                    self._quality = state
                    yield Quality(t, state)
            elif rank == _BACK:
                self._broken_at_s = t - 0.5 / self._rate_hz
            else:
                self._broken_at_s = math.inf
                if t - self._last_gap_s >= _GAP_SPACING_S:
                    self._last_gap_s = t
                    yield event
