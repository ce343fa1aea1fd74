"""Decoders of binary frames. None has a checksum, so each locks on to a run of good frames."""

from __future__ import annotations

import math
from abc import abstractmethod

from sources.devices.decoder import Decoder, Reading

CYTON_MICROVOLTS = 4.5e6 / 24 / (2**23 - 1)
_FRAMES_TO_LOCK = 4
_COUNTER_TOP = 256


class _FrameDecoder(Decoder):
    """A frame counts once the next one has begun, which shows that it lost no bytes."""

    sync: bytes
    sizes: tuple[int, ...]
    counter_at: int | None = None

    def __init__(self, channel: int = 0) -> None:
        self._channel = channel
        self._buffer = b""
        self._size = self._skipped = 0
        self._locked = self._fresh = False
        self._counter = 0

    @abstractmethod
    def _ends_well(self, frame: bytes) -> bool: ...

    @abstractmethod
    def _read(self, frame: bytes, lost: int) -> list[Reading]: ...

    def feed(self, data: bytes) -> list[Reading]:
        buffer, at, readings = self._buffer + data, 0, []
        while True:
            at = self._search(buffer, at)
            if not self._locked or len(buffer) < at + self._size + len(self.sync):
                break
            frame = buffer[at : at + self._size]
            lost = self._lost_before(frame)
            if not self._is_run(buffer, at, self._size, 1) or (lost and not self._fresh):
                self._locked = False
                continue
            readings += self._read(frame, lost)
            self.frames += 1
            self._counter = frame[self.counter_at or 0]
            at, self._skipped, self._fresh = at + self._size, 0, False
        self._buffer = buffer[at:]
        return readings

    def _search(self, buffer: bytes, start: int) -> int:
        """Move on to a run of good frames and lock, or to where more bytes are needed."""
        at = start
        while not self._locked:
            found = buffer.find(self.sync, at)
            at = found if found >= 0 else max(at, len(buffer) - len(self.sync) + 1)
            if found < 0 or len(buffer) < at + _FRAMES_TO_LOCK * self.sizes[-1] + len(self.sync):
                break
            size = next((s for s in self.sizes if self._is_run(buffer, at, s, _FRAMES_TO_LOCK)), 0)
            if size:
                self._size, self._locked, self._fresh = size, True, True
            else:
                at += 1
        self._skipped += at - start
        return at

    def _is_run(self, buffer: bytes, at: int, size: int, count: int) -> bool:
        for index, start in enumerate(range(at, at + count * size, size)):
            frame = buffer[start : start + size]
            if not (buffer.startswith(self.sync, start + size) and self._ends_well(frame)):
                return False
            counter = self.counter_at
            if counter and (frame[counter] - buffer[at + counter]) % _COUNTER_TOP != index:
                return False
        return True

    def _lost_before(self, frame: bytes) -> int:
        if not self.frames:
            return 0
        by_length = round(self._skipped / self._size)
        if self.counter_at is None:
            return max(by_length, 1) if self._skipped else 0
        lost = (frame[self.counter_at] - self._counter - 1) % _COUNTER_TOP
        # Noise that outlasts the counter shows how often it went round.
        return lost + _COUNTER_TOP * max(0, round((by_length - lost) / _COUNTER_TOP))

    def _word(self, frame: bytes, first: int, width: int, *, signed: bool = False) -> float:
        at = first + width * (self._channel % self.channels)
        return int.from_bytes(frame[at : at + width], "big", signed=signed)


class OlimexDecoder(_FrameDecoder):
    sync, sizes, counter_at, channels = b"\xa5\x5a\x02", (17,), 3, 6

    def _ends_well(self, frame: bytes) -> bool:
        return True

    def _read(self, frame: bytes, lost: int) -> list[Reading]:
        return [Reading(self._word(frame, 4, 2), lost)]


class ChordsDecoder(_FrameDecoder):
    """The number of channels is learnt from the frames' length."""

    sync, sizes, counter_at = b"\xc7\x7c", tuple(4 + 2 * n for n in range(1, 17)), 2

    def _ends_well(self, frame: bytes) -> bool:
        return frame[-1] == 0x01

    def _read(self, frame: bytes, lost: int) -> list[Reading]:
        self.channels = (len(frame) - 4) // 2
        return [Reading(self._word(frame, 3, 2), lost)]


class CytonDecoder(_FrameDecoder):
    """In µV. With a Daisy, odd frames hold channels 0 to 7, and even ones 8 to 15."""

    sync, sizes, counter_at = b"\xa0", (33,), 1

    def __init__(self, channel: int = 0, daisy: bool = False) -> None:
        super().__init__(channel % 8)
        self.channels = 16 if daisy else 8
        self._parity = int(channel < 8) if daisy else None
        self._missed = 0

    def _ends_well(self, frame: bytes) -> bool:
        return frame[-1] & 0xF0 == 0xC0

    def _read(self, frame: bytes, lost: int) -> list[Reading]:
        if self._parity is not None:
            self._missed += lost + 1
            if frame[1] % 2 != self._parity:
                return []
            lost, self._missed = (self._missed - 1) // 2, 0
        return [Reading(self._word(frame, 2, 3, signed=True) * CYTON_MICROVOLTS, lost)]


class Ads1292rDecoder(_FrameDecoder):
    """A lead that is off reads 0. So may a live signal, so zeros wait until they are too many."""

    sync, sizes, channels = b"\x0a\xfa\x09\x00\x02", (16,), 2
    _ZEROS_FOR_LEAD_OFF = 100

    def __init__(self, channel: int = 0) -> None:
        super().__init__(channel)
        self._held: list[Reading] = []
        self._off = False

    def _ends_well(self, frame: bytes) -> bool:
        return frame[-1] == 0x0B

    def _read(self, frame: bytes, lost: int) -> list[Reading]:
        at = 5 + 2 * (self._channel % self.channels)
        self._held.append(Reading(int.from_bytes(frame[at : at + 2], "little", signed=True), lost))
        zero = frame[5:7] == b"\0\0"
        self._off = zero and (self._off or len(self._held) >= self._ZEROS_FOR_LEAD_OFF)
        if zero and not self._off:
            return []
        held, self._held = self._held, []
        return [Reading(math.nan, each.lost) for each in held] if self._off else held
