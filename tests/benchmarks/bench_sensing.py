"""CPU time of sensing and the rhythm alarms, in nanoseconds a sample of all leads.

python -m tests.benchmarks.bench_sensing

It takes every fourth record.
"""

import time
from collections import deque

import numpy as np
import wfdb

from detectors.rhythm.alarms import Rhythm
from monitor.engine import Engine
from sources.events import Samples, StreamInfo
from sources.sensing import sense
from tests.support import DATA

LEADS = (
    ("mitdb", 1),
    ("mitdb", 2),
    ("cudb", 1),
    ("vfdb", 1),
    ("vfdb", 2),
    ("ptbdb", 1),
    ("ptbdb", 12),
)
CHUNKS_S = (10.0, 0.1)
REPEATS = 3


def sense_only(events):
    deque(sense(events), maxlen=0)


def sense_and_alarm(events):
    deque(map(Engine([(Rhythm, {})]).process, sense(events)), maxlen=0)


def best_time_ns(job, events):
    times = []
    for _ in range(REPEATS):
        start = time.process_time_ns()
        job(events)
        times.append(time.process_time_ns() - start)
    return min(times)


def cost(header, chunk_s, leads):
    """The count of samples, and the nanoseconds without and with the alarms."""
    record = wfdb.rdrecord(str(header.with_suffix("")), channels=list(range(leads)))
    signal, rate_hz = record.p_signal, record.fs
    size = round(chunk_s * rate_hz)
    events = [StreamInfo(0.0, "ecg", rate_hz=rate_hz, leads=tuple(record.sig_name))]
    for first in range(0, len(signal), size):
        events.append(Samples.of(first / rate_hz, rate_hz, *signal[first : first + size].T))
    return len(signal), best_time_ns(sense_only, events), best_time_ns(sense_and_alarm, events)


def main():
    print("database leads chunk s  sensing  with alarms  costliest record")
    for database, leads in LEADS:
        headers = sorted((DATA / database).glob("*.hea"))[::4]
        for chunk_s in CHUNKS_S:
            samples, alone, both = np.transpose(
                [cost(header, chunk_s, leads) for header in headers]
            )
            total, each = samples.sum(), both / samples
            print(
                f"{database:8} {leads:5} {chunk_s:7}"
                f" {alone.sum() / total:8.0f} {both.sum() / total:12.0f}"
                f"  {headers[each.argmax()].stem} {each.max():.0f}"
            )


if __name__ == "__main__":
    main()
