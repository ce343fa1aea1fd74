"""The report's sections on what happened when: trends, and a strip around each alert."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from monitor.collector.observation import Episode, Observation
from monitor.display.svg import Chart, Range, clock_ticks, span_of, text
from monitor.display.text import clock, tissue_lead
from monitor.report.analysis import Analysis
from monitor.report.markup import paragraph, table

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
_MAX_STRIPS = 100
_ECG_AROUND_S = (11.0, 4.0)
_TRANSITION_AROUND_S = (22.0, 3.0)
_BEATS_AROUND_S = (90.0, 30.0)
_SHORTEST_STRIP_SHARE = 0.3
"""A fast heart's strips are shorter, but still show the start of a pause that was asystole."""
_URGENCY = ("high", "medium", "low")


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
    return _lanes("Alerts", limits, bars)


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


def alerts(analysis: Analysis) -> str:
    episodes = analysis.episodes
    if not episodes:
        return paragraph("No alert was raised.", "lack")
    by_urgency = sorted(episodes, key=lambda episode: _URGENCY.index(episode.alert.priority))
    drawn, listed = (
        sorted(part, key=lambda episode: episode.alert.t)
        for part in (by_urgency[:_MAX_STRIPS], by_urgency[_MAX_STRIPS:])
    )
    html = paragraph(
        "The shading starts when the alert was decided, so its cause lies to the left. Check that "
        "the dots sit on real beats: noise that is taken for beats can raise an alert."
        if analysis.record.waveform.rate_hz
        else "The record has no waveform, so these are its intervals. The shading starts when the "
        "alert was decided, so its cause lies to the left."
    )
    html += "".join(_strip(analysis, episode) for episode in drawn)
    if listed:
        rows = [(clock(e.alert.t), e.alert.kind, _length(e), e.alert.reason) for e in listed]
        html += paragraph(f"The {_MAX_STRIPS} most urgent alerts are drawn. The others were:")
        html += table(rows, ("Time", "Alert", "Length", "Reason"))
    return html


def _length(episode: Episode) -> str:
    if episode.cleared_s is None:
        return "to the end"
    return f"for {clock(episode.cleared_s - episode.alert.t + 0.5)}"


def _strip(analysis: Analysis, episode: Episode) -> str:
    record, alert, beats = analysis.record, episode.alert, analysis.sites[len(analysis.sites) // 2]
    has_waveform = bool(record.waveform.rate_hz)
    around = (
        _TRANSITION_AROUND_S if alert.kind in ("transition", "early_warning") else _ECG_AROUND_S
    )
    scale = record.info.subject.cycle_scale
    share = max(scale, _SHORTEST_STRIP_SHARE)
    before_s, after_s = (share * each for each in (around if has_waveform else _BEATS_AROUND_S))
    limits = alert.t - before_s, alert.t + after_s
    near = (beats.times_s >= limits[0]) & (beats.times_s <= limits[1])
    if has_waveform:
        times, values = record.waveform.between(*limits)
        lead = tissue_lead(record.info) if record.info.is_tissue else "ECG"
        title = f"{lead}, {record.info.unit}" if record.info.unit else lead
        y = span_of(values)
    else:
        times, values, title = beats.times_s[near], 1000 * beats.intervals_s[near], "Interval, ms"
        y = span_of(values, least=100 * scale)
    chart = Chart(title, limits, y, size=(_WIDE, 160), x_ticks=clock_ticks(limits, 15))
    chart.box((alert.t, min(_span(record, episode)[1], limits[1])), style=f"band {alert.priority}")
    chart.line(times, values, "ink thin")
    if has_waveform:
        top = np.full(np.count_nonzero(near), y[1] - 0.03 * (y[1] - y[0]))
        chart.dots(beats.times_s[near], top, "blue small")
    return (
        f'<div class="strip"><h3><span class="tag {alert.priority}">{text(alert.kind)}</span> '
        f"{clock(alert.t)}, {_length(episode)}</h3>"
        f"{paragraph(alert.reason, 'reason')}{chart.svg()}</div>"
    )
