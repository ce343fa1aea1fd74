"""A stretch as tables of text: four of CSV, and the intervals for Kubios."""

from __future__ import annotations

import heapq
import shutil
from collections.abc import Iterable, Mapping
from operator import attrgetter, itemgetter
from pathlib import Path

from monitor.export.cells import row_writer
from monitor.export.stretch import Stretch, reading_row
from monitor.session.lines import describe
from sources.base import Notify
from sources.events import Beat, Gap

_ROUNDING_S = 1e-6


def write_csv(stretch: Stretch, paths: Mapping[str, Path], notify: Notify) -> None:
    seen = stretch.seen
    beats = (
        (b.t, b.interval, "paced" if b.paced else b.label, b.site, b.apd)
        for b in heapq.merge(*seen.sites, key=attrgetter("t"))
    )
    _write(paths["-beats.csv"], "t interval label site apd", beats)

    earlier = [reading_row(stretch.regime)] if stretch.regime else []
    _write(paths["-readings.csv"], "t name value note", earlier)
    with paths["-readings.csv"].open("a", encoding="utf-8", newline="") as file:
        stretch.readings.seek(0)
        shutil.copyfileobj(stretch.readings, file)

    alerts = (
        (a.t, a.kind, a.state, a.priority, a.reason, a.detector, a.from_regime, a.to_regime)
        for a in seen.alerts
    )
    _write(paths["-alerts.csv"], "t kind state priority reason detector from to", alerts)

    events = [(mark.t, "mark", mark.text) for mark in seen.marks]
    events += [
        (e.t, "gap", e.reason) if isinstance(e, Gap) else (e.t, "therapy", describe(e))
        for e in stretch.events
    ]
    events.sort(key=itemgetter(0))
    _write(paths["-events.csv"], "t type text", events)


def _write(path: Path, header: str, rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        write = row_writer(file)
        write(header.split())
        for row in rows:
            write(row)


def whole_intervals(stretch: Stretch) -> list[Beat]:
    """The beats that end an interval which lies within the stretch."""
    earliest_s = stretch.from_s - _ROUNDING_S
    return [b for b in stretch.seen.beats if b.interval and b.t - b.interval >= earliest_s]


def write_kubios(stretch: Stretch, paths: Mapping[str, Path], notify: Notify) -> None:
    """Each interval's end and its length, in seconds. Only the times can show a gap."""
    with paths[".txt"].open("w", encoding="ascii", newline="\r\n") as file:
        for beat in whole_intervals(stretch):
            file.write(f"{beat.t - stretch.from_s:.6f}\t{beat.interval:.6f}\n")
