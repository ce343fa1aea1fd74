"""The bytes of the Heart Rate service, and of the ECG in Polar's measurement service."""

from __future__ import annotations

import struct
from typing import NamedTuple

HEART_RATE_SERVICE = "0000180d-0000-1000-8000-00805f9b34fb"
HEART_RATE = "00002a37-0000-1000-8000-00805f9b34fb"
BATTERY_SERVICE = "0000180f-0000-1000-8000-00805f9b34fb"
BATTERY = "00002a19-0000-1000-8000-00805f9b34fb"
POLAR_SERVICE, POLAR_CONTROL, POLAR_DATA = (
    f"fb005c8{n}-02e7-f387-1cad-8acd2d8df0c8" for n in range(3)
)

WIDE_RATE, IN_CONTACT, REPORTS_CONTACT, HAS_ENERGY, HAS_INTERVALS = 1, 2, 4, 8, 16
INTERVAL_STEP_S = 1 / 1024

START_ECG = bytes.fromhex("02 00 00 01 82 00 01 01 0e 00")
"""At 130 Hz, with 14 bits."""
STOP_ECG = bytes.fromhex("03 00")
ANSWER = b"\xf0"
"""Starts the answer to a command. The command's first two bytes and an error code follow."""
ECG_RATE_HZ = 130.0
FRAME_HEAD = struct.Struct("<BQB")
"""The kind of measurement, the time of the last sample in ns, and the encoding. An ECG's are 0."""


class HeartRate(NamedTuple):
    rate_bpm: int
    in_contact: bool | None
    """None if the strap does not say."""
    intervals_s: tuple[float, ...]


class EcgFrame(NamedTuple):
    last_ns: int
    """The time of its last sample, by the strap's clock."""
    microvolts: list[int]


def parse_heart_rate(data: bytes) -> HeartRate | None:
    """None if it is too short for its flags.

    >>> parse_heart_rate(bytes.fromhex("10 58 19 03 0f 03"))
    HeartRate(rate_bpm=88, in_contact=None, intervals_s=(0.7744140625, 0.7646484375))
    """
    flags = data[0] if data else 0
    rate_end = 3 if flags & WIDE_RATE else 2
    start = rate_end + (2 if flags & HAS_ENERGY else 0)
    if len(data) < start:
        return None
    count = (len(data) - start) // 2 if flags & HAS_INTERVALS else 0
    # Some straps fill a packet that has no beat with a 0 or with all ones.
    steps = [each for each in struct.unpack_from(f"<{count}H", data, start) if 0 < each < 0xFFFF]
    return HeartRate(
        int.from_bytes(data[1:rate_end], "little"),
        bool(flags & IN_CONTACT) if flags & REPORTS_CONTACT else None,
        tuple(each * INTERVAL_STEP_S for each in steps),
    )


def parse_ecg_frame(data: bytes) -> EcgFrame | None:
    """None if it is another measurement's, or is damaged."""
    body = data[FRAME_HEAD.size :]
    if not body or len(body) % 3:
        return None
    measurement, last_ns, encoding = FRAME_HEAD.unpack_from(data)
    if measurement or encoding:
        return None
    samples = (body[at : at + 3] for at in range(0, len(body), 3))
    return EcgFrame(last_ns, [int.from_bytes(each, "little", signed=True) for each in samples])
