"""Merges what is sensed in a waveform with the stream's other events, in order of time."""

from __future__ import annotations

import bisect
import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any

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
from sources.sensing.finder import BeatFinder, Detection, Noise, Signal, find_method

if TYPE_CHECKING:
    from sources.sensing.quality import QualityMeter

_SLICE_SAMPLES = 1 << 15
_FLOAT = np.dtype(np.float32)
_INVALID = np.float32(np.nan).tobytes()
_ROUNDING_SAMPLES = 1e-3
_NEAR_TICK_S, _FAR_TICK_S = 0.002, TICK_S - 0.002  # beyond rounding, at any rate
_BRIDGED_HOLE_S = 2.0
_GAP_SPACING_S = 0.1

# Events of the same instant go in this order. The first four need only the samples before it.
_BEAT, _NOISE, _QUALITY, _TICK, _HELD, _LOST, _BACK = range(7)
_Timed = tuple[float, int, Any]
"""When it became known, its rank above, and an event or the makings of one."""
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
        if isinstance(event, Samples):
            sensor = sensor or _Sensor(StreamInfo(event.t, "ecg"), new_finder)
            values = sensor.table(event)
            if len(values) and not sensor.is_continued_by(event):
                yield from sensor.start_run(event)
            yield event
            # In slices, so that a long chunk's first events need not wait for its last.
            while len(values) > _SLICE_SAMPLES:
                yield from sensor.scan(values[:_SLICE_SAMPLES])
                values = values[_SLICE_SAMPLES:]
            if len(values):
                yield from sensor.scan(values)
        elif isinstance(event, StreamInfo):
            if sensor:
                yield from sensor.finish()
            sensor = _Sensor(event, new_finder)
            yield sensor.info
        else:
            sensor = sensor or _Sensor(StreamInfo(event.t, "ecg"), new_finder)
            if event.known_at > sensor.now:
                sensor.hold(event)
            else:
                yield sensor.admit(event)
    if sensor:
        yield from sensor.finish()


class _Sensor:
    """One stream's state. Times come from the count of samples in the current unbroken run."""

    def __init__(self, info: StreamInfo, new_finder: Callable[[Signal], BeatFinder] | None) -> None:
        self.info, self.now = info, info.t
        self._new_finder, self._leads = new_finder, info.ecg_leads
        self._pick = itemgetter(*self._leads)
        self._is_patient = new_finder is not None or not info.is_tissue
        self._finder: BeatFinder | None = None
        self._meter: QualityMeter | None = None
        self._rate_hz = 0.0
        self._origin_s, self._count = info.t, 0
        self._finder_base = self._meter_base = 0
        self._next_tick_s = 0.0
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

    def finish(self) -> list[Event]:
        """What is still held, without ticks."""
        self._next_tick_s = math.inf
        return self._merge((), [], math.inf)

    def admit(self, event: Event) -> Event:
        """Pass on an event that came from the source, seeing that no interval spans a gap."""
        if isinstance(event, Gap):
            self._last_gap_s, self._broken_at_s = event.t, max(self._broken_at_s, event.t)
        elif isinstance(event, Beat) and self._is_patient and event.interval:
            spans_gap = event.t - event.interval <= self._broken_at_s
            return replace(event, interval=None) if spans_gap else event
        return event

    def is_continued_by(self, chunk: Samples) -> bool:
        drift = (chunk.t - self._origin_s) * self._rate_hz - self._count
        return self._count > 0 and chunk.rate_hz == self._rate_hz and not abs(drift) >= 0.5

    def table(self, chunk: Samples) -> NDArray[np.float32]:
        """Samples × ECG leads. A lead that the chunk lacks is invalid."""
        data, count = chunk.data, len(chunk.data) // 4
        if len(self._leads) > 1:
            sent = [data, *chunk.others]
            while len(sent) <= self._leads[-1]:
                sent.append(_INVALID * count)
            data = b"".join(self._pick(sent))
        return np.ndarray((count, len(self._leads)), _FLOAT, data, 0, (4, 4 * count))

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

    def start_run(self, chunk: Samples) -> Iterator[Event]:
        found: Sequence[Detection | Noise] = ()
        missing = 0
        if self._count:
            hole_s = chunk.t - self.now
            explained = any(isinstance(e, Gap) and t <= chunk.t for t, _, e in self._held)
            if not explained and self._last_gap_s < self.now - 0.5 / self._rate_hz:
                self._last_gap_s = self.now
                yield Gap(self.now, f"{max(hole_s, 0):.3g} s of samples are missing")
            self._broken_at_s = max(self._broken_at_s, self.now)
            # The finder keeps what it has learnt of the patient, and reports what was pending.
            missing = max(0, int(min(hole_s, _BRIDGED_HOLE_S) * self._rate_hz))
            if self._finder:
                found = self._finder.feed(self.table(Samples.of(0, 1, np.full(missing, np.nan))))
        # A hole has no ticks.
        next_tick_s, self._next_tick_s = self._next_tick_s, math.inf
        yield from self._merge(found, [], chunk.t)
        if self._count:
            self._finder_base += self._count + missing
            self._meter_base += self._count
            self._broken_at_s = max(self._broken_at_s, chunk.t - 0.5 / chunk.rate_hz)
        if chunk.rate_hz != self._rate_hz:
            self._set_rate(chunk.rate_hz)
        self._origin_s, self._count, self.now = chunk.t, 0, max(self.now, chunk.t)
        self._next_tick_s = max(next_tick_s, (math.floor(chunk.t / TICK_S) + 1) * TICK_S)

    def _time_of(self, count: int) -> float:
        """When `count` samples of the run are in; a rounding error away from a tick is on it."""
        t = self._origin_s + count / self._rate_hz
        if _NEAR_TICK_S < t % TICK_S < _FAR_TICK_S:
            return t
        tick_s = round(t / TICK_S) * TICK_S
        return tick_s if abs(t - tick_s) * self._rate_hz < _ROUNDING_SAMPLES else t

    def scan(self, values: NDArray[np.float32]) -> list[Event]:
        """Take the run's next samples, and give the events that are known by their end."""
        found = self._finder.feed(values) if self._finder else ()
        others: list[_Timed] = []
        if self._meter:
            for count, state in self._meter.feed(values):
                rank = _LOST if state == "lost" else _BACK if state == "back" else _QUALITY
                others.append((self._time_of(count - self._meter_base), rank, state))
        self._count += len(values)
        self.now = now = self._time_of(self._count)
        events = self._merge(found, others, now) if found or others or self._held else []
        while self._next_tick_s <= now:
            events.append(Tick(self._next_tick_s))
            self._next_tick_s += TICK_S
        return events

    def _merge(
        self, found: Sequence[Detection | Noise], others: list[_Timed], until_s: float
    ) -> list[Event]:
        """The finder's results, the others, what was held until then, and the ticks among them."""
        while self._held and self._held[0][0] <= until_s:
            t, _, event = heapq.heappop(self._held)
            others.append((t, _HELD, event))
        waiting = deque(sorted(others, key=_ORDER) if others else ())
        events: list[Event] = []
        for result in found:
            if len(result) == 2:
                t = self._time_of(result.samples - self._finder_base)
                state = "noise" if result.present else "good"
                bisect.insort(waiting, (t, _NOISE, state), key=_ORDER)
                continue
            position, count, label = result
            detected_at = self._time_of(count - self._finder_base)
            while waiting and waiting[0][0] < detected_at:
                self._add_other(events, *waiting.popleft())
            while self._next_tick_s < detected_at:
                events.append(Tick(self._next_tick_s))
                self._next_tick_s += TICK_S
            t = self._origin_s + (position - self._finder_base) / self._rate_hz
            previous_s, self._last_beat_s = self._last_beat_s, t
            interval = t - previous_s if self._broken_at_s < previous_s < t else None
            if label == "paced":
                events.append(Beat(t, interval, 0, None, "other", detected_at, paced=True))
            else:
                events.append(Beat(t, interval, 0, None, label, detected_at))
        for other in waiting:
            self._add_other(events, *other)
        return events

    def _add_other(self, events: list[Event], t: float, rank: int, item: Any) -> None:
        while (self._next_tick_s, _TICK) < (t, rank):
            events.append(Tick(self._next_tick_s))
            self._next_tick_s += TICK_S
        if rank == _HELD:
            events.append(self.admit(item))
        elif rank == _BACK:
            self._broken_at_s = t - 0.5 / self._rate_hz
        elif rank == _LOST:
            self._broken_at_s = math.inf
            if t - self._last_gap_s >= _GAP_SPACING_S:
                self._last_gap_s = t
                events.append(Gap(t, "invalid samples"))
        else:
            self._faults[rank] = item
            state = next((s for s in self._faults.values() if s != "good"), item)
            if state != self._quality:
                self._quality = state
                events.append(Quality(t, state))
