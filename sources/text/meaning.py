"""What a table holds: an ECG, RR intervals or beat times; in which column, unit and rate."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sources.base import SourceError, SourceOptions
from sources.playback.channels import find_channel
from sources.playback.limits import MAX_RATE_HZ, MIN_RATE_HZ
from sources.text.clock import Clock, find_clock
from sources.text.shapes import looks_like_waveform, rises_like_intervals
from sources.text.table import Column, Table, TooFewRowsError
from sources.text.vocabulary import SECONDS, role_of, stated_rate_hz, time_unit_of, voltage_unit_of

Kind = Literal["ecg", "rr", "times"]
_KINDS: dict[str | None, Kind] = {"ecg": "ecg", "rr": "rr", "times": "times"}
_UNITS = ("s", "ms", "us", "ns")
_USUAL_INTERVAL_S = (0.2, 4.0)
_POSSIBLE_INTERVAL_S = (0.05, 10.0)
"""Wide enough for small animals, where the unit is stated."""
_HEART_RATE_LOG = (
    "this is a heart-rate log, with neither an ECG nor single beats; "
    "export the ECG or the RR intervals instead"
)


@dataclass(frozen=True)
class Meaning:
    kind: Kind
    column: Column
    description: str
    """Built only from our own words, since a header may name the patient."""
    unit_s: float = 1.0
    """What 1 stands for in a column of intervals or beat times."""
    rate_hz: float = 0.0
    voltage_unit: str = ""
    clock: Clock | None = None
    clock_unit_s: float = 1.0


def interpret(table: Table, options: SourceOptions) -> Meaning:
    if options.kind is not None and options.kind not in _KINDS:
        raise SourceError(f"--kind {options.kind} is unknown; use ecg, rr or times")
    if options.unit is not None and options.unit not in _UNITS:
        raise SourceError(f"--unit {options.unit} is unknown; use s, ms, us or ns")
    _refuse_polar_heart_rate(table)
    clocks = [clock for column in table.columns if (clock := _as_clock(column))]
    column = _choose_column(table, clocks, options)
    own = next((clock for clock in clocks if clock.column is column), None)
    clocks = [clock for clock in clocks if clock is not own]
    kind = _KINDS.get(options.kind) or _choose_kind(table, column, own, clocks, options)
    place = f" in column {column.index}" if len(table.names) > 1 else ""
    if kind == "ecg":
        return _ecg(table, column, clocks, options, place)
    if kind == "rr":
        return _intervals(column, clocks, options, place)
    return _beat_times(column, options, place)


def _refuse_polar_heart_rate(table: Table) -> None:
    text = "\n".join(table.preamble).lower()
    if "[hrdata]" in text and not re.search(r"interval\s*=\s*238", text):
        raise SourceError(_HEART_RATE_LOG)


def _as_clock(column: Column) -> Clock | None:
    clock = find_clock(column)
    if clock is None or column.spelling.form != "number":
        return clock
    # A few intervals, or the first samples of a wave, may rise by chance.
    span = np.nanmax(column.head) - np.nanmin(column.head)
    sure = len(column.head) > 50 or span >= np.nanmin(column.head)
    return clock if role_of(column.name) in ("time", "index") or sure else None


def _choose_column(table: Table, clocks: list[Clock], options: SourceOptions) -> Column:
    if options.channel is not None:
        index = find_channel(table.names, options.channel, "it")
        for column in table.columns:
            if column.index == index:
                return column
        raise SourceError(f"column {index} holds no numbers; choose another with --channel")
    rising = [clock.column for clock in clocks]
    signals = [c for c in table.columns if c.spelling.form == "number"]
    signals = [c for c in signals if not any(c is column for column in rising)]
    roles = {c.index: role_of(c.name) for c in table.columns}
    if options.kind != "times":
        for role in (options.kind,) if options.kind else ("ecg", "rr"):
            if named := [c for c in signals if roles[c.index] == role]:
                return named[0]
        if not options.kind and any(roles[c.index] == "heart rate" for c in signals):
            raise SourceError(_HEART_RATE_LOG)
        unnamed = [c for c in signals if roles[c.index] not in ("other", "heart rate")]
        varying = [
            c
            for c in unnamed
            if np.nanmax(c.head, initial=-np.inf) > np.nanmin(c.head, initial=np.inf)
        ]
        if len(choices := varying or unnamed) == 1:
            return choices[0]
        if matching := [c for c in choices if _interval_unit(c) and _pacing(c, clocks, 1.0)]:
            choices = matching
        if len(choices) == 1 and matching:
            return choices[0]
        if signals:
            listed = ", ".join(str(c.index) for c in (choices or signals)[:16])
            raise SourceError(
                f"no column is named as an ECG or as RR intervals; "
                f"choose one of columns {listed} with --channel"
            )
    if options.kind != "times" and "ecg" in map(role_of, table.names) and len(table.names) > 1:
        raise SourceError("its ECG column holds no numbers that can be read")
    times = [clock.column for clock in clocks if not clock.is_counter] or rising
    return times[0] if times else table.columns[0]


def _choose_kind(
    table: Table, column: Column, own: Clock | None, clocks: list[Clock], options: SourceOptions
) -> Kind:
    role = role_of(column.name)
    if own is not None and role != "ecg":
        lengthening = (
            role != "time" and _interval_unit(column) and rises_like_intervals(column.head)
        )
        return "rr" if lengthening and column.spelling.form == "number" else "times"
    if role in ("ecg", "rr"):
        return "ecg" if role == "ecg" else "rr"
    if role == "heart rate":
        raise SourceError(_HEART_RATE_LOG)
    sampled = any(_is_sample_clock(clock) for clock in clocks)
    if sampled or voltage_unit_of(column.name) or options.rate_hz:
        return "ecg"
    return _judge_by_values(table, column, clocks, options)


def _is_sample_clock(clock: Clock) -> bool:
    unit = _stated_unit(clock.column)
    return unit is not None and clock.period * SECONDS[unit] <= 1 / MIN_RATE_HZ


def _judge_by_values(
    table: Table, column: Column, clocks: list[Clock], options: SourceOptions
) -> Kind:
    timed = any(not clock.is_counter for clock in clocks)
    waveform = looks_like_waveform(column.head)
    stated = bool(time_unit_of(column.name) or (options.unit and not timed))
    could_be_intervals = stated or bool(_interval_unit(column))
    if could_be_intervals and (_pacing(column, clocks, 1.0) if timed else stated):
        return "rr"
    if stated_rate_hz(table.preamble) and (waveform or not could_be_intervals or timed):
        return "ecg"
    if could_be_intervals and not timed and not waveform:
        if stated_rate_hz(table.preamble):
            raise SourceError(
                "it states a sampling rate, but looks like intervals; give --kind ecg or --kind rr"
            )
        return "rr"
    if 30 <= _median(column) <= 220 and np.nanmin(column.head) >= 0 and not waveform:
        raise SourceError(
            "these look like heart rates, which are neither an ECG nor single beats; "
            "for an ECG give --rate HZ, and for intervals --kind rr --unit ms"
        )
    if timed:
        return "ecg"
    hint = "; if these are intervals, give --kind rr" if could_be_intervals else ""
    raise SourceError(
        f"this looks like a waveform, but no sampling rate is stated; give --rate HZ{hint}"
    )


def _median(column: Column) -> float:
    values = column.head[~np.isnan(column.head)]
    if not len(values):
        raise TooFewRowsError(f"column {column.index} holds no numbers")
    return float(np.median(values))


def _unit_that_fits(value: float, low_s: float, high_s: float) -> str | None:
    return next((unit for unit in _UNITS if low_s <= value * SECONDS[unit] <= high_s), None)


def _stated_unit(column: Column) -> str | None:
    return time_unit_of(column.name) if column.spelling.form == "number" else "s"


def _interval_unit(column: Column) -> str | None:
    """Seconds or milliseconds, if the column's values are the size of intervals in either."""
    unit = _unit_that_fits(_median(column), *_USUAL_INTERVAL_S)
    if unit is None:
        # A run of VF can pull the median down among heart rates.
        unit = _unit_that_fits(np.nanpercentile(column.head, 90), 0.25, _USUAL_INTERVAL_S[1])
        unit = unit if unit and _median(column) * SECONDS[unit] >= 0.12 else None
    return unit if unit in ("s", "ms") and np.mean(column.head < 0) < 0.02 else None


def _pacing(column: Column, clocks: list[Clock], unit_s: float) -> tuple[Clock, float] | None:
    """The clock that advances by about this column's intervals, and that clock's unit."""
    interval = _median(column) * unit_s
    for clock in sorted(clocks, key=lambda clock: clock.stride / clock.period):
        ratio = interval / clock.period if interval > 0 else 0.0
        scale = next((s for s in (1e3, 1, 1e-3, 1e-6, 1e-9) if 0.7 < ratio / s < 1.4), None)
        if scale and not clock.is_counter and not looks_like_waveform(column.head):
            return clock, scale
    return None


def _intervals(column: Column, clocks: list[Clock], options: SourceOptions, place: str) -> Meaning:
    unit = options.unit or time_unit_of(column.name) or _interval_unit(column)
    median = _median(column)
    if unit is None:
        raise SourceError(f"intervals near {median:g} are neither s nor ms; give their --unit")
    _check_interval(median * SECONDS[unit], unit)
    clock, clock_unit_s = _pacing(column, clocks, SECONDS[unit]) or (None, 1.0)
    description = f"RR intervals in {unit}{place}"
    return Meaning("rr", column, description, SECONDS[unit], clock=clock, clock_unit_s=clock_unit_s)


def _check_interval(interval_s: float, unit: str) -> None:
    if not _POSSIBLE_INTERVAL_S[0] <= interval_s <= _POSSIBLE_INTERVAL_S[1]:
        raise SourceError(
            f"read in {unit}, its beats would be {interval_s:.3g} s apart; "
            "give the right --unit, --kind or --channel"
        )


def _beat_times(column: Column, options: SourceOptions, place: str) -> Meaning:
    clock = find_clock(column)
    if clock is None:
        raise TooFewRowsError("beat times must rise from row to row; check --kind and --channel")
    step = float(np.median(np.diff(column.head[~np.isnan(column.head)]))) or clock.period
    unit = options.unit or _stated_unit(column)
    if unit is None and options.rate_hz:
        unit, unit_s = f"samples at {options.rate_hz:g} Hz", 1 / options.rate_hz
    else:
        counted = not np.nansum(column.head % 1) and (step < 500 or "sampl" in column.name.lower())
        unit = unit or (None if counted else _unit_that_fits(step, *_USUAL_INTERVAL_S))
        if unit is None:
            raise SourceError(
                f"its values rise in steps of {step:.4g}; if they are beat times give their "
                "--unit, and if they are the sample numbers of beats give --rate HZ"
            )
        unit_s = SECONDS[unit]
    _check_interval(step * unit_s, unit)
    if clock.is_bursty and np.mean(np.diff(column.head) == 0) > 0.1:
        raise SourceError(
            "its times are too coarse to be beat times; export them with milliseconds"
        )
    return Meaning("times", column, f"beat times in {unit}{place}", unit_s, clock=clock)


def _ecg(
    table: Table, column: Column, clocks: list[Clock], options: SourceOptions, place: str
) -> Meaning:
    timed = [(clock, unit) for clock in clocks if (unit := _clock_unit(clock, options))]
    clock, unit = min(timed, key=lambda pair: pair[0].stride / pair[0].period, default=(None, "s"))
    measured = 1 / (clock.period * SECONDS[unit]) if clock else None
    rate_hz, origin = options.rate_hz, "as given"
    if rate_hz is None and (clock is None or clock.is_bursty):
        rate_hz, origin = stated_rate_hz(table.preamble), "from the header"
    if rate_hz is None and clock and measured:
        if len(column.head) < 20 * clock.stride / clock.period and not options.kind:
            raise TooFewRowsError("it has too few rows to measure their rate; give --rate HZ")
        whole = round(measured)
        rate_hz = whole if abs(measured - whole) < 2e-5 * measured else measured
        origin = f"from the times in column {clock.column.index} ({unit})"
    if rate_hz is None:
        raise SourceError(_no_rate(table, clocks))
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise SourceError(
            f"its rate {origin} is {rate_hz:.4g} Hz, and an ECG needs {MIN_RATE_HZ:g} to "
            f"{MAX_RATE_HZ:g}; if it is one, give the right --rate, else its --kind"
        )
    clock_unit_s = SECONDS[unit]
    if not measured or abs(measured / rate_hz - 1) > 0.02:
        clock, clock_unit_s = next((c for c in clocks if c.is_counter), None), 1 / rate_hz
    units = (line for line in (column.name, *table.preamble) if len(line) < 40)
    volts = next(filter(None, map(voltage_unit_of, units)), "")
    description = f"ECG{f' in {volts}' if volts else ''}{place} at {rate_hz:.6g} Hz, {origin}"
    return Meaning("ecg", column, description, 1.0, float(rate_hz), volts, clock, clock_unit_s)


def _clock_unit(clock: Clock, options: SourceOptions) -> str | None:
    column = clock.column
    if column.spelling.form != "number":
        return "s"
    if clock.wrap or role_of(column.name) == "index":
        return None
    if unit := options.unit or _stated_unit(column):
        return unit
    if clock.is_counter:
        return None
    return _unit_that_fits(clock.period, 1 / MAX_RATE_HZ, 1 / MIN_RATE_HZ)


def _no_rate(table: Table, clocks: list[Clock]) -> str:
    if any(role_of(c.name) == "time" for c in table.columns) and not clocks:
        return "its times do not rise from row to row; sort it by time, or give --rate HZ"
    if any(not clock.is_counter for clock in clocks):
        return "its times fit no ECG's rate; give --rate HZ for an ECG, or --kind rr for intervals"
    return "no sampling rate is stated; give --rate HZ"
