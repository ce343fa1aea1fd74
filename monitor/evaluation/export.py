"""Sensed beats and alarmed episodes as a WFDB annotation file."""

from __future__ import annotations

from monitor.collector.observation import Observation
from monitor.export.annotations import clock_hz, encode, exported_marks


def annotation_file(seen: Observation) -> bytes:
    return encode(exported_marks(seen, seen.alerts), clock_hz(seen.info))
