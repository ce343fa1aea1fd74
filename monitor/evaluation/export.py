"""Sensed beats and alarmed episodes as a WFDB annotation file."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from monitor.collector.observation import Observation, active_spans
from monitor.collector.spans import Spans

ANNOTATOR = "cmon"

_SYMBOLS = {"normal": "N", "unknown": "N", "ventricular": "V", "other": "Q"}
# Of alarms that are active together, the first names the rhythm.
_RHYTHMS = {"vf": "(VF", "asystole": "(ASYS", "vt": "(VT", "af": "(AFIB"}
_FINEST_RATE_HZ = 1000


def annotation_file(seen: Observation) -> bytes:
    import wfdb

    info = seen.info
    marks = [(beat.t, "/" if beat.paced else _SYMBOLS[beat.label], "") for beat in seen.beats]
    taken = Spans()
    for kind, note in _RHYTHMS.items():
        spans = (_active(seen, kind) & seen.whole) - taken
        marks += [(start, "+", note) for start, _ in spans]
        if kind == "vf":
            marks += [mark for s, e in spans for mark in ((s, "[", ""), (e, "]", ""))]
        taken |= spans
    marks += [(start, "+", "(N") for start, _ in seen.whole - taken]
    times, symbols, notes = zip(*sorted(marks, key=lambda mark: mark[0]), strict=True)
    clock_hz = round(1 / info.resolution_s, 6) if info.resolution_s else _FINEST_RATE_HZ
    rate_hz = info.rate_hz or clock_hz
    samples = np.rint(np.maximum(times, 0) * rate_hz).astype(np.int64)
    with tempfile.TemporaryDirectory() as folder:
        wfdb.wrann(
            "record",
            ANNOTATOR,
            samples,
            list(symbols),
            aux_note=list(notes),
            fs=rate_hz,
            write_dir=folder,
        )
        return Path(folder, f"record.{ANNOTATOR}").read_bytes()


def _active(seen: Observation, kind: str) -> Spans:
    return active_spans(seen.alerts, lambda alert: alert.kind == kind)
