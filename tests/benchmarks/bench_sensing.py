"""CPU time of sensing and the rhythm alarms, in nanoseconds a sample.

python -m tests.benchmarks.bench_sensing
"""

import time
from collections import deque

import wfdb

from detectors.rhythm.alarms import Rhythm
from monitor.engine import Engine
from sources.events import Samples, StreamInfo
from sources.sensing import sense
from tests.support import DATA

RECORDS = ("mitdb/100", "mitdb/203", "vfdb/426", "ptbdb/s0302lre")
CHUNKS_S = (10.0, 0.1)
REPEATS = 7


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


def main():
    print("record             Hz  chunk s  sensing  with alarms")
    for name in RECORDS:
        record = wfdb.rdrecord(str(DATA / name), channels=[0])
        signal, rate_hz = record.p_signal[:, 0], record.fs
        for chunk_s in CHUNKS_S:
            size = round(chunk_s * rate_hz)
            events = [StreamInfo(0.0, "ecg", rate_hz=rate_hz)]
            for first in range(0, len(signal), size):
                events.append(Samples.of(first / rate_hz, rate_hz, signal[first : first + size]))
            alone, both = (
                best_time_ns(job, events) / len(signal) for job in (sense_only, sense_and_alarm)
            )
            print(f"{name:15} {rate_hz:5} {chunk_s:8} {alone:8.0f} {both:12.0f}")


if __name__ == "__main__":
    main()
