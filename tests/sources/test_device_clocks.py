"""How live devices' packets and stamps become readings, without any connection."""

import itertools
import math
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sources import SourceError, SourceOptions
from sources.devices.bluetooth.ecg import EcgDecoder
from sources.devices.bluetooth.packets import EcgFrame, parse_ecg_frame, parse_heart_rate
from sources.devices.decoder import UNKNOWN
from sources.devices.interval_clock import IntervalClock
from sources.devices.lsl.decoders import IntervalDecoder, SampleDecoder
from tests.sources.made_packets import SENDERS, bridged, delivered, direct, packets_of


def holes_in(readings):
    return [(at, lost) for at, (_, lost) in enumerate(readings) if lost]


@pytest.mark.parametrize("count", [0, 1, 9])
def test_every_combination_of_flags_is_read(count):
    steps = [700 + 37 * n for n in range(count)]
    for wide, touching, reported, energy, reserved in itertools.product((0, 1), repeat=5):
        flags = wide | touching << 1 | reported << 2 | energy << 3 | bool(count) << 4
        data = bytes([flags | 0xE0 * reserved]) + (b"\x2c\x01" if wide else b"\x48")
        data += b"\x10\x03" * energy + b"".join(step.to_bytes(2, "little") for step in steps)
        contact = bool(touching) if reported else None
        expected = (300 if wide else 72, contact, tuple(step / 1024 for step in steps))
        assert parse_heart_rate(data) == expected


@given(st.binary(max_size=40))
def test_any_bytes_are_a_packet_or_none(data):
    if packet := parse_heart_rate(data):
        assert all(0 < each < 64 for each in packet.intervals_s)
    if frame := parse_ecg_frame(data):
        assert 10 + 3 * len(frame.microvolts) == len(data)


def test_an_ecg_frame_holds_signed_microvolts():
    data = b"\0" + struct.pack("<Q", 599_616_000_123_456_789) + b"\0\x01\0\0\xfe\xff\xff\0\x01\0"
    assert parse_ecg_frame(data) == (599_616_000_123_456_789, [1, -2, 256])
    assert parse_ecg_frame(b"\x02" + data[1:]) is None


def tones(t):
    return 900 * np.sin(2 * np.pi * 1.1 * t) + 300 * np.sin(2 * np.pi * 25 * t)


def frames(seconds, rate_hz=130.17, jitter_s=0.0):
    rng, t = np.random.default_rng(1), np.arange(round(seconds * rate_hz)) / rate_hz
    return [
        EcgFrame(
            10**18 + round(1e9 * (t[at + 72] + rng.uniform(-jitter_s, jitter_s) * bool(at))),
            tones(t[at : at + 73]).round().astype(int).tolist(),
        )
        for at in range(0, len(t) - 73, 73)
    ]


def decode(sent, rate_hz=130.17):
    """The readings, and each one's time if they are counted at 130 Hz from the first stamp."""
    decoder = EcgDecoder()
    readings = [reading for frame in sent for reading in decoder.feed(frame)]
    values, lost = np.array(readings).T
    return readings, (np.cumsum(lost + 1) - 73) / 130 + 72 / rate_hz, values


@pytest.mark.parametrize("rate_hz", [129.9, 130.0, 130.17])
def test_the_ecg_follows_its_stamps_and_keeps_its_shape(rate_hz):
    readings, t, values = decode(frames(300, rate_hz), rate_hz)
    assert not holes_in(readings)
    assert t[-1] > 299
    np.testing.assert_allclose(values[130:], tones(t[130:]), atol=3)


def test_jitter_in_the_straps_stamps_is_smoothed():
    _, t, values = decode(frames(60, jitter_s=0.005))
    # The fast tone changes by up to 47 µV in a millisecond.
    assert np.std((values - tones(t))[t > 20]) < 47


def test_lost_and_repeated_frames_move_no_sample():
    sent = frames(30)
    readings, t, values = decode([*sent[:10], *sent[12:20], sent[19], *sent[20:]])
    ((at, lost),) = holes_in(readings)
    assert lost == pytest.approx(2 * 73, abs=7)
    np.testing.assert_allclose(values[at + 6 :], tones(t[at + 6 :]), atol=3)


def test_a_strap_whose_clock_goes_back_says_so():
    readings, _, _ = decode(frames(10) + frames(10))
    assert [lost for _, lost in holes_in(readings)] == [UNKNOWN]


RHYTHMS = {
    "slow": 1.3 + 0.05 * np.sin(np.arange(200)),
    "one a second": 1.004 + 0.01 * np.sin(np.arange(200)),
    "usual": 0.8 + 0.04 * np.sin(np.arange(200)),
    "fast": np.full(200, 0.37),
    "irregular": np.random.default_rng(2).uniform(0.4, 1.2, 200),
    "pause": np.array([0.8] * 60 + [4.5] + [0.8] * 60),
}


@pytest.mark.parametrize("sender", SENDERS)
@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_late_packets_and_pauses_are_no_gap(sender, rhythm):
    late = {20: 1.4, 41: 0.6, 55: 2.0}
    readings = direct(delivered(packets_of(RHYTHMS[rhythm], sender), late=late))
    assert [value for value, _ in readings] == pytest.approx(1000 * RHYTHMS[rhythm])


@pytest.mark.parametrize(
    ("sender", "way"), [("timer", direct), ("timer", bridged), ("each beat", direct)]
)
@pytest.mark.parametrize("rhythm", ["slow", "usual", "fast"])
def test_a_lost_packet_is_a_gap_in_its_place(sender, way, rhythm):
    packets = packets_of(RHYTHMS[rhythm], sender)
    for lost in (at for at in range(20, 50) if packets[at][1]):
        ((at, hole_ms),) = holes_in(way(delivered(packets, lost={lost})))
        assert at == sum(len(intervals) for _, intervals in packets[:lost])
        assert hole_ms / 1000 == pytest.approx(sum(packets[lost][1]), abs=0.5)


def test_beats_that_the_strap_leaves_out_are_a_gap_though_no_packet_is_lost():
    packets = packets_of(RHYTHMS["usual"], "timer")
    packets[30:33] = [(t, []) for t, _ in packets[30:33]]
    ((at, _),) = holes_in(direct(delivered(packets)))
    assert at == sum(len(intervals) for _, intervals in packets[:30])


def test_prompt_packets_are_not_held_back():
    clock = IntervalClock(1.0)
    for stamp_s, intervals in delivered(packets_of(RHYTHMS["usual"], "timer")):
        assert len(clock.add(stamp_s, intervals)) == len(intervals)


def test_an_interval_that_was_measured_across_an_absence_is_left_out():
    clock = IntervalClock(1.0)
    readings = clock.add(1, [0.8]) + clock.interrupt() + clock.add(9, [7.2, 0.8])
    np.testing.assert_array_equal(readings, [(800, 0), (math.nan, 7200), (800, 0)])


RATE_HZ = 250


def jittered(kind, t, rng):
    """When each sample is stamped, and the size of the chunks in which they come."""
    match kind:
        case "exact":
            return t, 10
        case "each sample":
            return t + rng.normal(0, 0.005, len(t)), 7
        case "each chunk":
            return t + np.repeat(rng.uniform(0, 0.06, len(t) // 25), 25), 25
        case "bursts":
            return np.ceil(t * 2 + 1e-6) / 2 + rng.uniform(0, 0.002, len(t)), 125
        case "drift":
            return t * 1.005, 25
        case "a stall":
            return np.where((t > 12) & (t < 15), 15, t), 25


def through_decoder(stamps, chunk):
    decoder, numbers = SampleDecoder(RATE_HZ), np.arange(len(stamps), dtype=float)
    parts = [slice(at, at + chunk) for at in range(0, len(stamps), chunk)]
    fed = [decoder.feed(5000 + stamps[part], numbers[part]) for part in parts]
    readings = [reading for each in fed for reading in each] + decoder.flush()
    assert [value for value, _ in readings] == numbers.tolist()
    return holes_in(readings), fed


JITTERS = ["exact", "each sample", "each chunk", "bursts", "drift", "a stall"]


@pytest.mark.parametrize("kind", JITTERS)
def test_jitter_is_no_hole_and_a_hole_is_found_through_it(kind):
    stamps, chunk = jittered(kind, np.arange(60 * RATE_HZ) / RATE_HZ, np.random.default_rng(3))
    assert through_decoder(stamps, chunk)[0] == []
    kept = np.r_[0:6000, 6125:9000, 9750 : len(stamps)]
    holes = through_decoder(stamps[kept], chunk)[0]
    assert [at for at, _ in holes] == [6000, 8875]
    assert [lost for _, lost in holes] == pytest.approx([125, 750], abs=5)


def test_steady_samples_are_not_held_back():
    _, fed = through_decoder(np.arange(2500) / RATE_HZ, 10)
    assert set(map(len, fed)) == {10}


def test_a_short_or_early_hole_is_found_and_stamps_that_go_back_are_none():
    stamps = np.arange(30 * RATE_HZ) / RATE_HZ
    stamps[300:] += 0.4
    stamps[4000:] += 0.04
    stamps[5000] -= 0.3
    stamps[6000:] -= 900
    assert through_decoder(stamps, 10)[0] == [(300, 100), (4000, 10)]


@pytest.mark.parametrize(
    ("value", "stated", "given"),
    [(812, "", None), (0.812, "", None), (812, "milliseconds", None), (812e3, "", "us")],
)
def test_intervals_get_their_unit_from_the_label_the_user_or_their_size(value, stated, given):
    decoder = IntervalDecoder(stated, SourceOptions(unit=given), "lsl:x")
    readings = decoder.feed(np.array([1, 1.4, 1.812]), np.array([value, 0, value]))
    assert [value for value, _ in readings] == [812, 812]


def test_a_regular_stream_that_repeats_its_latest_interval_gives_each_once():
    intervals_s, stamps = RHYTHMS["usual"], np.arange(1, 150, 1 / 16)
    latest = np.searchsorted(np.cumsum(intervals_s), stamps) - 1
    decoder = IntervalDecoder("s", SourceOptions(), "lsl:x", is_regular=True)
    readings = decoder.feed(stamps, intervals_s[latest]) + decoder.flush()
    expected_ms = 1000 * intervals_s[: latest[-1] + 1]
    assert [value for value, _ in readings] == pytest.approx(expected_ms, abs=0.001)
    assert decoder.feed(stamps[-1:] + 1 / 16, intervals_s[latest[-1:]]) == []
    assert not decoder.is_heard


def test_a_heart_rate_is_not_taken_for_intervals():
    with pytest.raises(SourceError, match="such as 72, which are no intervals"):
        IntervalDecoder("", SourceOptions(), "lsl:x").feed(np.arange(9.0), np.full(9, 72.0))
