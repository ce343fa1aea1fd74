"""The class that every detector extends."""

from __future__ import annotations

import functools
import math
import typing
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import msgspec
from msgspec.structs import replace

from detectors.outputs import Alert, Output, Priority, Reading
from sources.events import (
    THERAPY_DELAY_S,
    Beat,
    Gap,
    Lead,
    Note,
    Quality,
    Samples,
    StreamInfo,
    Therapy,
    TherapyKind,
    Tick,
)

if TYPE_CHECKING:
    from detectors.complexes import Complex
    from detectors.cutter import Cutter

HOOKS: dict[type, str] = {
    Beat: "on_beat",
    Samples: "on_samples",
    Tick: "on_tick",
    Gap: "on_gap",
    Quality: "on_quality",
    Lead: "on_lead",
    Therapy: "on_therapy",
    Note: "on_abort",
    Reading: "on_reading",
}


class SettingError(ValueError):
    """An unknown detector or setting, or a value out of range. The message is one line."""


class Detector:
    """Turns one stream's events into readings and alerts.

    A subclass declares its settings as annotated class attributes with defaults, sets up its state
    in `start`, and overrides the `on_…` methods that it needs. It never reads a clock.

    Parameters
    ----------
    stream
        The description of the stream. By default it has beats alone.
    **settings
        Values for its settings; text is converted. They override those of the stream's profile.

    Examples
    --------
    >>> class Slow(Detector):
    ...     limit_s: float = 1.5
    ...
    ...     def on_beat(self, beat):
    ...         self.alert("slow", (beat.interval or 0) > self.limit_s, "a long interval")
    >>> [alert.state for alert in Slow(limit_s=1.2).update(Beat(2.0, interval=1.3))]
    ['raised']
    """

    name: ClassVar[str] = "detector"
    """The prefix of its `--set` keys. It defaults to the class's name in snake case."""

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            words = "".join(f"_{c.lower()}" if c.isupper() else c for c in cls.__name__)
            cls.name = words.lstrip("_")

    def __init__(self, stream: StreamInfo | None = None, /, **settings: Any) -> None:
        self.stream = stream or StreamInfo(0.0)
        self.now = self.stream.t
        """The stream time at which the current event became known."""
        self.readings: dict[str, float | None] = {}
        """The latest value of each reading of the stream, from all of its detectors."""
        self.active_alerts: dict[str, Alert] = {}
        self.outbox: list[Output] = []
        self._complex_cutter: Cutter | None = None
        vars(self).update(settings_on(self.stream, type(self), settings))
        self.start()
        if type(self).on_complex is not Detector.on_complex and self.stream.has_waveform:
            # Only here, since it needs numpy and this module must be quick to import.
            from detectors import cutter

            complex_ms = getattr(self, "complex_ms", cutter.COMPLEX_MS)
            self._complex_cutter = cutter.Cutter(self.stream, getattr(self, "site", 0), complex_ms)

    @classmethod
    def check_settings(cls, settings: dict[str, Any]) -> None:
        """Raise `SettingError` if values that are each valid do not go together."""

    def start(self) -> None:
        """Set up state. The settings and `self.stream` are ready."""

    def on_beat(self, beat: Beat) -> None:
        """Take a beat, from any of the stream's sites."""

    def on_samples(self, samples: Samples) -> None:
        """Take the waveform up to the tick or gap that comes next: half a second at most."""

    def on_complex(self, wave: Complex) -> None:
        """Take the aligned waveform around a beat, at the first tick that completes it.

        It is 240 ms long and for site 0, unless the detector has settings `complex_ms` and `site`.
        A beat gets none if its waveform is missing, invalid or flat, or holds therapy.
        """

    def on_tick(self, tick: Tick) -> None:
        """Learn that time has passed: every half second, or without a waveform only in pauses."""

    def on_gap(self, gap: Gap) -> None:
        """Learn that data is missing."""

    def on_quality(self, quality: Quality) -> None:
        """Learn that the signal's quality has changed."""

    def on_lead(self, lead: Lead) -> None:
        """Learn that an electrode has come off, or is back on."""

    def on_therapy(self, therapy: Therapy) -> None:
        """Learn that the source has started to deliver therapy."""

    def on_abort(self, note: Note) -> None:
        """Learn that the source has called off `note.aborted`, as reconfirmation failed."""

    def on_reading(self, reading: Reading) -> None:
        """Take a reading from a detector that comes earlier in the chain."""

    def view(self) -> object:
        """A snapshot for the dashboard, which later events must not change."""
        return None

    def report(self, name: str, value: float | None, note: str = "") -> None:
        """Publish a reading. None, NaN and infinity all mean unknown."""
        known = None if value is None or not math.isfinite(value) else float(value)
        self.outbox.append(Reading(self.now, str(name), known, str(note or "")))

    def alert(
        self,
        kind: str,
        active: bool,
        reason: str = "",
        priority: Priority = "medium",
        *,
        from_regime: str | None = None,
        to_regime: str | None = None,
    ) -> None:
        """Say whether an alert should be active. Only a change is published.

        The regimes are for a `transition`.
        """
        if active and kind not in self.active_alerts:
            if priority not in typing.get_args(Priority):
                raise ValueError(f"priority must be high, medium or low, not {priority!r}")
            raised = Alert(
                self.now,
                str(kind),
                "raised",
                priority,
                str(reason),
                self.name,
                None if from_regime is None else str(from_regime),
                None if to_regime is None else str(to_regime),
            )
            self.active_alerts[kind] = raised
            self.outbox.append(raised)
        elif not active and kind in self.active_alerts:
            raised, why = self.active_alerts.pop(kind), str(reason) or "no longer present"
            self.outbox.append(replace(raised, t=self.now, state="cleared", reason=why))

    def request_therapy(
        self,
        kind: TherapyKind,
        *,
        strength: float = 1.0,
        pulses: int = 8,
        cycle_s: float = 0.25,
        ramp_s: float = 0.0,
        shortest_cycle_s: float = 0.02,
        charge_s: float = 0.0,
        coupling_s: float | None = None,
        confirm_s: float | None = None,
        site: int = 0,
    ) -> None:
        """Ask a simulator to pace or shock. Elsewhere the request is only logged.

        It is ready `charge_s` seconds from now, and no sooner than `THERAPY_DELAY_S`. The other
        arguments are the fields of `Therapy`.
        """
        numbers = {
            "t": self.now + max(charge_s, THERAPY_DELAY_S),
            "strength": strength,
            "cycle_s": cycle_s,
            "ramp_s": ramp_s,
            "shortest_cycle_s": shortest_cycle_s,
            "coupling_s": coupling_s,
            "confirm_s": confirm_s,
        }
        # Plain numbers, since numpy's cannot be sent.
        fields = {key: float(value) for key, value in numbers.items() if value is not None}
        request = {"kind": kind, "pulses": int(pulses), "site": int(site), **fields}
        self.outbox.append(msgspec.convert(request, Therapy))

    def update(self, event: Any) -> list[Output]:
        """Take one event or reading, and return what follows from it, without an engine."""
        if type(event) in HOOKS and (type(event) is not Note or event.aborted):
            if isinstance(event, Reading):
                self.readings[event.name] = event.value
            self.now = max(self.now, getattr(event, "known_at", event.t))
            if hook := hook_of(self, type(event)):
                hook(event)
        outputs = self.outbox.copy()
        self.outbox.clear()
        return outputs


def hook_of(detector: Detector, kind: type) -> Callable[[Any], None] | None:
    """What to call with an event of this kind; None if the detector has no use for it."""
    own: Callable[[Any], None] = getattr(detector, HOOKS[kind])
    if not (cutter := detector._complex_cutter) or kind not in (Beat, Samples, Therapy):
        return None if getattr(own, "__func__", None) is getattr(Detector, HOOKS[kind]) else own

    def with_complexes(event: object) -> None:
        own(event)
        for wave in cutter.take(event):
            detector.on_complex(wave)

    return with_complexes


def setting_types(detector: type) -> dict[str, Any]:
    """The settings of a detector: its public annotated attributes that have a default."""
    return _setting_types(detector)


@functools.cache
def _setting_types(detector: type) -> dict[str, Any]:
    return {
        key: hint
        for key, hint in typing.get_type_hints(detector, include_extras=True).items()
        if hasattr(detector, key)
        and not key.startswith("_")
        and key != "name"
        and typing.get_origin(hint) is not ClassVar
    }


def settings_on(
    stream: StreamInfo, detector: type[Detector], given: Mapping[str, Any]
) -> dict[str, Any]:
    """All of a detector's settings on a stream: the given, else the profile's, else the default."""
    # A user's detector may share a built-in one's name, and not its settings.
    of_profile, known = stream.subject.settings.get(detector.name, {}), setting_types(detector)
    suited = {key: value for key, value in of_profile.items() if key in known}
    return validate_settings(detector, {**suited, **given})


def chosen_settings(detector: type[Detector], given: dict[str, Any]) -> dict[str, Any]:
    """Only the given settings, converted and checked, so that a profile can fill in the rest."""
    settings = validate_settings(detector, given)
    return {key: settings[key] for key in given}


def validate_settings(detector: type[Detector], given: dict[str, Any]) -> dict[str, Any]:
    """All of a detector's settings, with the given ones converted from text and checked."""
    types = setting_types(detector)
    settings = {key: getattr(detector, key) for key in types}
    for key, value in given.items():
        if key not in types:
            known = f"its settings are {', '.join(types)}" if types else "it has none"
            raise SettingError(f"{detector.name} has no setting '{key}'; {known}")
        try:
            settings[key] = msgspec.convert(value, types[key], strict=False)
        except msgspec.ValidationError as error:
            raise SettingError(f"{detector.name}.{key}={value}: {error}") from None
        if isinstance(settings[key], float) and math.isnan(settings[key]):
            raise SettingError(f"{detector.name}.{key}={value}: not a number")
    detector.check_settings(settings)
    return settings
