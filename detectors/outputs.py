"""What detectors produce."""

from __future__ import annotations

from typing import Literal

from msgspec import Struct

from sources.events import Therapy

Priority = Literal["high", "medium", "low"]

TECHNICAL_ALERTS = frozenset(
    {"poor_signal", "lead_off", "source_lost", "data_lost", "detector_failed", "recording_failed"}
)


class Reading(Struct, frozen=True, omit_defaults=True, tag="reading", tag_field="type", gc=False):
    t: float
    name: str
    value: float | None
    """None while the indicator is warming up, stale or undefined."""
    note: str = ""
    """A few words to show beside the value, such as why there is none."""


class Alert(Struct, frozen=True, tag="alert", tag_field="type", gc=False):
    t: float
    kind: str
    state: Literal["raised", "cleared"]
    priority: Priority
    reason: str
    detector: str = ""


Output = Reading | Alert | Therapy
