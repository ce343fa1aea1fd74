"""The counters of an ICD rule, each as a bar that fills towards its limit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from monitor.dashboard import palette
from monitor.dashboard.canvas import Canvas
from monitor.dashboard.palette import ink
from monitor.dashboard.panels.panel import Panel
from monitor.dashboard.state import StreamState


@runtime_checkable
class DeviceView(Protocol):
    markers: Sequence[tuple[float, str]]
    counters: Sequence[tuple[str, float, float]]


def device_view(state: StreamState) -> DeviceView | None:
    views = (view for view in state.views.values() if hasattr(view, "counters"))
    return next((view for view in views if isinstance(view, DeviceView)), None)


class Counters(Panel):
    period_s = 0.2

    def changes(self, state: StreamState) -> object:
        return (device := device_view(state)) and device.counters

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        if not (device := device_view(state)) or not device.counters:
            return
        left = canvas.text(0, 0, "ICD ", ink(palette.TEXT, bold=True))
        labels = [f" {name} {value:g}/{limit:g} " for name, value, limit in device.counters]
        spare = canvas.width - left - sum(map(len, labels))
        bar = min(max(spare // len(labels) - 1, 0), 20)
        for label, (_, value, limit) in zip(labels, device.counters, strict=True):
            filled = round(bar * min(max(value / limit, 0), 1)) if limit else 0
            left = canvas.text(left, 0, label, ink(palette.TEXT))
            left = canvas.text(left, 0, "█" * filled, ink(palette.PINK))
            left = canvas.text(left, 0, "░" * (bar - filled), ink(palette.RULE)) + bool(bar)
