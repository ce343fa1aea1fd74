"""The report's section on what happened when: regimes, alerts, marks and trends."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from monitor.collector.observation import Episode, Observation
from monitor.display.svg import Chart, Range, clock_ticks, span_of
from monitor.report.analysis import Analysis
from monitor.report.markup import paragraph

_TRENDS = {
    "heart_rate": ("Rate, a minute", 10.0),
    "skewness": ("Skewness", 1.0),
    "benford_ks": ("Benford KS distance", 0.1),
    "lyapunov": ("Lyapunov λ, nats a beat", 0.1),
    "entropy_delta": ("Entropy δ", 0.1),
    "instability": ("Instability: likeness to the run-up to a period doubling", 1.0),
    "restitution_slope": ("Restitution slope", 0.5),
    "chaos": ("Forecast ρ, one step ahead", 0.2),
    "plane_distance": ("Distance from the healthy centre", 0.1),
    "box_dimension": ("Box dimension", 0.1),
    "r_sigma_ms": ("R wave σ, ms", 2.0),
    "t_sigma_ms": ("T wave σ, ms", 10.0),
}
"""Each reading's title, and the least range to show, which keeps jitter from looking large."""
_WIDE = 980


def trends(analysis: Analysis) -> str:
    record = analysis.record
    limits = record.info.t, max(record.end_s, record.info.t + 1)
    charts = []
    for name, (title, least) in _TRENDS.items():
        times, values = np.array(record.readings.get(name, ())).reshape(-1, 2).T
        if np.isnan(values).all():
            continue
        y = span_of(values, least=least / (record.info.subject.tempo if "_ms" in name else 1))
        chart = Chart(title, limits, y, size=(_WIDE, 136), x_ticks=clock_ticks(limits))
        for episode in analysis.episodes:
            chart.box(_span(record, episode), style=f"band {episode.alert.priority}")
        # A reading holds until the next one.
        held = np.repeat(np.append(times, record.end_s), 2)[1:-1]
        chart.line(held, np.repeat(values, 2), "blue")
        charts.append(chart.svg())
    if not charts:
        return paragraph("The rate needs a few beats, and the indicators need 32 or more.", "lack")
    return paragraph(
        "What the live monitor would have shown. Look for a level that shifts and stays, rather "
        "than a spike. Bands are alerts: red is high priority, amber medium and grey low. A break "
        "in a line is a time when the value was unknown."
    ) + "".join([_regime_lanes(analysis, limits), _alert_lanes(analysis, limits), *charts])


def _regime_lanes(analysis: Analysis, limits: Range) -> str:
    return _lanes("Regime", limits, [(each.regime, each[:2], "blue") for each in analysis.regimes])


def _alert_lanes(analysis: Analysis, limits: Range) -> str:
    """A row for each kind of alert, which says what the bands are."""
    bars = [(e.alert.kind, _span(analysis.record, e), e.alert.priority) for e in analysis.episodes]
    marks = [("mark", (mark.t, mark.t), "blue") for mark in analysis.record.marks]
    return _lanes("Alerts and marks" if marks else "Alerts", limits, [*bars, *marks])


def _lanes(title: str, limits: Range, bars: Sequence[tuple[str, Range, str]]) -> str:
    """Each bar has the name of its row, its times and its style."""
    if not (names := list(dict.fromkeys(name for name, _, _ in bars))):
        return ""
    size, ticks = (_WIDE, 48 + 20 * len(names)), clock_ticks(limits)
    chart = Chart(title, limits, (len(names), 0), size=size, x_ticks=ticks, y_ticks=())
    for name, span, style in bars:
        row = names.index(name)
        chart.box(span, (row + 0.2, row + 0.8), style)
    for row, name in enumerate(names):
        chart.note(limits[0], row + 0.5, name, "right")
    return chart.svg()


def _span(record: Observation, episode: Episode) -> Range:
    return episode.alert.t, record.end_s if episode.cleared_s is None else episode.cleared_s
