"""Playback of a WFDB record: its ECG, or its annotated beats where it has no signal."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path

from sources.base import Notify, Source, SourceError, SourceOptions
from sources.events import Event, Samples, StreamInfo
from sources.playback.annotations import Annotations, read_annotations
from sources.playback.channels import describe_channel
from sources.playback.wfdb_signal import MissingSignalError, WfdbSignal, read_header
from sources.profiles import DEFAULT_PROFILE, profile_named
from sources.sensing import sense
from sources.streams import tick_in_pauses

REFERENCE_ANNOTATOR = "atr"
BEAT_ANNOTATORS = ("atr", "qrsc", "qrs", "ecg", "ari", "wqrs", "gqrs", "sqrs")
"""Where a record without a signal may keep its beats, the most trustworthy first."""


def record_path(location: str) -> Path:
    """A record may be named by any of its files."""
    return Path(location) if Path(f"{location}.hea").is_file() else Path(location).with_suffix("")


class WfdbSource(Source):
    def __init__(self, location: str, options: SourceOptions, notify: Notify) -> None:
        record = record_path(location)
        self.name = record.name
        self._record, self._sensing = record, options.sensing
        self._profile = options.profile or DEFAULT_PROFILE
        header = read_header(record)
        self._frame_rate_hz = float(header.fs)
        self._beats = self._named_beats(options.beats) if options.beats else None
        self._signal: WfdbSignal | None = None
        try:
            self._signal = signal = WfdbSignal(record, header, options.channel)
        except MissingSignalError as missing:
            annotator = options.beats or self._find_beat_annotator(missing)
            self._beats = self._read(annotator)
            self._description = f"beats from {self.name}.{annotator}"
            self._end_s = float(self._beats.times[-1])
            notify(f"{missing}; playing the {self._description}")
        else:
            self._description = describe_channel(signal.name, signal.index, signal.rate_hz)
            if options.beats:
                self._description += f", beats from {self.name}.{options.beats}"
            self._end_s = signal.end_s
            if options.rate_hz not in (None, signal.rate_hz):
                notify(f"{self.name}: --rate is ignored, since the header states the rate")
            notify(f"{self.name}: {self._description}{signal.leads.describe_further(signal.names)}")
            if faults := signal.faults:
                more = f" (and {len(faults) - 1} more such files)" if len(faults) > 1 else ""
                notify(faults[0] + more)
        if options.reference:
            self._require(options.reference, "--reference")
        reference = options.reference or REFERENCE_ANNOTATOR
        self._reference = self._read(reference) if self._has(reference) else None

    def events(self, start_s: float = 0.0) -> Iterator[Event]:
        if self._signal is None:
            return tick_in_pauses(self._unsensed(start_s))
        return sense(self._unsensed(start_s), self._sensing, find_beats=self._beats is None)

    def _unsensed(self, start_s: float) -> Iterator[Event]:
        signal = self._signal
        names = tuple(signal.names[index] for index in signal.leads.channels) if signal else ()
        yield StreamInfo(
            start_s,
            profile=self._profile,
            kind="ecg" if signal else "beats",
            description=self._description,
            rate_hz=signal.rate_hz if signal else None,
            unit=signal.unit if signal else "",
            resolution_s=min(1.0, 1 / self._beats.rate_hz) if self._beats else 0.0,
            end_s=self._end_s,
            seekable=True,
            leads=() if names == ("",) else names,
            pulse_leads=signal.leads.pulse_leads if signal else (),
        )
        cycle_scale = profile_named(self._profile).cycle_scale
        marks: Iterator[Event] = heapq.merge(
            self._reference.references(start_s) if self._reference else (),
            self._beats.beats(start_s, self._end_s, cycle_scale) if self._beats else (),
            key=attrgetter("t"),
        )
        if signal is None:
            yield from marks
            return
        mark = next(marks, None)
        for chunk in signal.chunks(start_s):
            while isinstance(chunk, Samples) and mark is not None and mark.t <= chunk.end_s:
                yield mark
                mark = next(marks, None)
            yield chunk

    def _has(self, annotator: str) -> bool:
        return Path(f"{self._record}.{annotator}").is_file()

    def _read(self, annotator: str) -> Annotations:
        return read_annotations(self._record, annotator, self._frame_rate_hz)

    def _require(self, annotator: str, option: str) -> None:
        if not self._has(annotator):
            present = " or ".join(name for name in BEAT_ANNOTATORS if self._has(name))
            hint = f"try {option} {present}" if present else f"leave out {option}"
            raise SourceError(f"{self._record}.{annotator}: no such annotation file; {hint}")

    def _named_beats(self, annotator: str) -> Annotations:
        self._require(annotator, "--beats")
        annotations = self._read(annotator)
        if not annotations.has_beats:
            raise SourceError(f"{self._record}.{annotator} marks no beats; leave out --beats")
        return annotations

    def _find_beat_annotator(self, missing: MissingSignalError) -> str:
        for annotator in BEAT_ANNOTATORS:
            if self._has(annotator) and self._read(annotator).has_beats:
                return annotator
        raise SourceError(f"{missing}, and it has no beat annotations to play instead")
