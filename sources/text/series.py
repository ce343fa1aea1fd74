"""From a table's rows to samples or beats, with a gap wherever its clock jumps."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from sources.events import Beat, Event, Gap, Note, Samples
from sources.playback.limits import LONGEST_HOLE_S, LONGEST_PAUSE_S
from sources.text.cells import Floats
from sources.text.clock import Clock, Unwrapper
from sources.text.meaning import Meaning
from sources.text.table import Rows

_SHORTEST_INTERVAL_S = 0.02
_SETTLING_S = 1.0
_RATE_CHECK_S = 20.0
_LATEST_ORIGIN_S = 3600.0


def _hole(t: float, length_s: float) -> Gap:
    if length_s < 0:
        return Gap(t, f"the file's clock goes back {-length_s:.3g} s")
    cut = ", played as a day" if length_s > LONGEST_HOLE_S else ""
    return Gap(t, f"the file's clock jumps {length_s:.3g} s{cut}")


def _unwrapper(clock: Clock | None) -> Unwrapper:
    return Unwrapper(clock.wrap, clock.is_counter) if clock else Unwrapper(0)


def samples(batches: Iterable[Rows], meaning: Meaning) -> Iterator[Event]:
    """Time comes from the count of samples. The file's clock only shows where some are missing."""
    timer = _SampleTimer(meaning)
    unwrap = _unwrapper(meaning.clock)
    for rows in batches:
        if rows.warning:
            yield Note(timer.now_s, rows.warning, topic="file")
        leads = np.column_stack(rows.values[: 1 + len(meaning.further.columns)])
        if meaning.clock:
            yield from timer.add(leads, unwrap(rows.values[-1]) * meaning.clock_unit_s)
        else:
            yield from timer.emit(leads)
    yield from timer.release(0)


class _SampleTimer:
    """Holds back a second of rows, to tell a hole from a late timestamp that soon catches up."""

    def __init__(self, meaning: Meaning) -> None:
        self._rate_hz, clock = meaning.rate_hz, meaning.clock
        self._jump_s = clock.jump * meaning.clock_unit_s if clock else 0.0
        self._window = math.ceil(max(_SETTLING_S, self._jump_s) * self._rate_hz)
        self._origin_s, self._count = 0.0, 0
        self._values: Floats = np.empty((0, 1 + len(meaning.further.columns)))
        """A column for each lead."""
        self._stamps: Floats = np.empty(0)
        self._past: Floats = np.empty(0)
        """The stamps of the last rows sent since the latest hole."""
        self._checked: tuple[int, float] | None = None
        self._warned = False

    @property
    def now_s(self) -> float:
        return self._origin_s + self._count / self._rate_hz

    def emit(self, values: Floats) -> Iterator[Event]:
        if len(values):
            yield Samples.of(self.now_s, self._rate_hz, *values.T)
            self._count += len(values)

    def add(self, values: Floats, stamps: Floats) -> Iterator[Event]:
        self._values = np.concatenate((self._values, values))
        self._stamps = np.concatenate((self._stamps, stamps))
        yield from self.release(self._window)

    def release(self, keep: int) -> Iterator[Event]:
        held = len(self._past)
        stamps, values = np.concatenate((self._past, self._stamps)), self._values
        end = max(held, len(stamps) - keep)
        lag = stamps - np.arange(len(stamps)) / self._rate_hz
        known = np.flatnonzero(~np.isnan(stamps))
        steps = np.diff(lag[known]) + 1 / self._rate_hz
        jumps = known[1:][np.abs(steps) > self._jump_s].tolist()
        since, sent = 0, held
        for at, following in zip(jumps, [*jumps[1:], len(stamps)], strict=False):
            if not held <= at < end:
                continue
            before = np.nanmin(lag[max(since, at - self._window) : at], initial=np.inf)
            before = lag[known[np.searchsorted(known, at) - 1]] if before == np.inf else before
            hole_s = float(np.nanmin(lag[at : at + self._window]) - before)
            if following - at < self._window and hole_s < 0 < lag[at] - before:
                continue
            if abs(hole_s) < 0.4 * self._jump_s:
                continue
            yield from self.emit(values[sent - held : at - held])
            yield _hole(self.now_s, hole_s)
            # Whole samples, and one at least, so that sensing sees the hole too.
            missing = max(1, round(min(hole_s, LONGEST_HOLE_S) * self._rate_hz))
            self._origin_s, self._count = self.now_s + missing / self._rate_hz, 0
            since, sent, self._checked = at, at, None
        yield from self.emit(values[sent - held : end - held])
        self._past = stamps[max(since, end - self._window) : end]
        self._values, self._stamps = values[end - held :], stamps[end:]
        yield from self._check_rate()

    def _check_rate(self) -> Iterator[Event]:
        if self._warned or not len(self._past) or math.isnan(stamp := float(self._past[-1])):
            return
        count, earlier = self._checked = self._checked or (self._count, stamp)
        counted_s = (self._count - count) / self._rate_hz
        if counted_s >= _RATE_CHECK_S:
            self._checked = (self._count, stamp)
            if abs(stamp - earlier - counted_s) > 0.03 * counted_s + self._jump_s:
                self._warned = True
                text = (
                    f"the file's clock no longer fits {self._rate_hz:.6g} Hz; split the file here"
                )
                yield Note(self.now_s, text, topic="rate")


def beats_from_intervals(batches: Iterable[Rows], meaning: Meaning) -> Iterator[Event]:
    """The first interval starts with a beat at 0 s."""
    unwrap, tolerance_s = _unwrapper(meaning.clock), _clock_tolerance_s(meaning)
    sparse = np.isnan(meaning.column.head).mean() > 0.3
    t, usual_s, chained, lag_s = 0.0, 0.0, False, math.nan
    for rows in batches:
        if rows.warning:
            yield Note(t, rows.warning, topic="file")
        intervals = np.round(rows.values[0] * meaning.unit_s, 9)
        stamps = unwrap(rows.values[-1]) * (meaning.clock_unit_s if meaning.clock else math.nan)
        for interval, stamp in zip(intervals.tolist(), stamps.tolist(), strict=True):
            if not _SHORTEST_INTERVAL_S <= interval <= LONGEST_PAUSE_S:
                if sparse and math.isnan(interval):
                    continue
                long = interval > LONGEST_PAUSE_S
                if chained:
                    yield Gap(t, f"no beats for {interval:.0f} s" if long else "a missing interval")
                t += min(interval, LONGEST_HOLE_S) if long else usual_s
                chained, lag_s = False, math.nan
                continue
            late_s = stamp - t - interval - lag_s
            if late_s > tolerance_s:
                yield _hole(t, late_s)
                t, chained, late_s = t + min(late_s, LONGEST_HOLE_S), False, math.nan
            if not chained:
                yield Beat(t)
            t, usual_s, chained = round(t + interval, 9), interval, True
            # The lag follows the clocks' drift slowly upwards, and an early stamp at once.
            if not math.isnan(stamp):
                lag_s = lag_s + late_s / 20 if late_s > 0 else stamp - t
            yield Beat(t, interval)


def _clock_tolerance_s(meaning: Meaning) -> float:
    """How late a row may be stamped: phones stamp a beat when its radio packet arrives."""
    if meaning.clock is None:
        return math.inf
    steps = np.diff(meaning.clock.column.head) * meaning.clock_unit_s
    intervals = meaning.column.head * meaning.unit_s
    errors = (np.nan_to_num(np.abs(steps - part)) for part in (intervals[1:], intervals[:-1]))
    ending, starting = (float(np.percentile(error, 80)) for error in errors)
    if ending < 0.02 * meaning.cycle_scale:
        return 0.25 * meaning.cycle_scale
    return max(3.0, 4 * min(ending, starting), meaning.clock.jump * meaning.clock_unit_s)


def beats_from_times(batches: Iterable[Rows], meaning: Meaning) -> Iterator[Event]:
    """Times that start late, such as dates, count from the first beat."""
    unwrap = _unwrapper(meaning.clock)
    t, origin_s, chained = 0.0, math.nan, False
    for rows in batches:
        if rows.warning:
            yield Note(t, rows.warning, topic="file")
        for stamp in (unwrap(rows.values[0]) * meaning.unit_s).tolist():
            if math.isnan(stamp):
                if chained:
                    yield Gap(t, "a missing beat time")
                chained = False
                continue
            if math.isnan(origin_s):
                plain = meaning.column.spelling.form == "number"
                origin_s = 0.0 if plain and 0 <= stamp <= _LATEST_ORIGIN_S else stamp
                if (t := stamp - origin_s) > LONGEST_PAUSE_S:
                    yield Gap(0.0, "the file's beats start later")
            elif 0 <= (interval := round(stamp - origin_s - t, 6)) < _SHORTEST_INTERVAL_S:
                continue
            elif 0 < interval <= LONGEST_PAUSE_S:
                t = round(stamp - origin_s, 6)
            else:
                yield _hole(t, interval)
                t += min(interval, LONGEST_HOLE_S) if interval > 0 else 1.0
                origin_s, chained = stamp - t, False
            yield Beat(t, interval if chained else None)
            chained = True
