"""The note that names a profile, for a stream that was given none and plainly needs one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np

from sources.base import Source
from sources.events import Beat, Command, Event, Note, Samples, StreamInfo, Tick
from sources.profiles import DEFAULT_PROFILE
from sources.species import signs
from sources.streams import PROFILE_TOPIC, Profiled, SampleQueue

_WINDOW_S, _WINDOWS, _AGREEING = 4.0, 6, 2
_INTERVALS, _LONGEST_S = 128, 60.0


def profile_note(t: float, name: str, why: str) -> Note:
    text = f"{why}, so this looks like a {name}'s heart; try --profile {name}"
    return Note(t, text, PROFILE_TOPIC)


def with_hint(source: Source) -> Source:
    """The source, with at most one more event. One that was given a profile is left as it is."""
    return source if isinstance(source, Profiled) else _Hinted(source)


class _Hinted(Source):
    """Only a stream's beginning is judged: a rate that comes later is an arrhythmia."""

    def __init__(self, source: Source) -> None:
        # A program's own source need not have a name.
        self.name, self._source = getattr(source, "name", ""), source

    def events(self, start_s: float = 0.0) -> Iterator[Event]:
        return _hint(iter(self._source.events(start_s)))

    def command(self, command: Command) -> None:
        self._source.command(command)


def _hint(events: Iterator[Event]) -> Iterator[Event]:
    if (info := next(events, None)) is None:
        return
    yield info
    if isinstance(info, StreamInfo) and _is_open_to_doubt(info):
        if info.leads and (name := signs.species_named(info.leads[0])):
            yield profile_note(info.t, name, "the channel's name gives a species")
        else:
            yield from (_judge_ecg if info.has_ecg else _judge_intervals)(events, info.t)
    yield from events


def _is_open_to_doubt(info: StreamInfo) -> bool:
    """Simulated tissue is as fast as any animal, and a recording holds its own note."""
    is_other = info.is_tissue or info.treatable or info.has_sites or info.replayed
    return info.profile == DEFAULT_PROFILE and not is_other


def _ends_doubt(event: Event) -> bool:
    return type(event) is StreamInfo or (type(event) is Note and event.topic == PROFILE_TOPIC)


def _judge_ecg(events: Iterator[Event], start_s: float) -> Iterator[Event]:
    """Pass events on until it is decided. The beats are no guide: a person's sensing found them."""
    queue, votes = SampleQueue(), Counter[str]()
    due_s, end_s = start_s + _WINDOW_S, start_s + _WINDOWS * _WINDOW_S
    for event in events:
        yield event
        if type(event) is Samples:
            if event.t < end_s + 1:
                queue.push(event)
        elif type(event) is Tick and event.t >= due_s:
            due_s, runs = event.t + _WINDOW_S, queue.pop_until(event.t)
            if len(runs) == 1 and (name := signs.species_of_ecg(runs[0].values, runs[0].rate_hz)):
                votes[name] += 1
                if votes[name] == _AGREEING:
                    yield profile_note(event.t, name, "its complexes are very narrow and fast")
                    return
            if event.t >= end_s:
                return
        elif _ends_doubt(event):
            return


def _judge_intervals(events: Iterator[Event], start_s: float) -> Iterator[Event]:
    intervals_s = []
    for event in events:
        yield event
        if _ends_doubt(event) or event.t > start_s + _LONGEST_S:
            return
        if type(event) is Beat and event.interval:
            intervals_s.append(event.interval)
            if len(intervals_s) == _INTERVALS:
                if name := signs.species_of_intervals(np.array(intervals_s)):
                    why = (
                        f"it beats {60 / np.median(intervals_s):.0f} times a minute from the start"
                    )
                    yield profile_note(event.known_at, name, why)
                return
