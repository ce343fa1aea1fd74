"""The table of profiles: what kind of heart a stream comes from, and the settings that suit it."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple


class Profile(NamedTuple):
    description: str
    is_patient: bool = True
    """The beats are a whole heart's, so a patient's alarms and analyses apply."""
    settings: Mapping[str, Mapping[str, Any]] = MappingProxyType({})
    """For each detector, the settings that differ from its defaults. `--set` overrides them."""
    tempo: float = 1.0
    """How many times as fast as an adult human's this heart's waves are. Sensing and the waveform's
    alarms work as if the signal were slowed down by this much."""


DEFAULT_PROFILE = "adult"

_SLOW_BEATS = {"stale_s": 15.0}

PROFILES = {
    DEFAULT_PROFILE: Profile("An adult human. The detectors' defaults are for this"),
    "icu": Profile("An adult in intensive care"),
    "athlete": Profile("A trained adult, at rest or in exercise"),
    "dog": Profile("A dog", tempo=1.5),
    "rabbit": Profile("A rabbit", tempo=2.8),
    "rat": Profile("A rat", tempo=4.5),
    "mouse": Profile("A mouse", tempo=7.0),
    "culture": Profile(
        "Heart cells in a dish: regimes and early warnings, but no patient's alarms",
        is_patient=False,
        settings={
            "transition": {"alternans_beats": 16, "alternans_swing": 0.1, "silent_s": 15.0},
            "early_warning": {"threshold": 0.93, "beats": 8},
            **dict.fromkeys(
                ("heart_rate", "skewness", "benford", "lyapunov", "entropy", "chaos"), _SLOW_BEATS
            ),
        },
    ),
}


def unprofiled(settings: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """Each detector's settings without those that any profile sets, so that a new one applies."""
    profiled = {
        (detector, key)
        for profile in PROFILES.values()
        for detector, own in profile.settings.items()
        for key in own
    }
    return {
        detector: {key: value for key, value in own.items() if (detector, key) not in profiled}
        for detector, own in settings.items()
    }
