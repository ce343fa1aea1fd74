"""Streams for the contract checks, taped as a detector at the end of the default set hears them."""

from __future__ import annotations

import functools
import random
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from detectors.base import HOOKS, Detector
from detectors.registry import DEFAULT, find_detectors
from monitor.engine import Engine
from sources.events import TICK_S, Beat, Event, Gap, Lead, Samples, StreamInfo, Therapy, Tick
from sources.registry import open_source
from sources.sensing import sense
from sources.streams import stop_at, tick_in_pauses

Call = tuple[float, Any]
"""The stream time, and the event or reading that a hook is given then."""

_DAMAGED_S = 150.0
_HOLES_S = ((0.0, 1.2), (8.2, 8.9), (14.0, 24.0), (60.0, 135.0))
_TISSUE_S, _TISSUE_SITES = 30.0, 16


class Tape(NamedTuple):
    info: StreamInfo
    calls: list[Call]

    def shifted(self, by_s: float) -> Iterator[Call]:
        for now, item in self.calls:
            if isinstance(item, Beat):
                item = replace(item, detected_at=item.known_at + by_s)
            yield now + by_s, replace(item, t=item.t + by_s)

    @property
    def length_s(self) -> float:
        return (self.calls[-1][0] // TICK_S + 1) * TICK_S


@functools.cache
def clean_tapes() -> tuple[Tape, ...]:
    """An ECG with many rhythms, its beats alone, and a tissue. Every beat has an interval."""
    return tuple(
        _record(each for each in stream if not isinstance(each, Beat) or each.interval)
        for stream in _streams()
    )


@functools.cache
def damaged_tapes() -> tuple[Tape, ...]:
    """The start of the same three, with holes, invalid samples, a flat line and a lead off."""
    ecg, beats, tissue = (list(stop_at(stream, _DAMAGED_S)) for stream in _streams())
    return _record(sense(_damage_ecg(ecg))), _record(_cut_holes(beats)), _record(_cut_holes(tissue))


@functools.cache
def _streams() -> tuple[list[Event], ...]:
    ecg = list(open_source("arrhythmias").events())
    beats: list[Event] = [StreamInfo(0.0, "beats")]
    beats += [each for each in ecg if isinstance(each, Beat)]
    return ecg, list(tick_in_pauses(beats)), _tissue()


def _tissue() -> list[Event]:
    """Sites that beat regularly, then irregularly, and are paced and shocked."""
    rng = random.Random(0)
    events: list[Event] = [Therapy(22.0, "atp"), Therapy(26.0, "shock")]
    events += [Tick(n * TICK_S) for n in range(1, round(_TISSUE_S / TICK_S) + 1)]
    for site in range(_TISSUE_SITES):
        t, interval = 0.01 * site, None
        while t < _TISSUE_S - 0.5:
            apd = 0.7 * (interval or 0.2)
            events.append(Beat(t, interval, site, apd, detected_at=t + apd))
            interval = 0.2 + rng.uniform(-1, 1) * (0.002 if t < _TISSUE_S / 2 else 0.06)
            t += interval
    info = StreamInfo(0.0, "tissue", sites=_TISSUE_SITES, treatable=True)
    return [info, *sorted(events, key=lambda each: each.known_at)]


def _damage_ecg(events: list[Event]) -> Iterator[Event]:
    chunks = [each for each in events if isinstance(each, Samples)]
    rate_hz, values = chunks[0].rate_hz, np.concatenate([each.values for each in chunks])
    t = np.arange(len(values)) / rate_hz
    values[(t < 0.3) | ((t >= 30) & (t < 36)) | ((t >= 40) & (t < 40.02))] = np.nan
    values[(t >= 45) & (t < 52)] = 0.0
    yield from (events[0], Lead(30.0, False), Lead(36.0, True))
    edges = [0.0, *(edge for hole in _HOLES_S[1:] for edge in hole), _DAMAGED_S]
    for start_s, end_s in zip(edges[::2], edges[1::2], strict=True):
        yield Samples.of(start_s, rate_hz, values[(t >= start_s) & (t < end_s)])


def _cut_holes(events: list[Event]) -> Iterator[Event]:
    yield events[0]
    holes, resumed = list(_HOLES_S), set[int]()
    for event in events[1:]:
        if holes and event.known_at >= holes[0][1]:
            yield Gap(holes.pop(0)[0], "a hole")
            resumed.clear()
        if holes and event.known_at >= holes[0][0]:
            continue
        if isinstance(event, Beat) and event.site not in resumed:
            resumed.add(event.site)
            event = replace(event, interval=None)
        yield event


class _Recorder(Detector):
    def start(self) -> None:
        self.calls: list[Call] = []
        for hook in HOOKS.values():
            setattr(self, hook, lambda item: self.calls.append((self.now, item)))


def _record(events: Iterable[Event]) -> Tape:
    kinds = [*(kind for name in DEFAULT for kind in find_detectors(name)), _Recorder]
    engine = Engine([(kind, {}) for kind in kinds])
    for event in events:
        engine.process(event)
    recorder = engine.detectors[-1]
    assert isinstance(recorder, _Recorder)
    return Tape(recorder.stream, recorder.calls)
