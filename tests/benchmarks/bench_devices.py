"""mitdb/100 through each live source and the real command, and LSL's timing in real time.

    python -m tests.benchmarks.bench_devices

It needs the right to make a network namespace, since LSL must not reach a real network.
"""

import json
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.namespace import loopback_only
from tests.sources.listening import MITDB_100, marked_beats_s, running
from tests.support import cardiomon, json_lines

SENDER = """
import signal, sys, time, numpy as np, pylsl, wfdb
kind, speed = sys.argv[2], float(sys.argv[3])
mv = wfdb.rdrecord(sys.argv[1]).p_signal[:, :1]
rate = 360 if kind == "ECG" else 0
outlet = pylsl.StreamOutlet(pylsl.StreamInfo("Heart", kind, 1, rate, "float32", "bench"))
signal.signal(signal.SIGUSR1, lambda *_: time.sleep(100))
outlet.wait_for_consumers(100)
start, rng = pylsl.local_clock(), np.random.default_rng(0)
print(start, flush=True)
for at in range(0, len(mv), 12 if rate else 288):
    end = (at + 11) / 360
    time.sleep(max(start + end / speed - pylsl.local_clock(), 0))
    outlet.push_chunk(mv[at : at + 12] if rate else [[800]], start + end + rng.uniform(0, 0.02))
time.sleep(100)
"""


def sending(kind, speed):
    command = [sys.executable, "-c", SENDER, MITDB_100, kind, str(speed)]
    return subprocess.Popen(command, stdout=-1, stderr=-3, text=True)


def compare(title, rows, marked_s):
    found_s = np.array([row["t"] for row in rows if row["type"] == "beat"])
    marked_s, found_s = (each[(each > 1) & (each < 1800)] for each in (marked_s, found_s))
    errors_ms = 1000 * np.abs(found_s[:, None] - marked_s).min(axis=0)
    print(
        f"{title}: {len(found_s)} beats for {len(marked_s)}, at most {errors_ms.max():.1f} ms off, "
        f"{sum(row['type'] == 'gap' for row in rows)} gaps"
    )


def through_strap(device, *options):
    with tempfile.TemporaryDirectory() as folder:
        link = ("--link", Path(folder, "strap"))
        with running(
            "emulate", MITDB_100, "--device", device, "--speed", 100, *link, *options
        ) as e:
            address = e.stdout.readline().strip()
            return json_lines(cardiomon("run", address, "--json", "--duration", 1801))


def beats(marked_s):
    compare("virtual H10", through_strap("h10"), marked_s)
    rows = through_strap("strap", "--beats", "atr")
    intervals_s = [row["interval"] for row in rows if row.get("interval")]
    errors_ms = 1000 * np.abs(intervals_s - np.diff(marked_s)[: len(intervals_s)])
    print(f"plain strap: {len(intervals_s)} intervals, at most {errors_ms.max():.2f} ms off")
    with sending("ECG", 100) as sender:
        rows = json_lines(cardiomon("run", "lsl:Heart", "--json", "--duration", 1801))
        sender.kill()
    compare("LSL", rows, marked_s)


def await_row(monitor, **fields):
    return next(row for row in map(json.loads, monitor.stdout) if fields.items() <= row.items())


def losses():
    ways = {"closed": signal.SIGKILL, "frozen": signal.SIGSTOP, "silent": signal.SIGUSR1}
    for kind in ("ECG", "RR"):
        for way, number in ways.items():
            with sending(kind, 1) as sender, running("run", "lsl:Heart", "--json") as monitor:
                for _ in range(4):
                    await_row(monitor, type="beat")
                sender.send_signal(number)
                since = time.monotonic()
                await_row(monitor, kind="source_lost")
                print(f"{kind} outlet {way}: source_lost after {time.monotonic() - since:.2f} s")
                sender.kill()


def stamps(marked_s):
    import pylsl

    with sending("ECG", 1) as sender, running("run", "lsl:Heart", "--lsl"):
        start_s = float(sender.stdout.readline())
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "cardiomon-Heart-beats")[0])
        stamps_s = np.array([inlet.pull_sample()[1] for _ in range(60)]) - start_s
        sender.kill()
    errors_ms = 1000 * (stamps_s - marked_s[np.abs(stamps_s[:, None] - marked_s).argmin(axis=1)])
    print(
        f"--lsl: beats stamped {errors_ms.min():.1f} to {errors_ms.max():.1f} ms after the R peak"
    )


if __name__ == "__main__":
    with loopback_only():
        beats(marked_beats_s())
        losses()
        stamps(marked_beats_s())
