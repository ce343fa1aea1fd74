"""Many streams in real time, and memory over a week of stream time.

python -m tests.benchmarks.bench_ward 1 200      latency, loss and memory for these many streams
python -m tests.benchmarks.bench_ward week       seven days of one ECG, at full speed
"""

import math
import os
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil

from monitor.bus.security import Keys
from monitor.bus.wire import Pace
from monitor.plan import plan_streams
from monitor.session.lines import JsonLines
from monitor.session.session import Session
from sources import Beat
from tests.support import DATA

SETTLE_S, MEASURE_S = 10, 60
HEAD_START_S = 240
DAY_S = 86400


class Probe:
    """The last sink: by then a message's readings have been made and written."""

    def __init__(self):
        self.latencies = []

    def emit(self, stream, items):
        self.latencies += [time.time() - stream.published for i in items if type(i) is Beat]


def processes():
    return [psutil.Process(), *psutil.Process().children()]


def megabytes():
    return sum(process.memory_info().rss for process in processes()) / 1e6


def start(session, *sinks):
    session.open(lambda text: None)
    session.sinks += [JsonLines(os.open(os.devnull, os.O_WRONLY)), *sinks]
    serving = threading.Thread(target=session.serve, kwargs={"until_finished": True})
    serving.start()
    return serving


def ward(count):
    """Real 250 Hz patients from vfdb and qtdb, each stream at its own offset."""
    records = sorted([*DATA.glob("vfdb/*.hea"), *DATA.glob("qtdb/*.hea")])
    plans = [
        plan_streams(str(records[index % len(records)]), start_s=1.37 * index % 400)[0]
        for index in range(count)
    ]
    with Session(plans, min(30.0, 800 / count), Keys()) as session:
        serving = start(session, probe := Probe(), brake := Brake())
        while len(brake.paused) < count or probe.latencies:
            probe.latencies.clear()
            time.sleep(1)
        session.set_speed(1.0)
        time.sleep(SETTLE_S)
        watched, began = processes(), time.monotonic()
        before = [stream.engine.now for stream in session.streams]
        for process in watched:
            process.cpu_percent()
        probe.latencies.clear()
        time.sleep(MEASURE_S)
        elapsed, latencies = time.monotonic() - began, 1000 * np.array(probe.latencies)
        slowest = min(s.engine.now - t for s, t in zip(session.streams, before, strict=True))
        cores = [process.cpu_percent() for process in watched]
        lost = sum(s.lost_messages for link in session.links for s in link.sequences.values())
        p50, p99 = np.percentile(latencies, [50, 99])
        print(
            f"{count} streams: slowest {slowest / elapsed:.2f}× real time, {lost} messages lost, "
            f"latency median {p50:.2f} ms and p99 {p99:.2f} ms over {len(latencies)} beats, "
            f"{megabytes():.0f} MB, CPU: monitor {cores[0]:.0f}%, sources {sum(cores[1:]):.0f}%"
        )
        session.stopping.set()
        serving.join()


class Brake:
    """Pauses each stream once its detectors are warm, so that the backlog can drain."""

    def __init__(self):
        self.paused = set()

    def emit(self, stream, items):
        if stream not in self.paused and stream.engine.now > stream.info.t + HEAD_START_S:
            self.paused.add(stream)
            stream.control(Pace(stream.key, 0))


def week():
    from monitor.dashboard.model import DashboardModel
    from monitor.session.recorder import Recorder

    plans = plan_streams("sinus", assignments={"duration_s": 7 * DAY_S, "pvc_share": 0.02})
    with tempfile.TemporaryDirectory() as folder, Session(plans, math.inf, Keys()) as session:
        recorder = Recorder(Path(folder) / "week.mcap", overwrite=False)
        serving = start(session, recorder, DashboardModel(bell=False, silence_s=1))
        sizes = []
        for hours in (6, *range(24, 7 * 24 + 1, 24)):
            while serving.is_alive() and session.streams[0].engine.now < 3600 * hours - 5:
                time.sleep(0.2)
            sizes.append(megabytes())
            print(f"hour {hours}: {sizes[-1]:.1f} MB", flush=True)
        serving.join()
        recorder.close()
        print(f"growth: {max(sizes) / sizes[0] - 1:.1%}")


if __name__ == "__main__":
    for argument in sys.argv[1:] or ["1", "200"]:
        week() if argument == "week" else ward(int(argument))
