"""The streams that the contract is checked on, with the default detectors' readings in them."""

from __future__ import annotations

import functools
import random
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from detectors.outputs import Reading
from monitor.engine import Engine
from monitor.plan import DetectorPlan
from sources.events import TICK_S, Beat, Event, Gap, Lead, Samples, StreamInfo, Therapy, Tick
from sources.registry import open_source
from sources.sensing import sense
from sources.streams import stop_at, tick_in_pauses

_DAMAGED_S = 150.0
_HOLES_S = ((0.0, 1.2), (8.2, 8.9), (14.0, 24.0), (60.0, 135.0))
_TISSUE_S, _TISSUE_SITES = 30.0, 16


class StoredStream(NamedTuple):
    info: StreamInfo
    items: list[Event | Reading]
    length_s: float

    def shifted(self, by_s: float) -> Iterator[Event | Reading]:
        for item in self.items:
            if isinstance(item, Beat):
                item = replace(item, detected_at=item.known_at + by_s)
            yield replace(item, t=item.t + by_s)


@functools.cache
def stream_pairs() -> dict[str, tuple[StoredStream, StoredStream]]:
    """Three kinds of stream, each clean and damaged.

    In a clean one every beat has an interval. A damaged one has holes and, in an ECG, invalid
    samples, a flat line and a lead off.
    """
    ecg = list(open_source("arrhythmias").events())
    beats = list(tick_in_pauses([StreamInfo(0.0), *(e for e in ecg if isinstance(e, Beat))]))
    return {
        name: (
            _store(each for each in events if not isinstance(each, Beat) or each.interval),
            _store(damage(list(stop_at(events, _DAMAGED_S)))),
        )
        for name, events, damage in (
            ("an ECG", ecg, lambda events: sense(_damage_ecg(events))),
            ("intervals", beats, _cut_holes),
            ("tissue", _tissue(), _cut_holes),
        )
    }


def _store(events: Iterable[Event]) -> StoredStream:
    """Each event goes after its readings, as the last detector of a chain hears them."""
    engine = Engine(DetectorPlan().chain())
    items: list[Event | Reading] = []
    for event in events:
        items += [each for each in engine.process(event) if isinstance(each, Reading)]
        if not isinstance(event, StreamInfo):
            items.append(event)
    return StoredStream(engine.info, items, (engine.now // TICK_S + 1) * TICK_S)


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
