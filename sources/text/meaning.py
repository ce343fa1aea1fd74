"""What a table holds, with its unit and rate, and how to say that to the user."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sources.base import SourceError, SourceOptions
from sources.playback.limits import MAX_RATE_HZ, MIN_RATE_HZ
from sources.profiles import profile_named
from sources.text.choice import Kind, as_clock, choose_column, choose_kind, refuse_polar_heart_rate
from sources.text.clock import Clock, find_clock
from sources.text.leads import NO_FURTHER_COLUMNS, FurtherColumns, further_columns
from sources.text.table import Column, Table, TooFewRowsError
from sources.text.units import (
    UNITS,
    interval_unit,
    median_of,
    pacing_clock,
    stated_unit,
    unit_that_fits,
    usual_intervals_s,
)
from sources.text.vocabulary import SECONDS, role_of, stated_rate_hz, time_unit_of, voltage_unit_of

_KINDS: dict[str | None, Kind] = {"ecg": "ecg", "rr": "rr", "times": "times"}
_POSSIBLE_INTERVAL_S = (0.05, 10.0)
"""Wide enough for small animals, where the unit is stated."""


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
    further: FurtherColumns = NO_FURTHER_COLUMNS
    cycle_scale: float = 1.0
    """The profile's, for intervals."""


def interpret(table: Table, options: SourceOptions) -> Meaning:
    if options.kind is not None and options.kind not in _KINDS:
        raise SourceError(f"--kind {options.kind} is unknown; use ecg, rr or times")
    if options.unit is not None and options.unit not in UNITS:
        raise SourceError(f"--unit {options.unit} is unknown; use s, ms, us or ns")
    refuse_polar_heart_rate(table)
    clocks = [clock for column in table.columns if (clock := as_clock(column))]
    column = choose_column(table, clocks, options)
    own = next((clock for clock in clocks if clock.column is column), None)
    clocks = [clock for clock in clocks if clock is not own]
    kind = _KINDS.get(options.kind) or choose_kind(table, column, own, clocks, options)
    place = f" in column {column.index}" if len(table.names) > 1 else ""
    if kind == "ecg":
        return _ecg(table, column, clocks, options, place)
    if kind == "rr":
        return _intervals(column, clocks, options, place)
    return _beat_times(column, options, place)


def _intervals(column: Column, clocks: list[Clock], options: SourceOptions, place: str) -> Meaning:
    unit = options.unit or time_unit_of(column.name) or interval_unit(column, options)
    median = median_of(column)
    if unit is None:
        raise SourceError(f"intervals near {median:g} are neither s nor ms; give their --unit")
    _check_interval(median * SECONDS[unit], unit)
    clock, clock_unit_s = pacing_clock(column, clocks, SECONDS[unit]) or (None, 1.0)
    description = f"RR intervals in {unit}{place}"
    return Meaning(
        "rr",
        column,
        description,
        SECONDS[unit],
        clock=clock,
        clock_unit_s=clock_unit_s,
        cycle_scale=profile_named(options.profile).cycle_scale,
    )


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
    unit = options.unit or stated_unit(column)
    if unit is None and options.rate_hz:
        unit, unit_s = f"samples at {options.rate_hz:g} Hz", 1 / options.rate_hz
    else:
        counted = not np.nansum(column.head % 1) and (step < 500 or "sampl" in column.name.lower())
        unit = unit or (None if counted else unit_that_fits(step, *usual_intervals_s(options)))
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
    further = (
        further_columns(table, column, rate_hz) if options.channel is None else NO_FURTHER_COLUMNS
    )
    return Meaning(
        "ecg", column, description, 1.0, float(rate_hz), volts, clock, clock_unit_s, further
    )


def _clock_unit(clock: Clock, options: SourceOptions) -> str | None:
    column = clock.column
    if column.spelling.form != "number":
        return "s"
    if clock.wrap or role_of(column.name) == "index":
        return None
    if unit := options.unit or stated_unit(column):
        return unit
    if clock.is_counter:
        return None
    return unit_that_fits(clock.period, 1 / MAX_RATE_HZ, 1 / MIN_RATE_HZ)


def _no_rate(table: Table, clocks: list[Clock]) -> str:
    if any(role_of(c.name) == "time" for c in table.columns) and not clocks:
        return "its times do not rise from row to row; sort it by time, or give --rate HZ"
    if any(not clock.is_counter for clock in clocks):
        return "its times fit no ECG's rate; give --rate HZ for an ECG, or --kind rr for intervals"
    return "no sampling rate is stated; give --rate HZ"
