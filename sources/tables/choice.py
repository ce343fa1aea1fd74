"""Which column of a table to read, and whether it is an ECG, RR intervals or beat times."""

from __future__ import annotations

import re
from typing import Literal

import numpy as np

from sources.base import SourceError, SourceOptions
from sources.playback.channels import electrodes_hint, find_channel
from sources.playback.limits import MIN_RATE_HZ
from sources.tables.clock import Clock, find_clock
from sources.tables.shapes import looks_like_waveform, rises_like_intervals
from sources.tables.table import Column, Table
from sources.tables.units import (
    interval_unit,
    median_of,
    pacing_clock,
    stated_unit,
    usual_intervals_s,
)
from sources.tables.vocabulary import SECONDS, role_of, time_unit_of, voltage_unit_of

Kind = Literal["ecg", "rr", "times"]
_HEART_RATE_LOG = (
    "this is a heart-rate log, with neither an ECG nor single beats; "
    "export the ECG or the RR intervals instead"
)


def refuse_polar_heart_rate(table: Table) -> None:
    text = "\n".join(table.preamble).lower()
    if "[hrdata]" in text and not re.search(r"interval\s*=\s*238", text):
        raise SourceError(_HEART_RATE_LOG)


def as_clock(column: Column) -> Clock | None:
    clock = find_clock(column)
    if clock is None or column.spelling.form != "number":
        return clock
    # A few intervals, or the first samples of a wave, may rise by chance.
    span = np.nanmax(column.head) - np.nanmin(column.head)
    rows = len(column.head)
    sure = (
        rows > 50 or (rows > 20 and all(np.diff(column.head) > 0)) or span >= np.nanmin(column.head)
    )
    return clock if role_of(column.name) in ("time", "index", "peaks") or sure else None


def choose_column(table: Table, clocks: list[Clock], options: SourceOptions) -> Column:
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
                # `RR` may also be the rate of breathing.
                fitting = (c for c in named if role == "ecg" or _may_be_intervals(c, options))
                return next(fitting, named[0])
        if table.labels and not options.kind and any(not c.is_counter for c in clocks):
            # Beside its times, a list of beats may have a rate and a few columns of codes.
            signals = [c for c in signals if roles[c.index] != "heart rate"]
            signals = [c for c in signals if _may_be_intervals(c, options) or _has_many_levels(c)]
        if not options.kind and (peaks := [c for c in rising if roles[c.index] == "peaks"]):
            return peaks[0]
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
        if matching := [
            c for c in choices if _may_be_intervals(c, options) and pacing_clock(c, clocks, 1.0)
        ]:
            choices = matching
        if len(choices) == 1 and matching:
            return choices[0]
        if signals:
            listed = ", ".join(str(c.index) for c in (choices or signals)[:16])
            problem = (
                "no column is named as an ECG or as RR intervals;"
                if choices
                else "it has no ECG or intervals, by the names of its columns; if one is,"
            )
            which = "one of columns" if "," in listed else "column"
            wrapped = bool(choices) and all(_may_be_intervals(c, options) for c in choices)
            hint = ", or give --kind rr if each row holds several intervals" * wrapped
            hint = hint or electrodes_hint(len(signals))
            raise SourceError(f"{problem} choose {which} {listed} with --channel{hint}")
    if options.kind != "times" and "ecg" in map(role_of, table.names) and len(table.names) > 1:
        raise SourceError("its ECG column holds no numbers that can be read")
    times = [clock.column for clock in clocks if not clock.is_counter] or rising
    return times[0] if times else table.columns[0]


def _has_many_levels(column: Column) -> bool:
    return len(np.unique(column.head)) > 12


def _may_be_intervals(column: Column, options: SourceOptions) -> bool:
    return not np.isnan(column.head).all() and bool(interval_unit(column, options))


def choose_kind(
    table: Table, column: Column, own: Clock | None, clocks: list[Clock], options: SourceOptions
) -> Kind:
    role = role_of(column.name)
    if own is not None and role != "ecg":
        lengthening = (
            role not in ("time", "peaks")
            and interval_unit(column, options)
            and rises_like_intervals(column.head, *usual_intervals_s(options))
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
    unit = stated_unit(clock.column)
    return unit is not None and clock.period * SECONDS[unit] <= 1 / MIN_RATE_HZ


def _judge_by_values(
    table: Table, column: Column, clocks: list[Clock], options: SourceOptions
) -> Kind:
    timed = any(not clock.is_counter for clock in clocks)
    waveform = looks_like_waveform(column.head)
    stated = bool(time_unit_of(column.name) or (options.unit and not timed))
    could_be_intervals = stated or bool(interval_unit(column, options))
    if could_be_intervals and (pacing_clock(column, clocks, 1.0) if timed else stated):
        return "rr"
    if table.rate_hz() and (waveform or not could_be_intervals or timed):
        return "ecg"
    if could_be_intervals and not timed and not waveform:
        if table.rate_hz():
            raise SourceError(
                "it states a sampling rate, but looks like intervals; give --kind ecg or --kind rr"
            )
        return "rr"
    if 30 <= median_of(column) <= 220 and np.nanmin(column.head) >= 0 and not waveform:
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
