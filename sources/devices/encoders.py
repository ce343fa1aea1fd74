"""A record as the bytes that each device would send, and when it would send them."""

from __future__ import annotations

import itertools
import math
import struct
from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from sources.base import SourceError
from sources.devices.formats import BITS_PER_BYTE, FORMATS
from sources.devices.frames import CYTON_MICROVOLTS
from sources.devices.pulse_sensor import (
    LONGEST_IBI_MS,
    SHORTEST_IBI_MS,
    STOCK_IBIS_MS,
    STOCK_LINE_MS,
)
from sources.events import Beat, Event, Samples, StreamInfo

Packet = tuple[float, bytes]

TEXT_RATE_HZ = CHORDS_RATE_HZ = 250.0
ANSWERS = {"cyton": b"OpenBCI V3 8-16 channel (emulated)\n$$$", "chords": b"UNO-R3\r\n"}
_MILLIVOLTS = {"mV": 1.0, "uV": 1e-3, "µV": 1e-3, "V": 1e3}
_COUNTS_PER_MV = 150


class Waveform:
    """A source's samples in mV about their starting level, read at rising times."""

    def __init__(self, events: Iterable[Event]) -> None:
        stream = iter(events)
        info = next(stream)
        assert isinstance(info, StreamInfo)
        self._chunks = (event for event in stream if isinstance(event, Samples))
        first = next(self._chunks, None) if info.has_ecg else None
        if first is None:
            raise SourceError("this record has no ECG to play; for its beats, use --device rr")
        valid = first.values[~np.isnan(first.values)]
        self._level = float(np.median(valid)) if len(valid) else 0.0
        peak = float(np.abs(valid - self._level).max(initial=0))
        self._scale = _MILLIVOLTS.get(info.unit) or 1.5 / (peak or 1)
        self._start_s, self._chunk, self._values = info.t, first, first.values.tolist()

    def at(self, t: float) -> float | None:
        """NaN where the record has no valid sample, and None past its end."""
        t += self._start_s
        while t >= self._chunk.end_s:
            if (chunk := next(self._chunks, None)) is None:
                return None
            self._chunk, self._values = chunk, chunk.values.tolist()
        position = (t - self._chunk.t) * self._chunk.rate_hz
        if position < -0.5:
            return math.nan
        index, last = int(position), len(self._values) - 1
        before, after = self._values[min(index, last)], self._values[min(index + 1, last)]
        return float(before + (after - before) * (position - index) - self._level) * self._scale


def _clip(value: float, low: int, high: int) -> int:
    return round(min(max(value, low), high))


def _ten_bits(mv: float) -> int:
    return _clip(512 + _COUNTS_PER_MV * mv, 0, 1023)


def _text(index: int, mv: float) -> bytes:
    return b"%.3f\n" % mv


def _olimex(index: int, mv: float) -> bytes:
    return b"\xa5\x5a\x02" + struct.pack(">B6HB", index % 256, _ten_bits(mv), *[512] * 5, 1)


def _cyton(index: int, mv: float) -> bytes:
    count = _clip(1000 * mv / CYTON_MICROVOLTS, -(2**23), 2**23 - 1)
    return bytes([0xA0, index % 256]) + count.to_bytes(3, "big", signed=True) + bytes(27) + b"\xc0"


def _chords(index: int, mv: float) -> bytes:
    return b"\xc7\x7c" + struct.pack(">B6HB", index % 256, _ten_bits(mv), *[512] * 5, 1)


def _ads1292r(index: int, mv: float) -> bytes:
    count = 0 if math.isnan(mv) else _clip(2000 * mv, -(2**15), 2**15 - 1) or 1
    return b"\x0a\xfa\x09\x00\x02" + struct.pack("<hhHH", count, 0, 0, 0) + b"\x00\x00\x0b"


_FRAMES: dict[str, Callable[[int, float], bytes]] = {
    "text": _text,
    "olimex": _olimex,
    "cyton": _cyton,
    "chords": _chords,
    "ads1292r": _ads1292r,
}


def encode(device: str, events: Iterable[Event]) -> Iterator[Packet]:
    """Invalid samples become a lead that is off, or lost frames where a format has no such sign."""
    if device == "rr":
        return ((t, b"%d\r\n" % milliseconds) for t, milliseconds in intervals_of(events, 0.001))
    if device == "pulsesensor":
        return _plotter(events)
    wave = Waveform(events)
    return _ad8232(wave) if device == "ad8232" else _evenly(device, wave)


def _evenly(device: str, wave: Waveform) -> Iterator[Packet]:
    rate_hz = FORMATS[device].rate_hz or (TEXT_RATE_HZ if device == "text" else CHORDS_RATE_HZ)
    for index in itertools.count():
        if (mv := wave.at(index / rate_hz)) is None:
            return
        lost = math.isnan(mv) and device not in ("text", "ads1292r")
        yield index / rate_hz, b"" if lost else _FRAMES[device](index, mv)


def _ad8232(wave: Waveform) -> Iterator[Packet]:
    sent, byte_s = 0, BITS_PER_BYTE / FORMATS["ad8232"].bauds[0]
    while (mv := wave.at(sent * byte_s)) is not None:
        line = b"!\r\n" if math.isnan(mv) else b"%d\r\n" % _ten_bits(mv)
        sent += len(line)
        yield sent * byte_s, line


def intervals_of(events: Iterable[Event], step_s: float) -> Iterator[tuple[float, int]]:
    """When each interval ends, and its length in steps."""
    start_s = 0.0
    for event in events:
        if isinstance(event, StreamInfo):
            start_s = event.t
        elif isinstance(event, Beat) and event.interval and event.site == 0:
            # Rounding the times, not the intervals, keeps the errors from adding up.
            steps = round(event.t / step_s) - round((event.t - event.interval) / step_s)
            yield event.t - start_s, steps


def _plotter(events: Iterable[Event]) -> Iterator[Packet]:
    """The signal is a drawn pulse. Like the board, it shows no interval outside its range."""
    recent: deque[int] = deque(maxlen=10)
    line, last_s = 0, -math.inf
    for beat_s, milliseconds in intervals_of(events, 0.001):
        while (t := line * STOCK_LINE_MS / 1000) < beat_s:
            if t - last_s > LONGEST_IBI_MS / 1000:
                recent.clear()
            bpm = 60_000 * len(recent) // sum(recent) if recent else 0
            signal = 450 + 350 * math.exp(-((min(t - last_s, beat_s - t + 0.1) / 0.09) ** 2))
            yield t, b"%d,%d,%d\r\n" % (bpm, recent[-1] if recent else STOCK_IBIS_MS[0], signal)
            line += 1
        last_s = beat_s
        if SHORTEST_IBI_MS <= milliseconds <= LONGEST_IBI_MS:
            recent.append(milliseconds)
        else:
            recent.clear()
