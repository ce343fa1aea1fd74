"""Bluetooth straps, through bleak and a real GATT stack on a virtual radio."""

import contextlib
import json
import signal
import sys
import time

import numpy as np
import pytest
from bleak import exc

from sources import Beat, Samples, SourceError, SourceOptions, StreamInfo, open_source
from sources.devices import listener
from sources.devices.bluetooth import connection, radio, source
from sources.devices.bluetooth.packets import HEART_RATE, START_ECG, STOP_ECG
from sources.devices.bluetooth.virtual import backend
from sources.devices.bluetooth.virtual.encoders import Notification, encode
from sources.events import Connection, Lead
from tests.sources.listening import (
    MITDB_100,
    alerts,
    assert_asks_for,
    assert_no_interval_spans_a_gap,
    is_lost,
    kinds_raised,
    marked_beats_s,
    reaches,
    running,
    take,
)
from tests.sources.made_ecg import assert_finds_the_beats, beats, gaps, notes, sampled
from tests.sources.virtual_room import STEPS, Room, ecg, heart_rate
from tests.support import in_process, json_lines, needs_data, wait_for

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs Unix sockets")


@pytest.fixture
def room(tmp_path, monkeypatch):
    monkeypatch.setattr(radio, "OTHERS_S", 0)
    # A busy machine must not look like a silent strap.
    for name in ("SILENT_S", "NO_BEATS_S", "NO_ECG_S"):
        monkeypatch.setattr(source, name, 100)
    with contextlib.closing(Room(tmp_path / "s")) as room:
        yield room
        listener.stop_all()


@pytest.fixture
def on_time(monkeypatch):
    """Packets that are sent all at once seem to arrive at their own times."""
    times, origin_s = [], time.monotonic()

    def notified(at_s, characteristic, data):
        at_s = origin_s + times.pop(0) if characteristic == HEART_RATE else at_s
        return source.Notified(at_s, characteristic, data)

    def schedule(notifications):
        times.extend(each.t for each in notifications if each.characteristic == HEART_RATE)
        return notifications

    monkeypatch.setattr(connection, "Notified", notified)
    schedule.have_all_come = lambda: not times
    return schedule


def steps(events):
    return [round(1024 * beat.interval, 6) for beat in beats(events) if beat.interval]


def is_beat_after(t):
    return lambda event: isinstance(event, Beat) and event.t > t


@needs_data
def test_mitdb_100_through_the_h10_gives_its_beats(room):
    record, marked_s = open_source(MITDB_100), marked_beats_s()
    # Made beforehand: compiling the kernels meanwhile would silence the strap until it is dropped.
    room.play(room.add("h10"), list(encode("h10", record.events, loop=False)))
    events = take(room.open().events(), reaches(1804.5))
    found_s = np.array([beat.t for beat in beats(events)])
    # The first second is on the rail.
    expected_s = marked_s[(marked_s > 1) & (marked_s < 1804)]
    np.testing.assert_allclose(found_s[found_s < 1804], expected_s, atol=0.02, rtol=0)
    assert not gaps(events)


@needs_data
def test_mitdb_100_through_a_plain_strap_gives_its_intervals(room, on_time):
    record, marked_s = open_source(MITDB_100, SourceOptions(beats="atr")), marked_beats_s()
    room.play(room.add("strap"), on_time(list(encode("strap", record.events, loop=False))))
    events = take(room.open().events(), is_beat_after(marked_s[-1] - marked_s[0] - 0.1))
    np.testing.assert_allclose(np.divide(steps(events), 1024), np.diff(marked_s), atol=0.001)
    assert not gaps(events)


@pytest.mark.parametrize(
    "start",
    [
        lambda t: np.where(t < 1, 8191, 0),
        lambda t: np.where(t < 1.2, -(2**23), 0),
        lambda t: np.where(t < 1.6, np.minimum(19_000, 19_000 * np.exp((0.6 - t) * 5)), 0),
        lambda t: np.where(t < 1, 2047, 0),
    ],
    ids=["pinned", "at full scale", "settling", "a low rail"],
)
def test_an_h10s_start_raises_nothing_and_its_stream_is_stopped(room, start):
    strap, told = room.add("h10"), []
    room.play(strap, ecg(16, start))
    with contextlib.closing(room.open(told=told).events()) as stream:
        events = take(stream, reaches(15))
    assert (events[0].kind, events[0].millivolt, events[0].live) == ("ecg", 1000, True)
    assert (alerts(events), gaps(events), told[-1]) == ([], [], "Virtual H10, ECG at 130 Hz")
    assert_finds_the_beats(events, 15)
    assert strap.commands == [START_ECG, STOP_ECG]
    wait_for(lambda: not strap.device.connections)


def test_an_h10_that_loses_frames_and_leaves_keeps_its_beats_in_place(room):
    strap, sent = room.add("h10"), ecg(40)
    room.play(strap, sent[:15] + sent[17:30])
    stream = room.open().events()
    events = take(stream, lambda event: isinstance(event, Samples) and event.end_s > 16.6)
    room.leave()
    events += take(stream, is_lost)
    assert events[-1].reason == "Virtual H10 is out of range, or has switched itself off"
    room.come_back()
    room.play(strap, sent[45:])
    events += take(stream, reaches(39))
    assert [round(gap.t) for gap in gaps(events)] == [8, 17]
    assert_finds_the_beats(events, 8)
    assert_finds_the_beats(events, 39, from_s=25)
    assert_no_interval_spans_a_gap(events)
    assert [(a.kind, a.state) for a in alerts(events)] == [
        ("source_lost", "raised"),
        ("source_lost", "cleared"),
    ]


def test_a_plain_strap_that_loses_a_packet_its_contact_and_its_link(room, on_time):
    strap, sent = room.add("strap"), heart_rate(52)
    sent[20:28] = [Notification(each.t, HEART_RATE, b"\x04\0") for each in sent[20:28]]
    room.play(strap, on_time(sent[:10] + sent[11:36]))
    stream = room.open().events()
    wait_for(on_time.have_all_come)
    events = take(stream, is_beat_after(30))
    room.leave()
    events += take(stream, is_lost)
    room.come_back()
    room.play(strap, on_time(sent[44:]))
    events += take(stream, is_beat_after(48))
    ends_s = 0.3 + np.cumsum(STEPS) / 1024
    kept = STEPS[~np.isin(ends_s.astype(int), [10, *range(20, 28), *range(36, 44)])]
    assert steps(events) == kept[: len(steps(events))].tolist()
    assert [gap.t for gap in gaps(events)] == pytest.approx([9.5, 19.5, 35.5], abs=1)
    assert_no_interval_spans_a_gap(events)
    assert [event.attached for event in events if isinstance(event, Lead)] == [False, True]
    assert kinds_raised(events) == {"lead_off", "source_lost"}
    assert "battery 80%" in notes(events)


def test_lost_contact_under_an_ecg_is_a_lead_off(room):
    off = [
        Notification(t, HEART_RATE, b"\x04\0" if 6 <= t < 14 else b"\x06\x46") for t in range(20)
    ]
    room.play(room.add("h10"), sorted(ecg(20) + off))
    events = take(room.open().events(), reaches(19))
    assert [(a.kind, a.state, round(a.t)) for a in alerts(events)] == [
        ("lead_off", "raised", 6),
        ("lead_off", "cleared", 13),
    ]


def test_a_strap_that_falls_silent_is_lost_and_is_connected_afresh(room, monkeypatch):
    strap = room.add("strap")
    room.play(strap, heart_rate(5))
    stream = room.open().events()
    events = take(stream, is_beat_after(3))
    (first,) = strap.device.connections.values()
    monkeypatch.setattr(source, "SILENT_S", 0.2)
    events += take(stream, is_lost)
    assert "has gone silent" in events[-1].reason
    with monkeypatch.context() as patch:
        patch.setattr(connection, "DEAD_S", 0)
        wait_for(lambda: first not in strap.device.connections.values())
    room.play(strap, heart_rate(5))
    events += take(stream, lambda event: isinstance(event, Connection) and "back" in event.reason)
    assert kinds_raised(events) == {"source_lost"}


@pytest.mark.parametrize(
    ("code", "why"), [(3, "it has none"), (12, "error 12"), (None, "no answer")]
)
def test_an_h10_that_will_not_give_its_ecg_gives_intervals(room, monkeypatch, code, why):
    strap = room.add("h10")
    strap.obey = lambda command: code or 0
    if code is None:
        monkeypatch.setattr(connection, "ANSWER_S", 0.3)
        strap.device.indicate_subscribers = strap.device.notify_subscribers = _only_heart_rate(
            strap
        )
    room.play(strap, heart_rate(8))
    events = take(room.open().events(), is_beat_after(5))
    assert (events[0].kind, steps(events)[:5]) == ("beats", STEPS[:5].tolist())
    assert notes(events)[0].startswith(f"it gives no ECG ({why}")


def _only_heart_rate(strap):
    send, wanted = strap.device.notify_subscribers, strap.characteristics[HEART_RATE]

    async def filtered(characteristic, data):
        if characteristic is wanted:
            await send(characteristic, data)

    return filtered


def test_intervals_stand_in_until_a_late_ecg_comes(room, monkeypatch):
    monkeypatch.setattr(source, "NO_ECG_S", -100)
    room.play(room.add("h10"), heart_rate(6) + ecg(10))
    events = take(room.open().events(), reaches(14))
    first, second = (event for event in events if isinstance(event, StreamInfo))
    assert (first.kind, second.kind) == ("beats", "ecg")
    assert second.t == pytest.approx(beats(events[: events.index(second)])[-1].t)
    assert any(isinstance(event, Samples) for event in events) and not alerts(events)


def test_kind_rr_leaves_the_ecg_off_and_kind_ecg_insists(room):
    h10, plain = room.add("h10"), room.add("strap")
    room.play(h10, heart_rate(3))
    assert (next(room.open("h10", kind="rr").events()).kind, h10.commands) == ("beats", [])
    with pytest.raises(SourceError, match="Virtual strap gives no ECG"):
        room.open(plain.device.name, kind="ecg")


@pytest.mark.parametrize("count", [15, 4], ids=["each second", "seldom"])
def test_a_device_that_sends_only_a_rate_is_refused(room, monkeypatch, count):
    strap, take_message = room.add("strap", name="Wrist"), listener.Listener.take
    rates = []

    def take_until_the_last(self):
        if getattr(message := take_message(self), "characteristic", "") == HEART_RATE:
            rates.append(message)
        if len(rates) == count:
            monkeypatch.setattr(source, "FIRST_DATA_S", 0)
        return message

    monkeypatch.setattr(listener.Listener, "take", take_until_the_last)
    room.play(strap, [Notification(t, HEART_RATE, b"\0\x48") for t in range(count)])
    with pytest.raises(SourceError, match=r"Wrist sends only a heart rate.*no intervals"):
        room.open()
    wait_for(lambda: not strap.device.connections)


def test_of_several_straps_a_name_or_an_address_chooses(room, monkeypatch):
    for strap in (room.add("strap"), room.add("h10", has_ecg=False)):
        room.play(strap, heart_rate(3))
    monkeypatch.setattr(radio, "OTHERS_S", 1.0)
    both = r"Virtual H10 \(F0:00:00:00:00:01\), Virtual strap \(F0:00:00:00:00:02\)"
    with pytest.raises(SourceError, match=f"several straps are in range: {both}"):
        room.open()
    listed = json.loads(in_process("list", "--json", "--scan", room.address()).stdout)["found"]
    assert listed == {
        room.address("F0:00:00:00:00:01"): "Virtual H10",
        room.address("F0:00:00:00:00:02"): "Virtual strap",
    }
    held = [room.open("virtual h10"), room.open("f0:00:00:00:00:02")]
    assert [each.name for each in held] == ["Virtual H10", "Virtual strap"]
    monkeypatch.setattr(radio, "SCAN_S", 0.3)
    with pytest.raises(SourceError, match=r"no strap is in range; .*any app, phone or watch that"):
        room.open()


REASONS = exc.BleakBluetoothNotAvailableReason


@pytest.mark.parametrize(
    ("error", "advice"),
    [
        (exc.BleakBluetoothNotAvailableError("", REASONS.NO_BLUETOOTH), "plug one in"),
        (exc.BleakBluetoothNotAvailableError("", REASONS.POWERED_OFF), "turn it on"),
        (exc.BleakBluetoothNotAvailableError("", REASONS.DENIED_BY_USER), "no permission"),
        (exc.BleakDBusError("org.freedesktop.DBus.Error.AccessDenied", []), "no permission"),
        (exc.BleakDBusError("org.freedesktop.DBus.Error.ServiceUnknown", []), "systemctl start"),
        (FileNotFoundError(), "systemctl start"),
        (exc.BleakError("odd\nfault"), "Bluetooth failed: odd fault; turn it off and on"),
    ],
)
def test_a_radio_that_cannot_be_used_says_what_to_do(room, monkeypatch, error, advice):
    async def fail(self):
        raise error

    monkeypatch.setattr(backend.VirtualScanner, "start", fail)
    with pytest.raises(SourceError, match=advice):
        room.open()


def test_a_strap_that_refuses_the_connection_says_what_to_do(room, monkeypatch):
    async def fail(self, pair):
        raise TimeoutError

    room.add("strap")
    monkeypatch.setattr(backend.VirtualClient, "connect", fail)
    monkeypatch.setattr(connection, "_RETRY_S", 0)
    with pytest.raises(SourceError, match=r"cannot connect to Virtual strap \(no answer\); .*app"):
        room.open()


@pytest.mark.parametrize("ending", ["Ctrl+C", "another source fails"])
def test_the_command_stops_the_ecg_however_it_ends(room, launch, ending):
    strap = room.add("h10")
    room.play(strap, ecg(8))
    if ending == "Ctrl+C":
        monitor = launch("run", room.address("Virtual H10"), "--json")
        monitor.expect(type="beat")
        monitor.process.send_signal(signal.SIGINT)
    else:
        monitor = launch("run", room.address("Virtual H10"), "absent.edf", "--json")
    assert monitor.finish()[0] == (0 if ending == "Ctrl+C" else 2)
    assert strap.commands == [START_ECG, STOP_ECG]


def test_an_emulated_strap_that_is_restarted_is_one_stream_and_one_recording(launch, tmp_path):
    np.savetxt(tmp_path / "ecg.txt", sampled(360, 20)[1], header="fs=360, in mV", fmt="%.4f")
    emulate = ("emulate", tmp_path / "ecg.txt", "--device", "h10", "--link", tmp_path / "s")
    emulate += ("--loop", "--speed", 5)
    with running(*emulate) as device:
        address = device.stdout.readline().strip().replace("ble:", "ble:Virtual H10")
        monitor = launch("run", address, "--json", "--record", tmp_path / "run.mcap")
        monitor.expect(lambda row: row["value"], name="heart_rate")
        device.kill()
    monitor.expect(kind="source_lost", state="raised")
    with running(*emulate):
        monitor.expect(kind="source_lost", state="cleared")
        monitor.expect(lambda row: row["interval"], type="beat")
        monitor.process.terminate()
        status, told = monitor.finish()
    assert (status, told.count("battery 80%"), (tmp_path / "s").is_symlink()) == (0, 1, False)
    assert {row["kind"] for row in monitor.rows if row["type"] == "alert"} == {"source_lost"}
    replayed = json_lines(in_process("run", tmp_path / "run.mcap", "--json", "--speed", "max"))
    assert [row | {"stream": "Virtual H10"} for row in replayed] == monitor.rows


@pytest.mark.parametrize(
    ("command", "missing"),
    [
        (("run", "ble:"), "bleak"),
        (("emulate", "sinus", "--device", "strap"), "bumble"),
    ],
)
def test_without_its_extra_the_command_gives_the_pip_line(tmp_path, monkeypatch, command, missing):
    assert_asks_for(missing, command, tmp_path, monkeypatch)
