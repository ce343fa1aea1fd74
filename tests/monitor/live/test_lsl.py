"""LSL streams as sources, from outlets that are written with pylsl alone."""

import json
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest

from sources import Beat, Mark, Samples, SourceError, SourceOptions, StreamInfo, open_source
from sources.devices.lsl import source
from sources.events import Connection
from tests.sources.listening import (
    MITDB_100,
    alerts,
    assert_asks_for,
    assert_no_interval_spans_a_gap,
    is_lost,
    kinds_raised,
    marked_beats_s,
    push,
    reaches,
    take,
)
from tests.sources.made_ecg import (
    INTERVALS_MS,
    assert_finds_the_beats,
    beats,
    gaps,
    intervals_ms,
    sampled,
    samples,
)
from tests.support import in_process, needs_data, wait_for


def has_samples_until(t):
    return lambda event: isinstance(event, Samples) and event.end_s > t - 1e-6


def test_the_namespace_reaches_nothing(pylsl):
    assert "lo" in [name for _, name in socket.if_nameindex()]
    with open("/proc/thread-self/net/route") as routes:  # noqa: PTH123
        assert routes.read().splitlines()[1:] == []


@needs_data
def test_mitdb_100_with_jitter_gives_its_beats(pylsl, outlet):
    import wfdb

    record, marked_s = wfdb.rdrecord(MITDB_100), marked_beats_s()
    sender = outlet("Amp", "ExG", 360, [("Resp", ""), ("ECG", "microvolts")])
    stream = open_source("lsl:Amp").events()
    jitter_s = np.repeat(np.random.default_rng(0).exponential(0.02, 650_000 // 50), 50)
    stamps = pylsl.local_clock() + np.arange(650_000) / 360 + jitter_s
    push(sender, stamps, np.c_[np.zeros(650_000), 1000 * record.p_signal[:, 0]])
    events = take(stream, reaches(1803))
    found_s = np.array([beat.t for beat in beats(events)])
    np.testing.assert_allclose(
        found_s[found_s < 1802], marked_s[marked_s < 1802], atol=0.02, rtol=0
    )
    assert (events[0].rate_hz, events[0].millivolt, events[0].leads) == (360, 1000, ("ECG",))
    assert not gaps(events)


def test_a_hole_a_stop_and_a_return_keep_the_beats_in_place(pylsl, outlet):
    (t, mv), origin_s, sender = sampled(250, 45), pylsl.local_clock(), outlet()
    mv[1000] = np.nan
    stream, sent = open_source("lsl:Heart").events(), (t < 9) | ((t >= 9.7) & (t < 20))
    push(sender, origin_s + t[sent], mv[sent])
    events = take(stream, has_samples_until(20))
    del sender
    events += take(stream, is_lost)
    assert events[-1].reason == "the LSL stream Heart has gone"
    sender = outlet(key="another")
    push(sender, origin_s + t[t >= 28], mv[t >= 28])
    events += take(stream, reaches(44))
    assert [(gap.t, gap.reason[:12]) for gap in gaps(events)] == [
        (4, "invalid samp"),
        (9, "175 samples "),
        (20, "the LSL stre"),
    ]
    assert_finds_the_beats(events, 20, from_s=9)
    assert_finds_the_beats(events, 44, from_s=28)
    assert_no_interval_spans_a_gap(events)
    assert [(a.kind, a.state) for a in alerts(events)] == [
        ("source_lost", "raised"),
        ("source_lost", "cleared"),
    ]


def test_a_stall_is_a_lost_source_and_its_backlog_moves_no_beat(pylsl, outlet, monkeypatch):
    (t, mv), origin_s, sender = sampled(250, 20), pylsl.local_clock(), outlet()
    stream = open_source("lsl:Heart").events()
    push(sender, origin_s + t[:2000], mv[:2000])
    events = take(stream, has_samples_until(8))
    with monkeypatch.context() as patch:
        patch.setattr(source, "SILENT_S", 0.3)
        events += take(stream, is_lost)
    push(sender, origin_s + t[2000:], mv[2000:])
    events += take(stream, reaches(19.5))
    assert_finds_the_beats(events, 19.5)
    assert_no_interval_spans_a_gap(events)
    assert kinds_raised(events) == {"source_lost"}


def test_a_stream_that_returns_at_another_rate_starts_afresh(pylsl, outlet):
    sender, stream = outlet(), open_source("lsl:Heart").events()
    push(sender, 100 + sampled(250, 2)[0], sampled(250, 2)[1])
    events = take(stream, has_samples_until(2))
    del sender
    sender = outlet(rate_hz=500)
    push(sender, 7 + sampled(500, 8)[0], sampled(500, 8)[1])
    events += take(stream, lambda event: isinstance(event, Beat) and event.t > 8)
    assert [event.rate_hz for event in events if isinstance(event, StreamInfo)] == [250, 500]
    assert alerts(events)[-1].state == "cleared"


def test_a_namesake_is_never_taken_for_the_stream_that_was_lost(pylsl, outlet):
    mine, other = outlet(key="mine"), outlet(key="other")
    with pytest.raises(SourceError, match=r"several LSL streams are named 'Heart' .*SOURCE_ID"):
        open_source("lsl:Heart")
    stream = open_source("lsl:mine").events()
    push(mine, 1 + np.arange(250) / 250, np.ones(250))
    events = take(stream, has_samples_until(1))
    del mine
    events += take(stream, is_lost)
    mine = outlet(key="mine")
    push(mine, 2 + np.arange(250) / 250, np.ones(250))
    events += take(stream, has_samples_until(2))
    assert not other.have_consumers()


def test_a_stream_may_return_under_an_identity_that_it_had_before(pylsl, outlet):
    senders = [outlet(key="first")]
    stream = open_source("lsl:Heart").events()
    for second, next_key in enumerate(("second", "first", "last"), 1):
        push(senders[0], second + np.arange(250) / 250, np.full(250, second))
        assert samples(take(stream, has_samples_until(second)))[-1] == second
        senders.clear()
        take(stream, is_lost)
        senders.append(outlet(key=next_key))


def test_it_waits_for_a_stream_and_says_so(pylsl, outlet):
    senders, told = [outlet("EEG", "EEG")], []

    def notify(text):
        told.append(text)
        if text.startswith("waiting"):
            senders.append(outlet())

    open_source("lsl:heart", notify=notify)
    assert told[0] == "waiting for the LSL stream 'heart'; on the network now: EEG"
    assert told[1] == "LSL stream Heart, channel 0 at 250 Hz"


def test_the_channel_is_chosen_or_asked_for(pylsl, outlet):
    sender = outlet("Amp", "EEG", 250, [("Fz", "uV"), ("Cz", "uV"), ("Aux", "V")], "int16")
    with pytest.raises(
        SourceError, match=r"has no ECG among its channels .*Fz, Cz, Aux.*--channel"
    ):
        open_source("lsl:Amp")
    stream = open_source("lsl:Amp", SourceOptions(channel="aux")).events()
    push(sender, 1 + np.arange(50) / 250, np.tile([1, 2, 3], 50))
    events = take(stream, has_samples_until(0.2))
    assert (events[0].unit, set(samples(events))) == ("V", {3})


def test_intervals_with_a_hole_a_stop_and_a_return(pylsl, outlet):
    def make():
        return outlet("Polar", "HR", 0, [("HR", "bpm"), ("RR", "")])

    sender, stream = make(), open_source("lsl:Polar").events()
    stamps = pylsl.local_clock() + np.cumsum(INTERVALS_MS) / 1000
    rows, first, second = np.c_[np.full(60, 70), INTERVALS_MS], np.r_[0:15, 16:30], np.r_[40:60]
    push(sender, stamps[first], rows[first])
    events = take(stream, lambda event: event.t > stamps[28] - stamps[0] + 1.1)
    del sender
    events += take(stream, is_lost)
    sender = make()
    push(sender, stamps[second], rows[second])
    events += take(stream, lambda event: event.t > INTERVALS_MS.sum() / 1000 - 0.1)
    assert intervals_ms(events) == INTERVALS_MS[np.r_[first, second]].tolist()
    assert beats(events)[-1].t == pytest.approx(INTERVALS_MS.sum() / 1000, abs=0.002)
    assert len(gaps(events)) == 2
    assert_no_interval_spans_a_gap(events)
    assert kinds_raised(events) == {"source_lost"}


@pytest.mark.parametrize(
    ("name", "form", "kind"), [("RR Polar", "string", None), ("Band", "int32", "rr")]
)
def test_intervals_that_a_bridge_sends_as_markers_are_beats(pylsl, outlet, name, form, kind):
    sender = outlet(name, "Markers", 0, form=form)
    stream = open_source(f"lsl:{name}", SourceOptions(kind=kind)).events()
    sent = INTERVALS_MS[:10].astype(int).tolist()
    wait_for(sender.have_consumers)
    sender.push_sample(["started" if form == "string" else 0], 100)
    for stamp_s, ms in zip(100 + np.cumsum(sent) / 1000, sent, strict=True):
        sender.push_sample([str(ms) if form == "string" else ms], stamp_s)
    events = take(stream, lambda event: event.t > sum(sent) / 1000 - 0.01)
    assert (intervals_ms(events), gaps(events)) == (sent, [])


SENDER = """
import sys, pylsl
outlet = pylsl.StreamOutlet(pylsl.StreamInfo("RR", "RR", 1, 0, "float32", "x"))
outlet.wait_for_consumers(100)
outlet.push_sample([0.8])
sys.stdin.read()
"""


def test_a_sender_of_intervals_that_freezes_is_lost(pylsl):
    with subprocess.Popen([sys.executable, "-c", SENDER], stdin=-1, stderr=-3) as sender:
        stream = open_source("lsl:RR").events()
        take(stream, lambda event: isinstance(event, Beat) and event.interval)
        sender.send_signal(signal.SIGSTOP)
        try:
            assert take(stream, is_lost)[-1].reason == "the LSL stream RR has gone"
        finally:
            sender.kill()


def test_markers_become_marks_at_their_stamps(pylsl, outlet):
    (t, mv), origin_s, sender = sampled(250, 8), pylsl.local_clock(), outlet()
    words, codes = (
        outlet("Task", "Markers", 0, form="string"),
        outlet("TTL", "Markers", 0, form="int32"),
    )
    ours = outlet("cardiomon-x-alerts", "Markers", 0, form="string", key="cardiomon/x")
    stream = open_source("lsl:Heart").events()
    wait_for(lambda: words.have_consumers() and codes.have_consumers())
    words.push_sample([b"go \x1b[2J\xe9"], origin_s + 2.25)
    codes.push_sample([17], origin_s + 5.5)
    push(sender, origin_s + t, mv)
    events = take(stream, has_samples_until(8))
    while len(marks := [event for event in events if isinstance(event, Mark)]) < 2:
        events += take(stream, lambda event: isinstance(event, Mark))
    assert sorted((round(mark.t, 2), mark.text) for mark in marks) == [
        (2.25, "go  [2Jé"),
        (5.5, "17"),
    ]
    assert not ours.have_consumers()


def test_a_stream_of_markers_alone_is_a_source_without_alarms(pylsl, outlet):
    sender = outlet("Task", "Markers", 0, form="string")
    stream = open_source("lsl:Task").events()
    events = take(stream, lambda event: isinstance(event, Connection))
    sender.push_sample(["rest"])
    events += take(stream, lambda event: isinstance(event, Mark))
    assert (events[-1].text, alerts(events), gaps(events)) == ("rest", [], [])


def test_only_list_scan_asks_the_network(pylsl, outlet):
    sender = outlet()
    assert "found" not in json.loads(in_process("list", "--json").stdout)
    found = json.loads(in_process("list", "--json", "--scan", "lsl").stdout)["found"]
    assert found == {"lsl:Heart": f"ECG, 1 channel, 250 Hz, on {sender.get_info().hostname()}"}


@pytest.mark.parametrize("arguments", [("lsl:ECG",), ("sinus", "--lsl")])
def test_without_its_extra_the_command_gives_the_pip_line(pylsl, tmp_path, monkeypatch, arguments):
    assert_asks_for("pylsl", ("run", *arguments), tmp_path, monkeypatch)


def test_the_users_lsl_settings_still_apply(pylsl, outlet, launch, tmp_path, monkeypatch):
    (tmp_path / "lab.cfg").write_text("[lab]\nSessionID = elsewhere\n")
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lab.cfg"))
    sender = outlet()
    monitor = launch("run", "lsl:Heart")
    assert monitor.process.stderr.readline() == "cardiomon: waiting for the LSL stream 'Heart'\n"
    assert not sender.have_consumers()
