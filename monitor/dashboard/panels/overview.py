"""The whole recording in three rows: its alerts, its rate with the marks, and its regimes."""

from __future__ import annotations

import numpy as np

from monitor.collector.observation import episodes
from monitor.dashboard import palette
from monitor.dashboard.canvas import Canvas, Floats
from monitor.dashboard.palette import ink
from monitor.dashboard.panels.panel import Panel
from monitor.dashboard.panels.regime import draw_regimes
from monitor.dashboard.state import StreamState
from monitor.display.text import clock
from monitor.review.overview import Overview

ROWS = 3
MARK_SIGN = "◆"
_LEFT, _RIGHT = 7, 12
_LEVELS = "▁▂▃▄▅▆▇█"
_ALERT_SIGNS = {"low": "▿", "medium": "▼", "high": "!"}
"""In the order of drawing, so that the most urgent is on top."""


class OverviewBar(Panel):
    period_s = 0.24
    _span = (0.0, 1.0)
    _width = 1

    def time_at(self, x: int) -> float:
        start, end = self._span
        return start + min(max((x - _LEFT) / self._width, 0), 1) * (end - start)

    def changes(self, state: StreamState) -> object:
        review = state.review
        known = len(review.overview.summaries) if review.overview else 0
        here = self._column(review.position)
        return known, review.is_scanning, review.span, here, state.findings.marks

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        review = state.review
        overview = review.overview or Overview()
        self._span, self._width = review.span, max(canvas.width - _LEFT - _RIGHT, 1)
        reached_s = overview.end_s if review.is_scanning or review.failure else np.inf
        edges = np.linspace(*self._span, self._width + 1)
        middles = (edges[:-1] + edges[1:]) / 2
        for y, label in enumerate(("Alerts", "Rate", "Regime")):
            canvas.text(0, y, label, ink(palette.DIM))
        raised = self._draw_alerts(canvas, overview, reached_s)
        self._draw_rates(canvas, overview, edges)
        regimes = np.array(overview.regimes, dtype=float).reshape(-1, 2).T
        draw_regimes(canvas, _LEFT, 2, regimes[0], regimes[1], middles[middles <= reached_s])
        for comment in overview.comments:
            canvas.text(self._column(comment.t), 1, "◇", ink(palette.BLUE))
        for mark in state.findings.marks:
            canvas.text(self._column(mark.t), 1, MARK_SIGN, ink(palette.TEXT))
        canvas.text(self._column(review.position), 2, "▲", ink(palette.TEXT, bold=True))
        if review.is_scanning:
            canvas.text_right(0, f"read {review.scanned:.0%}", ink(palette.YELLOW))
        elif review.failure:
            canvas.text_right(0, "stopped", ink(palette.YELLOW))
        else:
            canvas.text_right(0, f"{raised} in all", ink(palette.DIM))
        canvas.text_right(2, clock(self._span[1]), ink(palette.DIM))

    def _column(self, t: float) -> int:
        start, end = self._span
        return _LEFT + min(max(int((t - start) / (end - start) * self._width), 0), self._width - 1)

    def _draw_alerts(self, canvas: Canvas, overview: Overview, reached_s: float) -> int:
        """A sign where each was raised, and a line for as long as it lasted. Returns how many."""
        found = episodes(list(overview.alerts))
        lasting: dict[str, set[tuple[int, int]]] = {priority: set() for priority in _ALERT_SIGNS}
        for each in found:
            end_s = reached_s if each.cleared_s is None else each.cleared_s
            columns = self._column(each.alert.t), self._column(min(end_s, self._span[1]))
            lasting[each.alert.priority].add(columns)
        for priority, spans in lasting.items():
            for first, last in spans:
                canvas.text(first, 0, "─" * (last - first + 1), ink(palette.PRIORITY[priority]))
        for priority, spans in lasting.items():
            for first, _ in spans:
                style = ink(palette.PRIORITY[priority], bold=True)
                canvas.text(first, 0, _ALERT_SIGNS[priority], style)
        return len(found)

    def _draw_rates(self, canvas: Canvas, overview: Overview, edges: Floats) -> None:
        """The mean in each column."""
        times, rates = overview.rates()
        if not np.isfinite(rates).any():
            return
        # A column that is shorter than a second takes the rate that was in force.
        firsts = np.maximum(np.searchsorted(times, edges[:-1], "right") - 1, 0)
        lasts = np.maximum(np.searchsorted(times, edges[1:]), firsts + 1)
        sums, counts = (np.append(0, np.nancumsum(each)) for each in (rates, np.isfinite(rates)))
        known = counts[lasts] - counts[firsts]
        means = (sums[lasts] - sums[firsts]) / np.where(known > 0, known, np.nan)
        means[edges[:-1] > overview.end_s] = np.nan
        if np.isnan(means).all():
            return
        low, high = float(np.nanmin(means)), float(np.nanmax(means))
        # A steady rate must not look like a varying one.
        levels = np.round((means - low) / max(high - low, 0.3 * high, 1) * (len(_LEVELS) - 1))
        row = "".join(" " if np.isnan(level) else _LEVELS[int(level)] for level in levels)
        canvas.text(_LEFT, 1, row, ink(palette.GREEN))
        canvas.text_right(1, f"{low:.0f}–{high:.0f}", ink(palette.DIM))
