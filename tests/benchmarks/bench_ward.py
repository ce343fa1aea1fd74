"""Many streams in real time, and memory over a week of stream time.

python -m tests.benchmarks.bench_ward 1 1000       delay, loss and cost for these many streams
python -m tests.benchmarks.bench_ward 1000 record  the same, while recording
python -m tests.benchmarks.bench_ward 1000 screen  how soon the ward view answers a key
python -m tests.benchmarks.bench_ward week         seven days of one ECG, at full speed

Put `taskset -c 0` in front for one core.
"""

import contextlib
import math
import os
import sys
import tempfile
import threading
import time
from array import array
from pathlib import Path

import numpy as np
import psutil

from monitor.bus.security import Keys
from monitor.bus.wire import Pace
from monitor.plan import plan_streams
from monitor.session.lines import JsonLines
from monitor.session.recorder import Recorder
from monitor.session.session import Session
from sources import Beat, Samples
from tests.benchmarks.bench_run import dashboard
from tests.support import DATA

MEASURE_S, MEASURE_ONE_S = 60, 240

HEAD_START_S = 240
KEYS = 40
DAY_S = 86400


class Probe:
    """The last sink: by then a message's readings have been made and written.

    It first pauses each stream once its detectors are warm, so that all can go on together.
    """

    def __init__(self):
        self.paused, self.reached_s = set(), {}
        self.resumed_at = self.busy_at = 0.0
        self.since_sent, self.since_due = array("d"), array("d")

    def emit(self, stream, items):
        now = time.time()
        if self.resumed_at:
            for item in items:
                if type(item) is Beat:
                    self.since_sent.append(now - stream.published)
                    due_at = self.resumed_at + item.known_at - self.reached_s[stream]
                    self.since_due.append(now - due_at)
        elif items:
            self.busy_at = now
            ends_s = [item.end_s for item in items if type(item) is Samples]
            self.reached_s[stream] = max([self.reached_s.get(stream, 0), *ends_s])
            if stream not in self.paused and stream.engine.now > stream.info.t + HEAD_START_S:
                self.paused.add(stream)
                stream.control(Pace(stream.key, 0))


def family(process=None):
    process = process or psutil.Process()
    return [process, *process.children()]


def megabytes(process=None):
    return sum(each.memory_info().rss for each in family(process)) / 1e6


def role(process):
    module = process.cmdline()[-1]
    return "detectors" if "hosts" in module else "sources" if "worker" in module else "monitor"


def start(session, *sinks):
    session.open(lambda text: None)
    session.sinks += [JsonLines(os.open(os.devnull, os.O_WRONLY)), *sinks]
    serving = threading.Thread(target=session.serve, kwargs={"until_finished": True})
    serving.start()
    return serving


def patients(count):
    """Real 250 Hz records with two leads from vfdb and qtdb, each stream at its own offset."""
    records = sorted([*DATA.glob("vfdb/*.hea"), *DATA.glob("qtdb/*.hea")])
    return [(records[index % len(records)], 1.37 * index % 300) for index in range(count)]


def ward(count, record):
    plans = [plan_streams(str(path), start_s=start_s)[0] for path, start_s in patients(count)]
    with contextlib.ExitStack() as stack:
        sinks = [probe := Probe()]
        if record:
            path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "ward.mcap")
            sinks.insert(0, stack.enter_context(contextlib.closing(Recorder(path, False))))
        # The session chooses its processes for the speed that it starts with.
        session = stack.enter_context(Session(plans, 1.0, Keys()))
        serving = start(session, *sinks)
        while len(probe.reached_s) < count:
            time.sleep(0.5)
        session.set_speed(min(30.0, 3000 / count))
        while len(probe.paused) < count or time.time() - probe.busy_at < 2:
            time.sleep(0.5)
        watched, cores = family(), dict.fromkeys(("monitor", "detectors", "sources"), 0.0)
        for process in watched:
            process.cpu_percent()
        probe.resumed_at = time.time()
        session.set_speed(1.0)
        time.sleep(MEASURE_S if count > 1 else MEASURE_ONE_S)
        elapsed_s = time.time() - probe.resumed_at
        behind_s = max(elapsed_s - s.engine.now + probe.reached_s[s] for s in session.streams)
        for process in watched:
            cores[role(process)] += process.cpu_percent()
        memory = megabytes()
        session.stopping.set()
        serving.join()
        lost = sum(s.lost_messages for link in session.links for s in link.sequences.values())
    print(f"{count} streams on {len(os.sched_getaffinity(0))} cores{', recorded' * record}")
    print(f"  {len(probe.since_due)} beats, {lost} messages lost, {memory:.0f} MB")
    print(f"  the last stream ended {behind_s:.2f} s behind")
    for label, delays in (("published", probe.since_sent), ("due", probe.since_due)):
        median, p99, most = 1000 * np.percentile(delays, [50, 99, 100])
        print(f"  since {label}: median {median:.2f} ms, p99 {p99:.2f} ms, most {most:.2f} ms")
    print("  % of a core:", ", ".join(f"{name} {share:.0f}" for name, share in cores.items()))


def screen(count):
    """The real command on a pseudo-terminal, recording. `l` and `w` swap the log and the ward."""
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "ward.toml")
        rows = (f"[[streams]]\nsource = '{path}'\nstart_s = {s}\n" for path, s in patients(count))
        scenario.write_text("".join(rows))
        began, delays = time.perf_counter(), []
        command = ("run", scenario, "--no-overview", "--record", Path(folder, "ward.mcap"))
        with dashboard((160, 48), *command) as (monitor, read):
            read(120, until=f"of {count}")
            print(f"{count} rows on screen after {time.perf_counter() - began:.1f} s")
            read(MEASURE_S)
            for key, answer in [("l", "Alerts"), ("w", "with alerts")] * (KEYS // 2):
                began = time.perf_counter()
                read(30, until=answer, keys=key)
                delays.append(1000 * (time.perf_counter() - began))
                read(0.53)
            for process in (watched := family(monitor)):
                process.cpu_percent()
            read(10)
            shares = [f"{role(each)} {each.cpu_percent():.0f}" for each in watched]
            print(f"  a key: median {np.median(delays):.0f} ms, most {max(delays):.0f} ms")
            print(f"  {megabytes(monitor):.0f} MB; % of a core: {', '.join(shares)}")


def week():
    from monitor.dashboard.model import DashboardModel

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
    words = sys.argv[1:] or ["1", "100", "300", "1000"]
    if "week" in words:
        week()
    for streams in map(int, filter(str.isdigit, words)):
        screen(streams) if "screen" in words else ward(streams, "record" in words)
