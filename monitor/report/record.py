"""A whole stream gathered into arrays, with what the detectors made of it."""

from __future__ import annotations

import bisect
import math
from array import array
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from detectors.analyses.plane import NORMAL_LABELS
from detectors.indicators.series import Floats
from detectors.outputs import Alert, Reading
from monitor.engine import Chain, drive
from monitor.plan import StreamPlan
from sources.base import Notify, SourceError
from sources.events import Beat, Gap, Samples, StreamInfo
from sources.scenario import find_scenario

_HOLE_S = 1.0
"""However long a hole in the samples is, it is kept as this much NaN."""


@dataclass(frozen=True)
class Beats:
    """One site's beats. NaN marks a missing interval or APD."""

    times_s: Floats
    intervals_s: Floats
    apds_s: Floats
    normal: NDArray[np.bool_]


@dataclass
class Episode:
    alert: Alert
    cleared_s: float | None = None


class Waveform:
    """The samples as one array, and where each unbroken run starts in it."""

    def __init__(self) -> None:
        self.rate_hz = 0.0
        self._data = bytearray()
        self._starts_s: list[float] = []
        self._starts: list[int] = []
        self._end_s = -math.inf

    @property
    def values(self) -> NDArray[np.float32]:
        return np.frombuffer(self._data, np.float32)

    def add(self, chunk: Samples) -> None:
        self.rate_hz = self.rate_hz or chunk.rate_hz
        missing = (chunk.t - self._end_s) * self.rate_hz
        if chunk.rate_hz != self.rate_hz or missing < -0.5:
            return
        if missing > 0.5:
            if self._starts:
                self._data += np.full(round(_HOLE_S * self.rate_hz), np.nan, np.float32).tobytes()
            self._starts_s.append(chunk.t)
            self._starts.append(len(self._data) // 4)
        self._data += chunk.data
        self._end_s = chunk.end_s

    def offsets_s(self, times_s: Floats) -> Floats:
        """Stream times as seconds from the start of `values`."""
        runs = np.maximum(np.searchsorted(self._starts_s, times_s, "right") - 1, 0)
        shifts = np.array(self._starts) / self.rate_hz - self._starts_s
        offsets: Floats = times_s + shifts[runs]
        return offsets

    def between(self, from_s: float, to_s: float) -> tuple[Floats, Floats]:
        """The times and values of the samples in a span."""
        times, values = [np.empty(0)], [np.empty(0)]
        stops = [*self._starts[1:], len(self._data) // 4]
        first_run = max(bisect.bisect(self._starts_s, from_s) - 1, 0)
        for run in range(first_run, bisect.bisect(self._starts_s, to_s)):
            start_s, samples = self._starts_s[run], self.values[self._starts[run] : stops[run]]
            until_s = min([to_s, *self._starts_s[run + 1 : run + 2]])
            first = max(math.ceil((from_s - start_s) * self.rate_hz), 0)
            part = samples[first : math.ceil((until_s - start_s) * self.rate_hz)]
            times.append(start_s + (first + np.arange(len(part))) / self.rate_hz)
            values.append(part.astype(np.float64))
        return np.concatenate(times), np.concatenate(values)


class Record:
    def __init__(self, name: str, info: StreamInfo) -> None:
        self.name, self.info = name, info
        self.end_s = info.t
        self.gaps = 0
        self.waveform = Waveform()
        self.episodes: list[Episode] = []
        self._open: dict[tuple[str, str], Episode] = {}
        self._beats: defaultdict[int, array[float]] = defaultdict(lambda: array("d"))
        self._readings: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))

    @property
    def duration_s(self) -> float:
        return self.end_s - self.info.t

    def sites(self) -> list[Beats]:
        """The sites that have beats, in order."""
        tables = (np.array(self._beats[site]).reshape(-1, 4).T for site in sorted(self._beats))
        return [Beats(t, intervals, apds, normal > 0) for t, intervals, apds, normal in tables]

    def trends(self) -> dict[str, Floats]:
        """Each live reading's times and values, as two rows."""
        return {name: np.array(rows).reshape(-1, 2).T for name, rows in self._readings.items()}

    def add(self, item: object) -> None:
        if type(item) is Reading:
            value = math.nan if item.value is None else item.value
            self._readings[item.name].extend((item.t, value))
        elif type(item) is Beat:
            interval, apd = item.interval or math.nan, item.apd or math.nan
            self._beats[item.site].extend((item.t, interval, apd, item.label in NORMAL_LABELS))
        elif type(item) is Samples:
            self.waveform.add(item)
            self.end_s = max(self.end_s, item.end_s)
        elif type(item) is Gap:
            self.gaps += 1
        elif type(item) is Alert:
            if item.state == "raised":
                self._open[item.detector, item.kind] = episode = Episode(item)
                self.episodes.append(episode)
            elif ended := self._open.pop((item.detector, item.kind), None):
                ended.cleared_s = item.t


def read_record(plan: StreamPlan, chain: Chain, notify: Notify = lambda text: None) -> Record:
    """Run a stream to its end. Of one that restarts, as after a seek, keep the longest part."""
    source = plan.open(notify)
    parts: list[Record] = []
    for item in drive(source, chain, plan.start_s, plan.duration_s):
        if type(item) is StreamInfo:
            _check_that_it_ends(plan, item)
            parts.append(record := Record(plan.name or source.name, item))
        elif parts:
            record.add(item)
            if item.t > record.end_s:
                record.end_s = item.t
    if not parts:
        raise SourceError(f"{plan.spec} holds no stream")
    if len(parts) > 1:
        notify(f"{plan.spec} restarts; analysing the longest of its {len(parts)} parts")
    return max(parts, key=lambda part: part.duration_s)


def _check_that_it_ends(plan: StreamPlan, info: StreamInfo) -> None:
    if info.end_s is not None:
        if plan.start_s and plan.start_s >= info.end_s:
            raise SourceError(f"--start {plan.start_s:g}: {plan.spec} ends at {info.end_s:.0f} s")
    elif (info.live and plan.spec != "-") or find_scenario(plan.spec):
        raise SourceError(f"{plan.spec} has no end; say how much to analyse with --duration S")
