"""Publishers and monitors on real sockets."""

import contextlib
import math
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import msgspec
import pytest
import zmq

from monitor.bus import wire
from monitor.bus.link import RemoteLink
from monitor.bus.publisher import Publisher
from monitor.bus.security import Keys, client_options, create_keys
from sources import Beat, Gap, Samples, SourceError
from tests.support import ROOT, cardiomon, json_lines, wait_for


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


@pytest.fixture
def serve(address):
    """Starts a publisher in a thread, and gives it with its one outlet."""
    stop, threads = threading.Event(), []

    def start(keys=None, **options):
        publisher = Publisher(**options)
        publisher.bind(address, keys or Keys())
        outlet = publisher.outlet("bed")

        def run():
            publisher.serve(stop.is_set)
            publisher.close(flush=False)

        threads.append(threading.Thread(target=run))
        threads[-1].start()
        return publisher, outlet

    yield start
    stop.set()
    for thread in threads:
        thread.join()


def test_the_publisher_in_the_docs_is_understood(launch, address):
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/formats.md").read_text(), re.DOTALL)[1]
    assert len(code.splitlines()) <= 10
    code = code.replace("tcp://127.0.0.1:5556", address)
    with subprocess.Popen([sys.executable, "-c", code]) as publisher:
        try:
            rows = json_lines(cardiomon("run", address, "--json", "--duration", 2), "beat")
        finally:
            publisher.kill()
    assert [(row["stream"], row["t"]) for row in rows] == [("bed1", t) for t in (0, 0.8, 1.6)]


@pytest.mark.parametrize(("profile", "alarms"), [("adult", True), ("culture", False)])
def test_a_profile_applies_to_a_remote_stream(launch, context, address, profile, alarms):
    slow_beats = [{"type": "beat", "t": 2.0 * n, "interval": 2.0} for n in range(1, 30)]
    events = [{"type": "info", "t": 0}, *slow_beats, {"type": "end", "t": 58}]
    socket = context.socket(zmq.XPUB)
    socket.bind(address)
    monitor = launch("run", address, "--json", "--profile", profile)
    socket.recv()
    socket.send(msgspec.msgpack.encode({"v": 1, "stream": "s", "seq": 0, "events": events}))
    assert monitor.finish()[0] == 0
    assert any(row.get("kind") == "bradycardia" for row in monitor.rows) == alarms


def test_bad_messages_are_counted_and_skipped(launch, context, address):
    def message(seq, **fields):
        events = [{"type": "beat", "t": seq, "interval": 1.0}]
        return msgspec.msgpack.encode(
            {"v": 1, "stream": "s", "seq": seq, "events": events} | fields
        )

    socket = context.socket(zmq.XPUB)
    socket.bind(address)
    monitor = launch("run", address, "--json")
    socket.recv()
    for frame in (
        message(0),
        b"\xff\x00",
        b'{"v": 1, "stream": "s"',
        message(1, events=[{"type": "beat", "t": float("nan")}]),
        message(1, events=[{"type": "samples", "t": 0, "rate_hz": 250, "data": b"odd"}]),
        message(1, padding=bytes(wire.MAX_MESSAGE_BYTES)),
        message(1, v=2, events="a new shape"),
        message(1),
        message(0),
        message(2),
        message(3, events=[{"type": "end", "t": 3}]),
    ):
        socket.send(frame)
    status, errors = monitor.finish()
    assert status == 0
    assert "4 malformed, 1 oversized, 1 future-version, 1 out-of-order" in errors
    assert [row["t"] for row in monitor.rows if row["type"] == "beat"] == [0, 1, 2]


def test_a_stalled_subscriber_is_told_its_exact_loss_and_holds_up_nobody(context, address, serve):
    _, outlet = serve()
    keen, stalled = (RemoteLink(context, address, Keys()) for _ in range(2))
    received = {keen: [], stalled: []}

    def read(link):
        received[link] += link.receive()
        return received[link]

    for link in received:
        wait_for(lambda link=link: read(link))
    for index in range(12_000):
        outlet.pending.extend([Samples(index, 250, bytes(4000)), Beat(index, 1.0)])
        outlet.flush()
        while keen.sequences["bed"].now < index:
            keen.socket.poll(1000)
            read(keen)
    last = received[keen][-1].seq
    wait_for(lambda: read(stalled)[-1].seq >= last)

    numbers = [delivery.seq for delivery in received[stalled]]
    gaps = [e for delivery in received[stalled] for e in delivery.events if isinstance(e, Gap)]
    missing = numbers[-1] - numbers[0] + 1 - len(numbers)
    assert sum(gap.lost_messages for gap in gaps) == missing > 0
    assert keen.sequences["bed"].lost_messages == 0


def test_a_publisher_at_full_speed_loses_nothing_and_a_monitor_relays_its_readings(
    launch, rr_file, address
):
    publisher = launch("publish", rr_file, "--bind", address, "--speed", "max")
    remote = json_lines(cardiomon("run", address, "--json"))
    assert publisher.finish()[0] == 0
    assert remote == json_lines(cardiomon("run", rr_file, "--json", "--speed", "max"))

    launch("run", rr_file, "--json", "--speed", 20, "--publish", address)
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe("")
        socket.connect(address)
        outputs = wait_for(lambda: msgspec.msgpack.decode(socket.recv()).get("outputs"))
    assert {"stream": "rr", **outputs[0]} in remote


def test_monitors_join_late_leave_and_outlive_a_restart(launch, rr_file, address):
    publisher = launch("publish", rr_file, "--bind", address, "--speed", 4)
    first = launch("run", address, "--json")
    first.expect(lambda row: row["t"] > 2, type="beat")
    late = json_lines(cardiomon("run", address, "--json", "--duration", 3), "beat")
    assert late[0]["t"] > 2
    first.expect(type="beat", t=late[-1]["t"])

    busy = cardiomon("publish", rr_file, "--bind", address)
    assert (busy.returncode, busy.stderr.count("\n")) == (2, 1)
    assert "the port is in use" in busy.stderr

    publisher.process.kill()
    first.expect(kind="source_lost", state="raised")
    launch("publish", rr_file, "--bind", address)
    first.expect(kind="source_lost", state="cleared")
    first.expect(type="gap", reason="the source restarted")
    assert first.expect(type="beat")["interval"] is None


def test_beyond_loopback_keys_or_insecure_are_needed():
    result = cardiomon("publish", "sinus", "--bind", "tcp://*:5556")
    assert result.returncode == 2
    assert "--insecure" in result.stderr
    # This only builds options: nothing connects.
    with pytest.raises(SourceError, match="--server-key"):
        client_options("tcp://elsewhere.invalid:5556", Keys())


@pytest.mark.parametrize("fault", ["no key", "not allowed", "wrong server key"])
def test_without_the_right_key_no_data_gets_out_and_no_command_in(
    tmp_path, context, address, serve, fault
):
    server, friend, stranger = (create_keys(tmp_path / name) for name in "abc")
    assert server[1].stat().st_mode & 0o077 == 0
    _, outlet = serve(Keys(server[1], allowed=(friend[0],)), takes_control=True)
    obeyed = []
    outlet.on_control = obeyed.append
    keys = {
        "no key": Keys(),
        "not allowed": Keys(stranger[1], server[0]),
        "wrong server key": Keys(friend[1], stranger[0]),
    }[fault]
    refused = RemoteLink(context, address, keys)
    admitted = RemoteLink(context, address, Keys(friend[1], server[0]))
    refused.send(wire.Seek("bed", 1))
    with pytest.raises(SourceError, match="refused the connection"):
        wait_for(lambda: list(refused.watch(time.monotonic())))
    wait_for(lambda: list(admitted.receive()))
    admitted.send(wire.Seek("bed", 2))
    assert wait_for(lambda: obeyed) == [wire.Seek("bed", 2)]
    assert not list(refused.receive())


def test_commands_are_ignored_unless_control_is_allowed(context, address, serve):
    _, outlet = serve()
    obeyed, heartbeats = [], []
    outlet.on_control = obeyed.append
    link = RemoteLink(context, address, Keys())
    link.send(wire.Pace("bed", 0))
    wait_for(lambda: heartbeats.extend(link.receive()) or len(heartbeats) >= 3)
    assert not obeyed


@pytest.fixture
def two_hosts():
    """Two network namespaces of our own, joined by a cable and by nothing else."""
    names = [f"cardiomon-{os.getpid()}-{side}" for side in "ab"]

    def ip(line):
        return subprocess.run(["ip", *line.split()], capture_output=True, check=False).returncode

    if not shutil.which("ip") or ip(f"netns add {names[0]}"):
        pytest.skip("needs iproute2 and the right to make network namespaces")
    try:
        assert not ip(f"netns add {names[1]}")
        assert not ip(f"-n {names[0]} link add cable type veth peer name cable netns {names[1]}")
        for number, name in enumerate(names, 1):
            assert not ip(f"-n {name} address add 10.77.0.{number}/24 dev cable")
            assert not ip(f"-n {name} link set cable up")
        yield (
            [("ip", "netns", "exec", name) for name in names],
            lambda state: ip(f"-n {names[0]} link set cable {state}"),
        )
    finally:
        for name in names:
            ip(f"netns delete {name}")


def test_across_two_hosts_with_keys_and_the_link_cut(two_hosts, launch, rr_file, tmp_path):
    (here, there), set_cable = two_hosts
    for name in ("server", "clients/desk"):
        assert cardiomon("keys", tmp_path / name).returncode == 0
    address = "tcp://10.77.0.1:5556"
    keys = ("--key", tmp_path / "server.key_secret", "--allow", tmp_path / "clients")
    launch("publish", rr_file, "--bind", address, *keys, prefix=here)
    keys = ("--key", tmp_path / "clients/desk.key_secret", "--server-key", tmp_path / "server.key")
    monitor = launch("run", address, "--json", *keys, prefix=there)
    before = monitor.expect(type="beat")
    assert not set_cable("down")
    monitor.expect(kind="source_lost", state="raised")
    # TCP would deliver everything late, so wait until the monitor has given up its connection.
    sockets = Path(f"/proc/{monitor.process.pid}/net/tcp")
    established = "01"
    wait_for(
        lambda: established not in [row.split()[3] for row in sockets.read_text().splitlines()]
    )
    assert not set_cable("up")
    monitor.expect(kind="source_lost", state="cleared")
    assert monitor.expect(type="gap")["lost_messages"] > 0
    after = monitor.expect(type="beat")
    assert after["interval"] is None
    assert after["t"] > before["t"] + 3


def test_a_monitor_that_joins_after_one_stream_has_ended_still_finishes(launch, tmp_path, address):
    (tmp_path / "short.txt").write_text("800\n810\n790\n" * 3)
    (tmp_path / "long.txt").write_text("800\n810\n790\n" * 30)
    # Both streams all but stand still until they are told to play.
    launch(
        "publish", *tmp_path.glob("*.txt"), "--bind", address, "--speed", 1e-6, "--allow-control"
    )
    with zmq.Context() as context, contextlib.closing(RemoteLink(context, address, Keys())) as link:
        wait_for(lambda: list(link.receive()) and len(link.sequences) == 2)
        link.send(wire.Pace("short", math.inf))
        wait_for(lambda: list(link.receive()) and link.sequences["short"].ended)
        with contextlib.closing(RemoteLink(context, address, Keys())) as late:
            wait_for(lambda: list(late.receive()))
            assert not late.finished
            late.send(wire.Pace("long", math.inf))
            wait_for(lambda: list(late.receive()) and late.finished)
    assert late.sequences["long"].now == pytest.approx(72)
