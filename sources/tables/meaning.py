"""What a table holds, with its unit and rate, and how to say that to the user."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sources.base import SourceError, SourceOptions
from sources.playback.limits import MAX_RATE_HZ, MIN_RATE_HZ
from sources.profiles import profile_named
from sources.tables.choice import (
    Kind,
    as_clock,
    choose_column,
    choose_kind,
    refuse_polar_heart_rate,
)
from sources.tables.clock import Clock, find_clock
from sources.tables.content import check_ecg
from sources.tables.labels import Label
from sources.tables.leads import NO_FURTHER_COLUMNS, FurtherColumns, further_columns
from sources.tables.shapes import moves_smoothly
from sources.tables.table import Column, Table, TooFewRowsError
from sources.tables.units import (
    UNITS,
    interval_unit,
    intervals_per_row,
    median_of,
    pacing_clock,
    stated_unit,
    unit_that_fits,
    usual_intervals_s,
)
from sources.tables.vocabulary import (
    SECONDS,
    counts_samples,
    role_of,
    time_unit_of,
    voltage_unit_of,
)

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
    labels: Column | None = None
    doubt: str = ""
    """Something about this reading that the user should check."""

    @property
    def columns(self) -> list[Column]:
        """Those to read: the first lead or the beats first, and the clock last."""
        columns = [self.column, *self.further.columns]
        if self.labels:
            columns.append(self.labels)
        if self.clock and self.kind != "times":
            columns.append(self.clock.column)
        return columns


def interpret(table: Table, options: SourceOptions) -> Meaning:
    if options.kind is not None and options.kind not in _KINDS:
        raise SourceError(
            f"--kind {options.kind} is unknown; use ecg, rr, times, movie or electrograms"
        )
    if options.unit is not None and options.unit not in UNITS:
        raise SourceError(f"--unit {options.unit} is unknown; use s, ms, us or ns")
    refuse_polar_heart_rate(table)
    clocks = [clock for column in table.columns if (clock := as_clock(column))]
    column = choose_column(table, clocks, options)
    own = next((clock for clock in clocks if clock.column is column), None)
    clocks = [clock for clock in clocks if clock is not own]
    kind = _KINDS.get(options.kind) or choose_kind(table, column, own, clocks, options)
    place = table.place_of(column)
    if kind == "ecg":
        return _ecg(table, column, clocks, options, place)
    if kind == "rr":
        meaning = _intervals(table, column, clocks, options, place)
    else:
        meaning = _beat_times(table, column, options, place)
    others = [c.index for c in table.columns if c is not column and role_of(c.name) == "rr"]
    if kind == "rr" and others and options.channel is None and not meaning.doubt:
        doubt = f"column {others[0]} is named as intervals too, and is read only with --channel"
        meaning = replace(meaning, doubt=doubt)
    if not table.labels:
        return meaning
    description = f"{meaning.description}, with labels in column {table.labels.index}"
    return replace(meaning, labels=table.labels, description=description)


def _intervals(
    table: Table, column: Column, clocks: list[Clock], options: SourceOptions, place: str
) -> Meaning:
    unit, median = options.unit or time_unit_of(column.name), median_of(column)
    if unit is None and counts_samples(column.name) and role_of(column.name) == "rr":
        if not (rate_hz := options.rate_hz or table.rate_hz()):
            raise SourceError("its intervals count samples, at no stated rate; give --rate HZ")
        unit, unit_s = f"samples at {rate_hz:g} Hz", 1 / rate_hz
    elif unit := unit or interval_unit(column, options):
        unit_s = SECONDS[unit]
    else:
        raise SourceError(f"intervals near {median:g} are neither s nor ms; give their --unit")
    _check_interval(median * unit_s, unit)
    scale = profile_named(options.profile).cycle_scale
    meaning = Meaning("rr", column, f"RR intervals in {unit}{place}", unit_s, cycle_scale=scale)
    if paced := pacing_clock(column, clocks, unit_s):
        return replace(meaning, clock=paced[0], clock_unit_s=paced[1])
    is_bare = role_of(column.name) != "rr" and not (options.kind or options.unit)
    if is_bare and moves_smoothly(column.head):
        doubt = "these move as smoothly as a waveform; if they are an ECG, give --rate HZ"
        meaning = replace(meaning, doubt=doubt)
    for clock in clocks:
        if (clock_unit := stated_unit(clock.column)) and len(column.head) >= 20:
            return _beside_other_clock(meaning, clock, SECONDS[clock_unit], options)
    return meaning


def _beside_other_clock(
    meaning: Meaning, clock: Clock, unit_s: float, options: SourceOptions
) -> Meaning:
    """For intervals that do not add up to the time that passes."""
    ratio = intervals_per_row(meaning.column) * meaning.unit_s / (clock.period * unit_s)
    if ratio < 1:
        return replace(meaning, clock=clock, clock_unit_s=unit_s)
    problem = f"its intervals add up to {ratio:.3g} times what its clock shows"
    if np.mean(np.diff(meaning.column.head) == 0) > 0.25 and not options.kind:
        raise SourceError(
            f"{problem}, as if each row repeated the latest; if every row is a beat, give --kind rr"
        )
    return replace(meaning, doubt=f"{problem}, so that clock is not used")


def _check_interval(interval_s: float, unit: str) -> None:
    if not _POSSIBLE_INTERVAL_S[0] <= interval_s <= _POSSIBLE_INTERVAL_S[1]:
        raise SourceError(
            f"read in {unit}, its beats would be {interval_s:.3g} s apart; "
            "give the right --unit, --kind or --channel"
        )


def _beat_times(table: Table, column: Column, options: SourceOptions, place: str) -> Meaning:
    clock = find_clock(column)
    if clock is None:
        raise TooFewRowsError("beat times must rise from row to row; check --kind and --channel")
    beats = ~np.isnan(column.head)
    if table.labels and np.count_nonzero(beats & (table.labels.head < Label.ARTEFACT)) > 1:
        beats &= table.labels.head < Label.ARTEFACT
    step = float(np.median(np.diff(column.head[beats]))) or clock.period
    unit = options.unit or stated_unit(column)
    whole = not np.nansum(column.head % 1)
    counted = whole and (step < 500 or counts_samples(column.name))
    is_peaks = role_of(column.name) == "peaks"
    rate_hz = options.rate_hz or (table.rate_hz() if whole and unit is None else None)
    if rate_hz and not (counted or is_peaks or options.rate_hz or rate_hz == 1000):
        if step / rate_hz <= usual_intervals_s(options)[1]:
            raise SourceError(
                f"its beat times may be in ms or in samples; give --unit ms or --rate {rate_hz:g}"
            )
        rate_hz = None
    if unit is None and rate_hz:
        unit, unit_s = f"samples at {rate_hz:g} Hz", 1 / rate_hz
    else:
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


def interpret_electrodes(
    table: Table, columns: list[Column], clocks: list[Clock], options: SourceOptions
) -> Meaning:
    """Every one of these columns is a lead."""
    meaning = _sampled(table, columns[0], clocks, options, "")
    return replace(meaning, further=FurtherColumns(tuple(columns[1:])))


def _ecg(
    table: Table, column: Column, clocks: list[Clock], options: SourceOptions, place: str
) -> Meaning:
    meaning = _sampled(table, column, clocks, options, place)
    if options.channel is None:
        meaning = replace(meaning, further=further_columns(table, column, meaning.rate_hz))
    doubt = check_ecg(table, column, meaning.rate_hz, meaning.voltage_unit, options)
    return replace(meaning, doubt=doubt)


def _sampled(
    table: Table, column: Column, clocks: list[Clock], options: SourceOptions, place: str
) -> Meaning:
    timed = [(clock, unit) for clock in clocks if (unit := _clock_unit(clock, options))]
    clock, unit = min(timed, key=lambda pair: pair[0].stride / pair[0].period, default=(None, "s"))
    if clock and not (options.unit or stated_unit(clock.column)):
        # Minutes are never guessed from their size, but a stated rate can show them.
        stated_hz = options.rate_hz or table.rate_hz() or 0
        unit = "min" if abs(60 * clock.period * stated_hz - 1) < 0.02 else unit
    measured = 1 / (clock.period * SECONDS[unit]) if clock else None
    rate_hz, origin = options.rate_hz, "as given"
    if rate_hz is None and (clock is None or clock.is_bursty):
        rate_hz, origin = table.rate_hz(), "from the header"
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
    volts = _voltage_unit(table, column)
    description = f"ECG{f' in {volts}' if volts else ''}{place} at {rate_hz:.6g} Hz, {origin}"
    return Meaning("ecg", column, description, 1.0, float(rate_hz), volts, clock, clock_unit_s)


def _voltage_unit(table: Table, column: Column) -> str:
    """A line above the table may give it, unless that line belongs to another column."""
    lines = [] if any(voltage_unit_of(c.name) for c in table.columns) else table.preamble
    short = (line for line in lines if len(line.rstrip(",;\t ")) < 40)
    return next(filter(None, map(voltage_unit_of, (column.name, *short))), "")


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
