"""Sensed beats and alarmed episodes in WFDB's notation, for `export` and `evaluate`."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from detectors.outputs import Alert
from monitor.collector.observation import Observation, active_spans
from monitor.collector.spans import Spans
from monitor.export.text import as_utf8
from sources.events import Beat, StreamInfo
from sources.playback.marks import COMMENT

ANNOTATOR = "cmon"
NOISE, GAP = "~", "gap"
"""The symbol of a gap, and the start of its note."""

Entry = tuple[float, str, str]
"""An annotation's time, symbol and note."""

_NOTE_BYTES = 255
_END_OF_FILE = b"\0\0"
_SYMBOLS = {"normal": "N", "unknown": "N", "ventricular": "V", "other": "Q"}
# Of alarms that are active together, the first names the rhythm.
_RHYTHMS = {"vf": "(VF", "asystole": "(ASYS", "vt": "(VT", "af": "(AFIB"}
_FINEST_RATE_HZ = 1000


def clock_hz(info: StreamInfo) -> float:
    beat_clock_hz = round(1 / info.resolution_s, 6) if info.resolution_s else _FINEST_RATE_HZ
    return info.rate_hz or beat_clock_hz


def symbol_of(beat: Beat) -> str:
    return "/" if beat.paced else _SYMBOLS[beat.label]


def rhythms_of(seen: Observation, alerts: Sequence[Alert]) -> dict[str, Spans]:
    """When each kind of alarm names the rhythm."""
    rhythms, free = {}, seen.whole
    for kind in _RHYTHMS:
        rhythms[kind] = _active(alerts, kind) & free
        free -= rhythms[kind]
    return rhythms


def exported_marks(seen: Observation, alerts: Sequence[Alert]) -> list[Entry]:
    """The time, symbol and note of each annotation, in order."""
    marks = [(beat.t, symbol_of(beat), "") for beat in seen.beats]
    free = seen.whole
    for kind, spans in rhythms_of(seen, alerts).items():
        marks += [(start, "+", _RHYTHMS[kind]) for start, _ in spans]
        if kind == "vf":
            marks += [mark for s, e in spans for mark in ((s, "[", ""), (e, "]", ""))]
        free -= spans
    marks += [(start, "+", "(N") for start, _ in free]
    return sorted(marks, key=lambda mark: mark[0])


def encode(marks: Sequence[Entry], rate_hz: float, origin_s: float = 0.0) -> bytes:
    """An annotation file whose sample 0 is at `origin_s`. Notes are UTF-8, and cut to fit."""
    import wfdb

    if not marks:
        return _END_OF_FILE
    times, symbols, notes = zip(*marks, strict=True)
    samples = np.rint(np.maximum(np.array(times) - origin_s, 0) * rate_hz).astype(np.int64)
    # Readers take a comment at sample 0 for a definition, and hide it.
    samples = np.maximum(samples, np.array(symbols) == COMMENT)
    order = np.argsort(samples, kind="stable")
    with tempfile.TemporaryDirectory() as folder:
        wfdb.wrann(
            "record",
            ANNOTATOR,
            samples[order],
            [symbols[i] for i in order],
            subtype=np.array([-_is_gap(symbols[i], notes[i]) for i in order]),
            # It writes one byte for each character.
            aux_note=[as_utf8(notes[i], _NOTE_BYTES).decode("latin-1") for i in order],
            fs=rate_hz,
            write_dir=folder,
        )
        return Path(folder, f"record.{ANNOTATOR}").read_bytes()


def annotation_file(seen: Observation) -> bytes:
    """Of a whole run."""
    return encode(exported_marks(seen, seen.alerts), clock_hz(seen.info))


def _is_gap(symbol: str, note: str) -> bool:
    """Its subtype is then -1, which says that no signal is readable."""
    return symbol == NOISE and note.startswith(GAP)


def _active(alerts: Sequence[Alert], kind: str) -> Spans:
    return active_spans(alerts, lambda alert: alert.kind == kind)
