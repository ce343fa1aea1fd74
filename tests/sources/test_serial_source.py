"""The serial source, through real pseudo-terminals."""

import contextlib
import errno
import itertools
import json
import os
import select
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
import serial

from sources import Beat, Samples, SourceError, open_source
from sources.devices import live, ports, probe, source
from sources.devices.encoders import encode
from sources.devices.formats import FORMATS, INTERVALS
from sources.events import Connection, Lead, Note
from tests.sources import wire_formats as wire
from tests.sources.listening import alerts, is_lost, reaches, running, take
from tests.sources.made_ecg import (
    INTERVALS_MS,
    assert_finds_the_beats,
    beats,
    gaps,
    sampled,
)
from tests.support import cardiomon, json_lines

termios = pytest.importorskip("termios")
tty = pytest.importorskip("tty")
emulator = pytest.importorskip("sources.devices.emulator")


class Board:
    """The device's end of a pseudo-terminal. It runs its script once the port has been opened."""

    def __init__(self, link):
        self.master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self.master, False)
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(self._slave))
        self.link, self.received, self.plugged = link, b"", True
        self._thread = None

    def run(self, script):
        self._thread = threading.Thread(target=script, daemon=True)
        self._thread.start()

    def send(self, data):
        while data and self.plugged:
            try:
                data = data[os.write(self.master, data) :]
            except BlockingIOError:
                time.sleep(0.005)

    def pace(self, packets, rate_hz, monkeypatch):
        """Keep an exact rate on a busy machine: time passes only when the source sleeps."""
        packets, unsent, sent_count, now_s = iter(packets), bytearray(), 0, 0.0

        def sleep(seconds):
            nonlocal sent_count, now_s
            now_s += seconds
            due_count = int(now_s * rate_hz) + 1
            unsent.extend(b"".join(itertools.islice(packets, due_count - sent_count)))
            sent_count = due_count
            if unsent:
                del unsent[: os.write(self.master, unsent[:1000])]
                select.select([self._slave], [], [])

        clock = SimpleNamespace(sleep=sleep, monotonic=lambda: now_s)
        for module in (live, probe, source):
            monkeypatch.setattr(module, "time", clock)
        monkeypatch.setattr(ports, "_READ_TIMEOUT_S", 0)

    def listen(self):
        with contextlib.suppress(BlockingIOError):
            self.received += os.read(self.master, 999)
        return self.received

    def wait_for(self, command):
        while self.plugged and not self.listen().endswith(command):
            time.sleep(0.005)

    @property
    def baud(self):
        return termios.tcgetattr(self._slave)[4]

    def unplug(self):
        if self.plugged:
            self.plugged = False
            if self._thread:
                self._thread.join()
            self.link.unlink()
            os.close(self.master)
            os.close(self._slave)


@pytest.fixture
def plug(tmp_path):
    with contextlib.ExitStack() as stack:

        def plug():
            board = Board(tmp_path / "tty")
            stack.callback(board.unplug)
            return board

        yield plug


def connect(board, query, script=None, told=None):
    def notify(text):
        if text.startswith("listening"):
            board.run(script or (lambda: None))
        elif told is not None:
            told.append(text)

    return open_source(f"serial:{board.link}?{query}", notify=notify)


@pytest.fixture
def patient(monkeypatch):
    """Keeps a busy machine from looking like a silent device."""
    monkeypatch.setattr(source, "SILENT_S", 30)


@pytest.mark.parametrize(
    ("device", "query"),
    [*((name, "") for name in wire.BINARY), ("text", "rate=250"), ("ad8232", "device=ad8232")],
)
def test_each_format_gives_the_same_beats_and_is_not_written_to(plug, patient, device, query):
    board, told = plug(), []
    data = b"".join(wire.packets(device, 12))
    opened = connect(board, query, lambda: board.send(data), told)
    events = take(opened.events(), reaches(11.5))
    assert f"{device} on {board.link}" in told[0]
    assert (opened.name, events[0].live, gaps(events), board.listen()) == (device, True, [], b"")
    assert_finds_the_beats(events, 12)


def test_a_pulse_sensor_is_recognised(plug):
    board = plug()
    data = b"".join(b"S500\r\n" * 9 + b"B70\r\nQ%d\r\n" % ms for ms in INTERVALS_MS)
    stream = connect(board, "", lambda: board.send(data)).events()
    found = beats(take(stream, lambda event: event.t >= INTERVALS_MS.sum() / 1000 - 0.01))
    assert [beat.interval for beat in found] == [None, *INTERVALS_MS / 1000]


@pytest.mark.parametrize("query", ["", "device=rr"])
def test_plotter_mode_gives_the_beats_and_a_finger_off_is_no_heart_alarm(plug, monkeypatch, query):
    board, run = plug(), [812, 790, 790, 790, 846, 846, 800, 780]
    lines = wire.plotter([*run, 4500, *run, 15_000, *run], tail_ms=9000)
    # The port opens in the middle of a line.
    board.pace([b"512\r\n", *[b""] * 5, *lines], 50, monkeypatch)
    stream = connect(board, query).events()
    events = take(stream, is_lost) + take(stream, lambda event: isinstance(event, Beat))
    events += take(stream, is_lost)
    assert [beat.interval for beat in beats(events)] == [None, *np.divide(run, 1000)] * 3
    assert beats(events)[9].t - beats(events)[8].t == pytest.approx(4.5, abs=0.05)
    assert {alert.kind for alert in alerts(events)} == {"source_lost"}


@pytest.mark.parametrize("first", [0, 150], ids=["at start-up", "later"])
def test_plotter_mode_is_recognised_while_its_values_stand_still(plug, monkeypatch, first):
    board = plug()
    board.pace(wire.plotter([800] * 20)[first:], 50, monkeypatch)
    assert connect(board, "").name == "pulsesensor"


@pytest.mark.parametrize(
    ("query", "line"),
    [
        ("", "0,0,{ecg}"),
        ("", "0,1023,{ecg}"),
        ("", "100,700,{ecg}"),
        ("device=text", "{bpm},800,{ecg}"),
        ("channel=1", "{bpm},{ecg},{ecg}"),
    ],
)
def test_three_columns_with_an_ecg_are_still_text(plug, monkeypatch, query, line):
    board, counts = plug(), (512 + 200 * sampled(250, 9)[1]).astype(int)
    lines = (line.format(bpm=75 - i // 90 % 2, ecg=ecg) + "\n" for i, ecg in enumerate(counts))
    board.pace(map(str.encode, lines), 250, monkeypatch)
    opened = connect(board, query)
    assert opened.name == "text"
    assert_finds_the_beats(take(opened.events(), reaches(7.5)), 8)


CHORDS_BOARDS = [
    ("UNO-R3", 250, 6),
    ("NANO", 250, 8),
    ("MEGA-2560", 250, 16),
    ("UNO-R4", 500, 6),
    ("GIGA-R1", 500, 6),
    ("RPI-PICO-RP2040", 500, 3),
    ("NPG-LITE", 500, 3),
    ("NPG-LITE", 500, 6),
    ("STM32F4-BLACK-PILL", 500, 8),
    ("STM32G4-CORE-BOARD", 500, 16),
]


@pytest.mark.parametrize(("name", "rate_hz", "channels"), CHORDS_BOARDS)
def test_a_chords_board_gets_its_rate_from_its_name(plug, monkeypatch, name, rate_hz, channels):
    monkeypatch.setattr(ports, "_LISTEN_FIRST_S", 0)
    monkeypatch.setattr(ports, "_READ_TIMEOUT_S", 0.01)
    board, told = plug(), []

    def script():
        board.wait_for(b"WHORU\n")
        board.send(name.encode() + b"\r\n")
        board.wait_for(b"START\n")
        board.send(b"".join(wire.chords(i, [512] * channels) for i in range(50)))

    connect(board, "device=chords", script, told)
    assert told[0].endswith(f"channel 0 of {channels}, {rate_hz} Hz (nominal)")


@pytest.mark.parametrize(("rate_hz", "channels"), sorted({board[1:] for board in CHORDS_BOARDS}))
def test_a_chords_board_that_already_streams_gets_its_rate(plug, monkeypatch, rate_hz, channels):
    board, told = plug(), []
    board.pace((wire.chords(i, [512] * channels) for i in range(9999)), rate_hz, monkeypatch)
    connect(board, "", told=told)
    assert f"channel 0 of {channels}, {rate_hz} Hz" in told[0]


@pytest.mark.parametrize(("device", "lines_hz"), [("ad8232", 192), ("text", 125)])
def test_plain_numbers_are_told_apart_by_their_pace(plug, monkeypatch, device, lines_hz):
    board = plug()
    board.pace([b"512\r\n"] * 9999, lines_hz, monkeypatch)
    opened = connect(board, "")
    assert opened.name == device
    assert next(opened.events()).rate_hz == pytest.approx(lines_hz, rel=0.02)


@pytest.mark.parametrize(
    ("device", "greeting", "answer", "start", "stop"),
    [
        ("cyton", b"v", b"OpenBCI V3 8-16 channel\n$$$", b"b", b"s"),
        ("chords", b"WHORU\n", b"RPI-PICO-RP2040\r\n", b"START\n", b"STOP\n"),
    ],
)
def test_a_named_board_is_started_and_stopped(plug, patient, device, greeting, answer, start, stop):
    board, data = plug(), b"".join(wire.packets(device, 8))

    def script():
        board.wait_for(greeting)
        board.send(answer)
        board.wait_for(start)
        board.send(data)

    with contextlib.closing(connect(board, f"device={device}", script).events()) as stream:
        assert_finds_the_beats(take(stream, reaches(7.5)), 8)
    board.wait_for(stop)
    assert board.received == greeting + start + stop


def test_the_baud_rate_is_found(plug, monkeypatch):
    board, frames = plug(), wire.packets("olimex", 20)
    heard = (frame if board.baud == termios.B57600 else b"\x80\xfe\0" for frame in frames)
    told = []
    board.pace(heard, 256, monkeypatch)
    connect(board, "", told=told)
    assert told[0].startswith(f"recognised olimex on {board.link} at 57600 baud")


def test_a_wrong_nominal_rate_is_shown_with_its_cure(plug, monkeypatch):
    board, frames = plug(), wire.packets("olimex", 30)
    board.pace(frames, 200, monkeypatch)
    stream = connect(board, "").events()
    events = take(stream, lambda event: isinstance(event, Note) and event.topic == "wrong rate")
    assert events[-2].text.startswith("256 Hz nominal, ")
    assert "add rate=" in events[-1].text


def test_noise_and_a_lead_off_leave_later_beats_in_place(plug, patient):
    board, frames = plug(), wire.packets("ads1292r", 20)
    frames[200:203] = [np.random.default_rng(0).bytes(48)]
    frames[498:1248] = [wire.ads1292r(0, [0, 0])] * 750
    stream = connect(board, "", lambda: board.send(b"".join(frames))).events()
    events = take(stream, reaches(19.5))
    assert [e for e in events if isinstance(e, Lead)] == [Lead(4, False), Lead(10, True)]
    assert gaps(events)[0].reason == "4 samples lost on the serial link"
    assert_finds_the_beats(events, 20, from_s=10)
    raised = alerts(events)
    assert [alert.state for alert in raised if alert.kind == "lead_off"] == ["raised", "cleared"]
    assert "asystole" not in [alert.kind for alert in raised]


def test_silence_is_a_lost_source_until_data_returns(plug):
    board, data = plug(), b"".join(wire.packets("cyton", 1))
    stream = connect(board, "", lambda: board.send(data)).events()
    assert "silent" in take(stream, is_lost)[-1].reason
    board.send(data)
    events = take(stream, lambda event: isinstance(event, Samples))
    assert events[-1].t > 1 + source.SILENT_S - 0.01
    assert any(isinstance(event, Connection) and event.connected for event in events)


@pytest.mark.parametrize(
    ("query", "data", "message"),
    [
        ("", b"", "silent; check"),
        ("device=olimex", b"\x80\xf8\0" * 99, "57600 baud; .*baud=N"),
        ("device=olimex", b"".join(wire.packets("cyton", 1)), "use device=cyton"),
        ("channel=6", b"".join(wire.packets("olimex", 1)), "no channel '6'"),
        ("rate=250", b"1,5\n7,2\n" * 30, "2 columns; .*channel="),
        ("device=text", b"512\n" * 300, "give rate=HZ"),
        ("device=ecg", b"", "unknown device 'ecg'; use text, rr"),
        ("buad=9600", b"", "did you mean 'baud'"),
        ("rate=1e9", b"", "40 to 32000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_fault_says_what_to_do(plug, monkeypatch, query, data, message):
    board = plug()
    board.pace([data], 1, monkeypatch)
    with pytest.raises(SourceError, match=message):
        connect(board, query)


def test_a_port_that_cannot_be_opened_says_why(plug, tmp_path, monkeypatch):
    board = plug()
    (tmp_path / "file").touch()
    with pytest.raises(SourceError, match="no such port"):
        open_source(f"serial:{tmp_path}/absent")
    with pytest.raises(SourceError, match="not a serial port"):
        open_source(f"serial:{tmp_path}/file")
    with serial.Serial(str(board.link), exclusive=True), pytest.raises(SourceError, match="busy"):
        open_source(f"serial:{board.link}")

    def refuse(*arguments):
        raise PermissionError(errno.EACCES, "Permission denied")

    # Tests may run as root, whom no file mode stops.
    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(SourceError, match=r"no permission .*dialout"):
        open_source(f"serial:{board.link}")


@pytest.fixture
def record(tmp_path):
    np.savetxt(tmp_path / "ecg.txt", sampled(360, 20)[1], header="fs=360, in mV", fmt="%.4f")
    return tmp_path / "ecg.txt"


@pytest.mark.parametrize("device", FORMATS)
def test_the_emulator_plays_a_record_as_each_device(record, patient, device):
    packets = list(encode(device, open_source(str(record)).events()))
    with contextlib.closing(emulator.Emulator(FORMATS[device])) as board:
        playing = threading.Thread(target=board.play, args=(packets, 20), daemon=True)
        playing.start()
        rate = "&rate=250" * (device == "text")
        stream = open_source(f"serial:{board.port}?device={device}{rate}").events()
        events = take(stream, lambda event: event.t > 17)
        take(stream, lambda event: not playing.is_alive())
    if device in INTERVALS:
        intervals = [beat.interval for beat in beats(events)[1:]]
        np.testing.assert_allclose(intervals, INTERVALS_MS[: len(intervals)] / 1000, atol=0.01)
    else:
        assert_finds_the_beats(events, 17)


def test_unplugging_and_plugging_in_again_is_one_stream_and_one_recording(record, tmp_path):
    emulate = ("emulate", record, "--device", "cyton", "--link", tmp_path / "tty", "--loop")
    emulate += ("--speed", 3)
    rows = []

    def read_until(**wanted):
        for line in monitor.stdout:
            rows.append(json.loads(line))
            if wanted.items() <= rows[-1].items():
                return
        raise AssertionError(f"the monitor ended before {wanted}")

    def read_until_a_heart_rate():
        while not rows or rows[-1].get("name") != "heart_rate" or rows[-1]["value"] is None:
            read_until(name="heart_rate")

    with contextlib.ExitStack() as stack:
        with running(*emulate) as device:
            address = device.stdout.readline().strip()
            command = ("run", address, "--json", "--record", tmp_path / "run.mcap")
            monitor = stack.enter_context(running(*command))
            read_until_a_heart_rate()
        read_until(kind="source_lost", state="raised")
        read_until(name="heart_rate", value=None)
        with running(*emulate):
            read_until(kind="source_lost", state="cleared")
            read_until_a_heart_rate()
    assert any(row["type"] == "gap" and "unplugged" in row["reason"] for row in rows)
    assert "asystole" not in [row.get("kind") for row in rows]
    replayed = json_lines(cardiomon("run", tmp_path / "run.mcap", "--json", "--speed", "max"))
    assert [row | {"stream": "cyton"} for row in replayed[: len(rows)]] == rows
