"""A whole run in brief: its rate, regimes, alerts and marks, a minute at a time."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterable
from typing import cast

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from detectors.outputs import Alert, Reading, Withheld
from detectors.regimes.evidence import REGIME
from monitor.engine import Item, Result
from monitor.review.standing import Lasting, Standing
from sources.events import Annotation, Event, Mark, Samples, StreamInfo
from sources.playback.marks import COMMENT
from sources.recording.format import EMPTY_LIST, STRETCH_S, Place, Stretch
from sources.streams import info_after

_RATE = "heart_rate"
_MAX_RATES = 600
_ALERTS = msgspec.json.Decoder(list[Result])
_STANDING = msgspec.json.Decoder(list[Lasting])


class Summary(Stretch, kw_only=True, omit_defaults=True):
    """A line of a recording's index, in full."""

    end_s: float
    rates: list[int | None] = []  # noqa: RUF012
    """Beats a minute, each second from `t` on."""
    regimes: list[tuple[float, float | None]] = []  # noqa: RUF012
    """The time and value of each change."""
    comments: list[Mark] = []  # noqa: RUF012
    """Free text among the source's own annotations."""
    standing: msgspec.Raw = EMPTY_LIST
    """What was in force at `t`. It is left as JSON until a jump needs it."""

    def opening(self) -> list[Item]:
        """What a reader that starts here has missed. Nothing, at the stream's own start."""
        if self.info is None:
            return []
        return [replace(self.info, t=self.t), *_STANDING.decode(self.standing)]


def alerts_of(stretches: Iterable[Stretch]) -> list[Alert]:
    lists = (_ALERTS.decode(stretch.alerts) for stretch in stretches)
    return [each for results in lists for each in results if type(each) is Alert]


class Summariser:
    """Takes a stream's items as they come. Its memory does not grow."""

    def __init__(self) -> None:
        self.end_s = 0.0
        self.restarts = False
        self._now = 0.0
        self._info: StreamInfo | None = None
        self._standing = Standing()
        self._rate: int | None = None
        self._regime: float | None = None
        self._open: Summary | None = None
        self._alerts: list[Alert] = []

    @property
    def is_due(self) -> bool:
        """Whether the stretch is long enough to be closed."""
        return self._open is not None and self.end_s >= self._open.t + STRETCH_S

    def add(self, items: list[Item], place: Place = (0, 0)) -> None:
        """`place` is where these items are stored."""
        if (stretch := self._open) is None:
            start_s = self.end_s if self._info else items[0].t
            standing = msgspec.Raw(msgspec.json.encode(self._standing.items()))
            stretch = self._open = Summary(
                t=start_s, end_s=start_s, place=place, info=self._info, standing=standing
            )
        self._standing.add(items)
        for item in items:
            if type(item) is Reading:
                if item.name in (_RATE, REGIME):
                    self._add_reading(stretch, item)
            elif type(item) is Mark:
                stretch.marks.append(item)
            elif type(item) is Alert:
                if self._now >= self.end_s:
                    self._alerts.append(item)
            elif type(item) is not Samples and type(item) is not Withheld:
                self._add_event(stretch, cast(Event, item))

    def close(self) -> Summary | None:
        """The stretch since the last call, if anything came."""
        if (stretch := self._open) is not None:
            self._hold_rate(stretch)
            stretch.end_s = self.end_s
            stretch.alerts = msgspec.Raw(msgspec.json.encode(self._alerts))
            self._open, self._alerts = None, []
        return stretch

    def _add_event(self, stretch: Summary, event: Event) -> None:
        if type(event) is StreamInfo:
            self.restarts |= self._info is not None
            self._hold_rate(stretch)
            self._now, self._rate = event.t, None
        self._info = info_after(self._info, event)
        self._now = max(self._now, event.known_at)
        if self._now >= self.end_s:
            self.end_s = self._now
            if type(event) is Annotation and event.symbol == COMMENT:
                stretch.comments.append(Mark(event.t, event.note))

    def _add_reading(self, stretch: Summary, reading: Reading) -> None:
        value = reading.value
        if reading.name == _RATE:
            self._hold_rate(stretch)
            self._rate = None if value is None else round(min(max(value, 0), 9999))
        elif value != self._regime and self._now >= self.end_s:
            self._regime = value
            stretch.regimes.append((self._now, value))

    def _hold_rate(self, stretch: Summary) -> None:
        seconds = min(math.ceil(self.end_s - stretch.t), _MAX_RATES)
        stretch.rates += [self._rate] * (seconds - len(stretch.rates))


class Overview:
    """The summaries so far. One thread may extend it while others read."""

    def __init__(self, summaries: Iterable[Summary] = ()) -> None:
        self.summaries: list[Summary] = []
        self.alerts: list[Alert] = []
        self.marks: list[Mark] = []
        self.comments: list[Mark] = []
        self.regimes: list[tuple[float, float | None]] = []
        self._rates = np.empty((2, 0))
        self._rates_of = 0
        for summary in summaries:
            self.add(summary)

    @property
    def end_s(self) -> float:
        return self.summaries[-1].end_s if self.summaries else -math.inf

    def add(self, summary: Summary) -> None:
        self.alerts += alerts_of([summary])
        self.marks += summary.marks
        self.comments += summary.comments
        self.regimes += summary.regimes
        self.summaries.append(summary)

    def position_before(self, t: float) -> int:
        """Of the last stretch that starts before `t`, or else of the first."""
        return max(bisect.bisect_left(self.summaries, t, key=lambda each: each.t) - 1, 0)

    def rates(self) -> NDArray[np.float64]:
        """A row of times and a row of rates, with NaN where the rate is unknown."""
        if new := self.summaries[self._rates_of :]:
            times = np.concatenate([each.t + np.arange(len(each.rates)) for each in new])
            values = np.array([rate for each in new for rate in each.rates], dtype=float)
            self._rates = np.hstack([self._rates, [times, values]])
            self._rates_of += len(new)
        return self._rates
