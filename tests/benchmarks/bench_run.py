"""Start-up, throughput, the dashboard's cost and the watchdog's delay.

python -m tests.benchmarks.bench_run
"""

import contextlib
import fcntl
import os
import pty
import select
import signal
import statistics
import struct
import subprocess
import sys
import tempfile
import termios
import time

import psutil

from tests.support import CARDIOMON, DATA, wait_for


def seconds(*arguments):
    def once():
        began = time.perf_counter()
        command = [CARDIOMON, "run", *map(str, arguments), "--json", "--speed", "max"]
        subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, check=True)
        return time.perf_counter() - began

    return statistics.median(once() for _ in range(3))


def start_ups():
    """They take turns, so that each gets the same share of whatever else the machine is doing."""
    short_run = ["run", DATA / "mitdb/100", "--duration", "2", "--speed", "max", "--json"]
    commands = {
        "importing numpy, numba and zmq": [sys.executable, "-c", "import numpy, numba, zmq"],
        "run on 2 s of ECG": [CARDIOMON, *short_run],
        "--help": [CARDIOMON, "--help"],
        "list": [CARDIOMON, "list"],
    }
    environment = {key: value for key, value in os.environ.items() if "BYTECODE" not in key}

    def once(command):
        began = time.perf_counter()
        subprocess.run(command, capture_output=True, check=True, env=environment)
        return time.perf_counter() - began

    rounds = [[once(command) for command in commands.values()] for _ in range(16)][1:]
    medians = [statistics.median(each) for each in zip(*rounds, strict=True)]
    for label, median in zip(commands, medians, strict=True):
        print(f"{label}: {median:.2f} s, or {median / medians[0]:.1f} times")


@contextlib.contextmanager
def dashboard(size, *arguments, **environment):
    """A dashboard on a pseudo-terminal, and a function that types and reads for a while."""
    master, slave = pty.openpty()
    fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("4H", size[1], size[0], 0, 0))
    environment = os.environ | {"TERM": "xterm-256color", "COLORTERM": "truecolor"} | environment
    for name in ("NO_COLOR", "COLUMNS", "LINES"):
        environment.pop(name, None)
    command = [CARDIOMON, *map(str, arguments)]
    process = subprocess.Popen(command, stdin=slave, stdout=slave, stderr=slave, env=environment)

    def read(for_s, until=None, keys=""):
        os.write(master, keys.encode())
        deadline, data = time.monotonic() + for_s, b""
        while (left := deadline - time.monotonic()) > 0:
            if select.select([master], [], [], left)[0]:
                # The words may be split between two reads.
                data = data[-100:] + os.read(master, 1 << 20)
                if until and until.encode() in data:
                    return
        assert until is None, f"'{until}' never appeared"

    try:
        yield psutil.Process(process.pid), read
    finally:
        process.kill()
        process.wait()
        os.close(master)
        os.close(slave)


def time_to_spiral(**environment):
    began = time.perf_counter()
    with dashboard((120, 36), **environment) as (_, read):
        read(120, until="spiral tip")
        return time.perf_counter() - began


def cores_used(size, *arguments):
    with dashboard(size, "run", *arguments) as (monitor, read):
        read(60, until="link ok")
        read(8)
        # Until the pass that draws a file's overview is over.
        wait_for(lambda: read(0.1) or len(monitor.children()) == 1)
        processes = [monitor, *monitor.children()]
        for process in processes:
            process.cpu_percent()
        read(10)
        return [process.cpu_percent() for process in processes]


def delay_to_source_lost(fault):
    command = [CARDIOMON, "run", "sinus", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as monitor:
        next(line for line in monitor.stdout if b'"beat"' in line and b"null" not in line)
        psutil.Process(monitor.pid).children()[0].send_signal(fault)
        began = time.perf_counter()
        next(line for line in monitor.stdout if b"source_lost" in line)
        delay = time.perf_counter() - began
        monitor.terminate()
        return delay


def main():
    start_ups()
    with tempfile.TemporaryDirectory() as empty:
        print(f"spiral on screen, first run: {time_to_spiral(NUMBA_CACHE_DIR=empty):.1f} s")
        print(f"spiral on screen, later runs: {time_to_spiral(NUMBA_CACHE_DIR=empty):.1f} s")
    for label, record in (("30-minute ECG", "mitdb/100"), ("24-hour beats", "nsr2db/nsr001")):
        start_up, whole = seconds(DATA / record, "--duration", 1), seconds(DATA / record)
        print(f"{label}: {whole - start_up:.2f} s beyond a start-up of {start_up:.2f} s")
    for source in (DATA / "mitdb/100", "demo"):
        for size in ((80, 24), (160, 48)):
            monitor, child = cores_used(size, source)
            name = getattr(source, "name", source)
            print(f"{name} at {size}: monitor {monitor:.0f}% of a core, source {child:.0f}%")
    for fault in (signal.SIGKILL, signal.SIGSTOP):
        print(f"source_lost after {fault.name}: {delay_to_source_lost(fault):.2f} s")


if __name__ == "__main__":
    main()
