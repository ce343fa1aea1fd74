"""A stretch's alerts, marks, therapy and gaps, as the text of annotations."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from monitor.collector.observation import episodes
from monitor.export.annotations import GAP
from monitor.export.stretch import Stretch
from monitor.export.text import decimal
from monitor.session.lines import describe
from sources.events import Gap


class Remark(NamedTuple):
    """Its text starts with our own word, so that a mark such as `VF` is not read as a label."""

    t: float
    text: str
    duration_s: float | None = None


def remarks(stretch: Stretch) -> Iterator[Remark]:
    until_s = {id(each.alert): each.cleared_s for each in episodes(stretch.seen.alerts)}
    for alert in stretch.seen.alerts:
        if alert.state == "cleared":
            yield Remark(alert.t, f"alert {alert.kind} cleared: {alert.reason}")
            continue
        t, cleared_s = max(alert.t, stretch.from_s), until_s[id(alert)]
        state = "raised" if t == alert.t else f"raised {t - alert.t:.1f} s earlier"
        text = f"alert {alert.kind} {state} ({alert.priority}): {alert.reason}"
        yield Remark(t, text, max(0.0, (stretch.end_s if cleared_s is None else cleared_s) - t))
    for mark in stretch.seen.marks:
        yield Remark(mark.t, describe(mark))
    for event in stretch.events:
        text = f"{GAP}: {event.reason}" if isinstance(event, Gap) else describe(event)
        yield Remark(event.t, text)


def provenance(stretch: Stretch) -> str:
    return (
        f"cardiomon export: time 0 is {decimal(stretch.origin_s)} s "
        f"of the stream {stretch.name} (profile {stretch.info.profile})"
    )
