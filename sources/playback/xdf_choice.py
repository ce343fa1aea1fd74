"""Which of an XDF file's streams and channels is played. Channels count on through the streams."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from sources.base import SourceError, SourceOptions
from sources.playback.channels import (
    is_ecg_name,
    is_unnamed,
    no_ecg,
    printable,
    says_ecg,
    several,
)
from sources.playback.leads import Channel, is_numeric
from sources.playback.limits import MIN_RATE_HZ
from sources.playback.xdf_file import Label, Stream

_INTERVALS = re.compile(
    r"(?i:(?<![a-z])(r[ _-]?ri?|ibi|nni?|ppi)(?![a-z])|(rr|inter[ _-]?beat)[ _-]?int)|RR|IBI"
)
_BREATHING = re.compile(r"resp|breath|bpm|/ ?min", re.IGNORECASE)
_STREAMS_LISTED, _LABELS_LISTED = 8, 4


class Choice(NamedTuple):
    stream: Stream
    first: int
    """The number of the stream's first channel among all."""
    columns: list[int]
    """Within the stream. Only an ECG can have several."""
    is_intervals: bool
    is_ecg: bool
    """The file says so."""

    def is_waveform(self, options: SourceOptions) -> bool:
        """A stream that states no rate is one only if the user says so."""
        is_said = options.kind == "ecg" or bool(options.channel and options.rate_hz)
        return options.kind != "rr" and (is_said or not self.is_intervals)


class _Entry(NamedTuple):
    number: int
    stream: Stream
    column: int

    @property
    def label(self) -> Label:
        return self.stream.labels[self.column]

    @property
    def name(self) -> str:
        return "/".join(filter(None, (self.stream.name, self.label.name)))


def choose(streams: Sequence[Stream], wanted: str | None, where: str) -> Choice:
    """An ECG, or failing that intervals. `wanted` is an index, a label, a stream, or both."""
    pairs = [(each, i) for each in streams if each.dtype for i in range(len(each.labels))]
    entries = [_Entry(index, *pair) for index, pair in enumerate(pairs)]
    if not entries:
        raise SourceError(f"{where} holds no stream of numbers")
    found = among = entries if wanted is None else _named(entries, wanted, where)
    if wanted is None or len(among) > 1:
        fitting = (list(filter(fits, among)) for fits in (_is_ecg, _is_in_ecg_stream, _is_interval))
        found = next(filter(None, fitting), [])
    if not found and wanted is None:
        raise no_ecg(where, _list_streams(entries))
    first = (found or among)[0]
    are_leads = found and all(each.stream is first.stream and _is_lead(each) for each in found)
    if len(found) != 1 and not are_leads:
        raise several(where, [each.name for each in entries], (e.number for e in found or among))
    is_ecg = _is_ecg(first) or _is_in_ecg_stream(first)
    is_intervals = not is_ecg and (_is_interval(first) or not first.stream.rate_hz)
    columns = [each.column for each in found]
    return Choice(first.stream, first.number - first.column, columns, is_intervals, is_ecg)


def _named(entries: Sequence[_Entry], wanted: str, where: str) -> list[_Entry]:
    folded = wanted.strip().casefold()
    found = [e for e in entries if folded in (e.name.casefold(), e.label.name.casefold())]
    # Some recorders label channels with numbers, so an index must be able to settle a tie.
    if len(found) != 1 and re.fullmatch(r"[0-9]{1,6}", wanted) and int(wanted) < len(entries):
        return [entries[int(wanted)]]
    found = found or [e for e in entries if folded == e.stream.name.casefold()]
    found = found or [e for e in entries if folded == e.stream.type.casefold()]
    if not found:
        listed = _list_streams(entries)
        raise SourceError(f"{where} has no channel '{printable(wanted)}'; it has {listed}")
    return found


def _may_be_waveform(entry: _Entry) -> bool:
    is_slow = 0 < entry.stream.rate_hz < MIN_RATE_HZ
    derived = is_numeric(Channel(entry.label.name, entry.label.unit, 0))
    if not entry.stream.rate_hz and not entry.label.name:
        derived |= is_numeric(Channel(entry.stream.name, "", 0))
    return not (is_slow or derived or _is_interval(entry))


def _is_ecg(entry: _Entry) -> bool:
    """By its own label or type. `D1` or `I` may be an EEG's, so a lead's name is not enough."""
    stream, label = entry.stream, entry.label
    in_ecg_stream = says_ecg(f"{stream.name} {stream.type}")
    is_said = says_ecg(f"{label.name} {label.type}") or (in_ecg_stream and is_ecg_name(label.name))
    if says_ecg(stream.type) and not any(is_ecg_name(each.name) for each in stream.labels):
        is_said |= len(stream.labels) == 1 or is_unnamed(label.name)
    return is_said and _may_be_waveform(entry)


def _is_in_ecg_stream(entry: _Entry) -> bool:
    return says_ecg(f"{entry.stream.name} {entry.stream.type}") and _may_be_waveform(entry)


def _is_lead(entry: _Entry) -> bool:
    return _is_ecg(entry) or (_is_in_ecg_stream(entry) and is_unnamed(entry.label.name))


def _is_interval(entry: _Entry) -> bool:
    stream, label = entry.stream, entry.label
    words = f"{label.name} {label.type} {label.unit}"
    if len(stream.labels) == 1 or is_unnamed(label.name):
        words += f" {stream.name} {stream.type}"
    is_named = bool(_INTERVALS.search(words)) and not _BREATHING.search(words)
    return is_named and stream.rate_hz < MIN_RATE_HZ


def names_intervals(stream: Stream) -> bool:
    return any(_is_interval(_Entry(0, stream, column)) for column in range(len(stream.labels)))


def _list_streams(entries: Sequence[_Entry]) -> str:
    """By streams, since one of 64 channels would hide the rest."""
    parts = []
    for entry in (each for each in entries if not each.column):
        stream, last = entry.stream, entry.number + len(entry.stream.labels) - 1
        labels = [label.name[:20] for label in stream.labels if label.name]
        shown = labels[:_LABELS_LISTED] + ["…"] * (len(labels) > _LABELS_LISTED)
        numbers = f"{entry.number}–{last}" if last > entry.number else f"{last}"
        parts.append(f"{numbers} {stream.name[:40]}{': ' if shown else ''}{', '.join(shown)}")
    return "; ".join(parts[:_STREAMS_LISTED] + ["…"] * (len(parts) > _STREAMS_LISTED))
