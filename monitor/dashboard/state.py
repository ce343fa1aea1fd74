"""What the dashboard remembers of each stream. Stream threads write it, and the screen reads it."""

from __future__ import annotations

import math
import threading
import time
from array import array
from collections import deque

import numpy as np

from detectors.outputs import Alert, Reading
from detectors.regimes.evidence import REGIME, regime_of
from monitor.dashboard.canvas import Floats
from monitor.dashboard.excerpt import TRACE_S, Excerpt, Scale
from monitor.dashboard.findings import Findings
from monitor.display.maps.sites import Sites
from monitor.display.maps.values import Maps, compute_maps
from monitor.engine import RESTARTED, Item
from monitor.review.engine import HISTORY_S
from monitor.session.review import Review
from monitor.session.stream import Stream
from sources.events import (
    TICK_S,
    Annotation,
    Beat,
    Connection,
    Frame,
    Mark,
    Note,
    ParameterChange,
    Quality,
    Samples,
    StreamInfo,
    Therapy,
)

TREND_S = HISTORY_S
_TREND_STEP_S = 0.45
_MAX_TRENDS = 96
_SITES_SHOWN = 6
_SILENT_SITE_S = 3.0


class Series:
    """The latest points of a trend, in flat arrays, since a ward holds thousands of these."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._times, self._values = array("d"), array("d")

    def add(self, t: float, value: float, step_s: float = -math.inf) -> None:
        """A point within `step_s` of the last one is dropped, unless it starts or ends a break."""
        times, values = self._times, self._values
        if times and t - times[-1] < step_s and math.isnan(value) == math.isnan(values[-1]):
            return
        times.append(t)
        values.append(value)
        if len(times) > 1.25 * self._capacity:
            del times[: -self._capacity], values[: -self._capacity]

    def since(self, t: float) -> tuple[Floats, Floats]:
        times, values = np.array(self._times), np.array(self._values)
        return times[times >= t], values[times >= t]


class StreamState:
    def __init__(self, stream: Stream, *, may_scan: bool = True) -> None:
        self.stream = stream
        self.review = Review(stream, may_scan=may_scan)
        self.findings = Findings(stream.name)
        self.scale = Scale()
        self.is_still = False
        """Whether it is paused or has ended."""
        self.lock = threading.RLock()
        self.version = 0
        """Counts changes, so that a panel can tell when it has nothing new to draw."""
        self.watched = False
        """Whether the stream is on screen in detail, and so needs its detectors' snapshots."""
        self.notes: dict[str, str] = {}
        self.lead = 0
        """The one that the trace shows. A seek leaves it as it is."""
        self._viewed_at = 0.0
        self._is_attended = False
        self._reset(StreamInfo(0.0))

    def _reset(self, info: StreamInfo) -> None:
        self.info = info
        self.lead_count = max(len(info.leads), 1)
        self.lead %= self.lead_count
        self.now = self._since_s = info.t
        self.connected = True
        self.quality = "good"
        self.rhythm = ""
        self.parameters = dict(info.parameters)
        self.samples: deque[Samples] = deque(maxlen=2000)
        self.beats: deque[Beat] = deque(maxlen=256)
        """Those of one site: the first to beat, until it falls silent."""
        self.references: deque[Annotation] = deque(maxlen=256)
        self.therapies: deque[Therapy] = deque(maxlen=32)
        self.raised: deque[Alert] = deque(maxlen=100)
        self.intervals = Series(round(3000 / info.subject.cycle_scale))
        self.returns: deque[tuple[float, float]] = deque(maxlen=240 if info.has_sites else 120)
        """Each of the latest intervals, in ms, after the one before it at its site."""
        self._last_interval_ms: dict[int, float] = {}
        self.regimes = Series(1000)
        self.readings: dict[str, Reading] = {}
        self.trends: dict[str, Series] = {}
        self.frame: Frame | None = None
        self.tip_trail: deque[tuple[tuple[float, float], ...]] = deque(maxlen=24)
        self.views: dict[str, object] = {}
        self.sites = Sites(info)
        self._maps: tuple[object, Maps] | None = None
        used = info.used_sites
        # An odd stride does not keep to one column of a grid.
        self._sites_shown = set(used[:: math.ceil(len(used) / _SITES_SHOWN) | 1])

    @property
    def can_pause(self) -> bool:
        return not self.info.live and (self.stream.link.acknowledges or self.info.seekable)

    def attend(self) -> None:
        """Called for each frame while the stream is on screen."""
        self.review.attend()
        if not self._is_attended and (kept := self.stream.plan.mark_file()):
            self.findings.add_marks(kept.read())
        self._is_attended = True
        with self.lock:
            self.findings.follow(self.review.overview)

    @property
    def trend_range(self) -> tuple[float, float]:
        start = max(self._since_s, self.now - TREND_S)
        return start, max(self.now, start + 20)

    def value(self, name: str) -> float | None:
        return reading.value if (reading := self.readings.get(name)) else None

    @property
    def regime(self) -> str | None:
        return regime_of(self.value(REGIME))

    @property
    def verdict(self) -> str:
        """Periodic, chaotic, noise-like or undecided; empty until the forecast has been made."""
        chaos = self.readings.get("chaos")
        # A constant rhythm is periodic although it has no forecast skill to report.
        return chaos.note if chaos and (chaos.value is not None or chaos.note == "periodic") else ""

    @property
    def maps_key(self) -> object:
        """Differs when the maps are due to be computed again: at each tick, and at the end."""
        return self.sites, self.now // TICK_S, self.stream.ended and self.sites.beats

    def maps(self) -> Maps:
        if self._maps is None or self._maps[0] != self.maps_key:
            self._maps = self.maps_key, compute_maps(self.sites, self.now)
        return self._maps[1]

    def next_lead(self, step: int) -> None:
        with self.lock:
            self.lead = (self.lead + step) % self.lead_count

    def excerpt(self, until_s: float = math.inf) -> Excerpt:
        with self.lock:
            samples = list(self.samples)
            while samples and samples[-1].t > until_s:
                samples.pop()
            now = min(self.now, until_s)
            return Excerpt(self.info, now, samples, list(self.beats), list(self.references))

    def absorb(self, items: list[Item]) -> None:
        """Called on the stream's thread, which alone may ask its detectors for snapshots."""
        with self.lock:
            # First, so that an alert among many items still has its waveform afterwards.
            while self.samples and self.samples[0].end_s < self.samples[-1].t - TRACE_S:
                self.samples.popleft()
            for item in items:
                self._absorb(item)
            self.now = self.stream.engine.now
            self.version += bool(items)
        # Nothing may follow a jump while paused, so its last snapshot must not be skipped.
        if self.watched and (time.monotonic() - self._viewed_at > 0.3 or self.is_still):
            self._viewed_at = time.monotonic()
            self.views = self.stream.engine.views() if self.connected else {}

    def _add_beat(self, beat: Beat) -> None:
        last = self.beats[-1] if self.beats else beat
        if beat.site == last.site or beat.t - last.t > _SILENT_SITE_S:
            self.beats.append(beat)
        if self.info.has_sites:
            self.sites.add(beat)
        if beat.site in self._sites_shown or beat is self.beats[-1]:
            self._add_interval(beat)

    def _add_interval(self, beat: Beat) -> None:
        before = self._last_interval_ms.pop(beat.site, None)
        if beat.interval:
            now = self._last_interval_ms[beat.site] = 1000 * beat.interval
            self.intervals.add(beat.t, now)
            if before:
                self.returns.append((before, now))

    def _absorb(self, item: Item) -> None:
        match item:
            case Reading() if item.note == RESTARTED:
                pass
            case Reading() if item.name == REGIME:
                self.readings[REGIME] = item
                self.regimes.add(item.t, math.nan if item.value is None else item.value)
            case Reading():
                if item.name not in self.trends and len(self.trends) < _MAX_TRENDS:
                    self.trends[item.name] = Series(int(TREND_S / _TREND_STEP_S))
                if trend := self.trends.get(item.name):
                    self.readings[item.name] = item
                    trend.add(item.t, math.nan if item.value is None else item.value, _TREND_STEP_S)
            case Beat():
                self._add_beat(item)
            case Samples():
                self.samples.append(item)
            case Frame():
                self.frame = item
                self.tip_trail.append(item.tips)
            case Annotation(symbol="+"):
                self.rhythm = item.note.lstrip("(")
            case Annotation():
                self.rhythm = {"[": "VF", "]": ""}.get(item.symbol, self.rhythm)
                self.references.append(item)
            case ParameterChange():
                self.parameters[item.key] = item.value
            case Alert(state="raised"):
                self.raised.append(item)
            case Therapy():
                self.therapies.append(item)
            case Quality():
                self.quality = item.state
            case Connection():
                self.connected = item.connected
            case Note() if item.topic and (item.topic in self.notes or len(self.notes) < 8):
                self.notes[item.topic] = item.text
            case Mark():
                self.findings.add_marks([item])
            case StreamInfo():
                self._reset(item)
                engine = self.stream.engine
                if engine.history and engine.info is item:
                    self._since_s = engine.history.since_s
                    for earlier in engine.history.items:
                        self._absorb(earlier)
