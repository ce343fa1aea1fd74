"""Which of a record's channels are sent as leads, and how they are brought to one rate."""

from __future__ import annotations

import re
import statistics
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sources.playback.channels import choose_channel, is_ecg_name, is_unnamed
from sources.playback.limits import MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ

MAX_ECG_LEADS = 12
MAX_PULSE_LEADS = 3
EVERY_CHANNEL = "\0every"
"""In place of a name, it asks for all the channels at the commonest rate."""

_MIN_PULSE_RATE_HZ = 16.0
_CHUNK_S = 20
"""Each of a ward's streams holds several copies of a chunk."""
_CHUNK_SAMPLES = 1 << 20
"""Of all leads together."""

# Patterns for one word of a name.
_PULSE = re.compile(
    r"abp|art|arterial|bp|ao|aobp|aortic|[ufb]ap|bloodpressure|(photo)?pleth.*|ppg|bvp|pulsewave.*"
)
_NOT_SYSTEMIC = re.compile(r"pa|pap|pulm.*|cvp|venous|icp|ni?bp|cuff|rip|thor.*|abd.*")
_DERIVED = re.compile(
    r"hrv?|pr|rr|ibi|bpm|(heart|pulse)?rate|sys(tolic)?|dia(s|stolic)?|mean|map|st|qtc?|edr|resp.*"
    r"|quality|sqi|status|off|imp(edance)?|mark(er)?s?|events?|peaks?|index|time(stamps?)?"
)
_NUMERIC_UNIT = re.compile(r"%|bpm|.*/ ?min|min-1|hz|m?s(ec(ond)?s?)?|k?ohms?", re.I)


class Channel(NamedTuple):
    name: str
    unit: str
    rate_hz: float
    is_ecg: bool = False
    """The file says so, whatever the name."""


class Leads(NamedTuple):
    """Channels by index. The first ECG is the one that `--channel` or the default picks."""

    ecg: tuple[int, ...]
    pulse: tuple[int, ...] = ()

    @property
    def channels(self) -> tuple[int, ...]:
        """In the order in which they are sent."""
        return self.ecg + self.pulse

    @property
    def pulse_leads(self) -> tuple[int, ...]:
        return tuple(range(len(self.ecg), len(self.channels)))

    def without(self, lost: Container[int]) -> Leads:
        return Leads(*(tuple(index for index in part if index not in lost) for part in self))

    def describe_further(self, names: Sequence[str]) -> str:
        """A clause to follow the first lead's description; empty if it is alone."""
        return "".join(
            f"; {title} {', '.join(names[index][:40] or f'channel {index}' for index in part)}"
            for title, part in (("further leads", self.ecg[1:]), ("pulse", self.pulse))
            if part
        )


def choose_leads(channels: Sequence[Channel], wanted: str | None, where: str) -> Leads:
    """The wanted channel alone, or else the default one with all that can support it."""
    names = [channel.name for channel in channels]
    if wanted == EVERY_CHANNEL:
        rate_hz = statistics.mode(channel.rate_hz for channel in channels)
        return Leads(tuple(i for i, channel in enumerate(channels) if channel.rate_hz == rate_hz))
    if wanted is not None:
        return Leads((choose_channel(names, wanted, where),))
    ecgs = ecg_channels(channels) if len(channels) <= MAX_CHANNELS else []
    return leads_beside(ecgs[0] if ecgs else choose_channel(names, None, where), channels)


def ecg_channels(channels: Sequence[Channel]) -> list[int]:
    """Those that are said to be an ECG, and not a figure derived from one."""
    return [
        index
        for index, each in enumerate(channels)
        if (each.is_ecg or is_ecg_name(each.name)) and not is_numeric(each)
    ]


def leads_beside(first: int, channels: Sequence[Channel]) -> Leads:
    """The first lead, the other ECG leads, and the arterial pressures and plethysmograms.

    >>> names = "RESP", "II", "ABP", "CVP", "V", "ECG HR"
    >>> leads_beside(1, [Channel(name, "", 125) for name in names])
    Leads(ecg=(1, 4), pulse=(2,))
    """
    others = {i: each for i, each in enumerate(channels) if i != first and not is_numeric(each)}
    ecg = [i for i, each in others.items() if _is_further_ecg(each, channels[first])]
    pulse = [i for i, each in others.items() if i not in ecg and _is_pulse(each)]
    return Leads((first, *ecg[: MAX_ECG_LEADS - 1]), tuple(pulse[:MAX_PULSE_LEADS]))


def hold(values: NDArray[np.floating], count: int) -> NDArray[np.floating]:
    """The same span of time in `count` samples, each the latest value that there was by then.

    Spans of whole frames need nothing from their neighbours, so chunking makes no difference.

    >>> hold(np.array([1.0, 2.0]), 5).tolist()
    [1.0, 1.0, 1.0, 2.0, 2.0]
    """
    return values if len(values) == count else values[np.arange(count) * len(values) // count]


def frames_per_chunk(frame_s: float, rate_hz: float, leads: int) -> int:
    return max(1, round(min(_CHUNK_S, _CHUNK_SAMPLES / (rate_hz * leads)) / frame_s))


def _words(name: str) -> list[str]:
    """`ABPSys` is two words, and `Blood pressure` one."""
    name = re.sub(r"(?i)(blood|pulse)[ _-]+(?=pressure|wave)", r"\1", name)
    parts = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)
    return [word.lower() for word in (*re.findall(r"[A-Za-z]+", name), *parts)]


def _has_word(channel: Channel, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.fullmatch, _words(channel.name)))


def is_numeric(channel: Channel) -> bool:
    """A figure that was derived from a waveform, which a recorder may store at any rate."""
    return bool(_NUMERIC_UNIT.fullmatch(channel.unit.strip())) or _has_word(channel, _DERIVED)


def _is_further_ecg(channel: Channel, first: Channel) -> bool:
    if channel.is_ecg:
        return True
    if is_unnamed(first.name) and is_unnamed(channel.name) and not first.is_ecg:
        return (channel.unit, channel.rate_hz) == (first.unit, first.rate_hz)
    return is_ecg_name(channel.name) and MIN_RATE_HZ <= channel.rate_hz <= MAX_RATE_HZ


def _is_pulse(channel: Channel) -> bool:
    # Without a unit to say otherwise, a plain "Pulse" is as likely to be a rate.
    is_plain = channel.name.strip().casefold() == "pulse" and bool(channel.unit.strip())
    return (
        (is_plain or _has_word(channel, _PULSE))
        and not _has_word(channel, _NOT_SYSTEMIC)
        and _MIN_PULSE_RATE_HZ <= channel.rate_hz <= MAX_RATE_HZ
    )
