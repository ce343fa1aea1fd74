"""What detectors produce."""

from __future__ import annotations

from typing import Literal

from msgspec import Struct, field

from sources.events import Therapy, TherapyKind

Priority = Literal["high", "medium", "low"]

TECHNICAL_ALERTS = frozenset(
    {"poor_signal", "lead_off", "source_lost", "data_lost", "detector_failed", "recording_failed"}
)


class Reading(Struct, frozen=True, omit_defaults=True, tag="reading", tag_field="type", gc=False):
    """A detector's value at stream time `t`, in seconds."""

    t: float
    name: str
    """Such as `heart_rate` or `skewness`."""
    value: float | None
    """None while the indicator is warming up, stale or undefined."""
    note: str = ""
    """A few words to show beside the value, such as why there is none."""


class Alert(Struct, frozen=True, tag="alert", tag_field="type", gc=False):
    """An alert was raised or cleared at stream time `t`, in seconds."""

    t: float
    kind: str
    """Such as `vf` or `transition`."""
    state: Literal["raised", "cleared"]
    """`raised` or `cleared`."""
    priority: Priority
    """`high`, `medium` or `low`."""
    reason: str
    """Why, in a line of plain words."""
    detector: str = ""
    """The name of the detector that it comes from."""
    from_regime: str | None = field(default=None, name="from")
    """Of a `transition`: the regime before it, or None if that is unknown. `from` in JSON."""
    to_regime: str | None = field(default=None, name="to")
    """The regime after it, which is the same for a change of rate alone. `to` in JSON."""


class Withheld(Struct, frozen=True, tag="withheld", tag_field="type"):
    """Therapy that was asked of a source which cannot be treated."""

    t: float
    kind: TherapyKind


def regime_fields(alert: Alert) -> dict[str, str | None]:
    """`from` and `to` for lines of JSON, where only a transition has them."""
    is_transition = alert.kind == "transition"
    return {"from": alert.from_regime, "to": alert.to_regime} if is_transition else {}


Output = Reading | Alert | Therapy
