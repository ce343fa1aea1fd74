"""CPU time of sensing and the rhythm alarms, in nanoseconds a sample of all leads.

python -m tests.benchmarks.bench_sensing [PYTHON]

PYTHON is an interpreter that has SleepECG and NeuroKit2; docs/results-patients.md says how to make
one. They take turns with cardiomon, record by record. Every fourth record is taken.
"""

import json
import subprocess
import sys
import tempfile
from collections import deque
from pathlib import Path

import numpy as np
import wfdb

from detectors.rhythm.alarms import Rhythm
from monitor.engine import Engine
from sources.events import Samples, StreamInfo
from sources.sensing import sense
from tests.benchmarks.peers import best_of
from tests.support import DATA

COMPARED = ("mitdb", "vfdb", "qtdb", "ptbdb")
LEADS = (("mitdb", 1), ("mitdb", 2), ("vfdb", 1), ("vfdb", 2), ("ptbdb", 1), ("ptbdb", 12))
CHUNKS_S = (10.0, 0.25, 0.1)
CHUNKED_S = 300
REPEATS = 3


def sense_only(events):
    deque(sense(events), maxlen=0)


def sense_and_alarm(events):
    deque(map(Engine([(Rhythm, {})]).process, sense(events)), maxlen=0)


def records(database, leads):
    for header in sorted((DATA / database).glob("*.hea"))[::4]:
        yield wfdb.rdrecord(str(header.with_suffix("")), channels=list(range(leads)))


def seconds(job, record, signal, size):
    rate_hz = record.fs
    events = [StreamInfo(0.0, "ecg", rate_hz=rate_hz, leads=tuple(record.sig_name))]
    for first in range(0, len(signal), size):
        events.append(Samples.of(first / rate_hz, rate_hz, *signal[first : first + size].T))
    return best_of(REPEATS, lambda: job(events))[1]


def print_costs(title, rows):
    """A row is a record's count of samples, then its seconds for each column."""
    samples, *spent = np.sum(rows, axis=0)
    print(title, *(f"{1e9 * each / samples:10.1f}" for each in spent))


def compare(python):
    print("One lead, the whole record at once\ndatabase     Hz  cardiomon   SleepECG  NeuroKit2")
    command, pipe = [python, Path(__file__).with_name("ecg_peers.py")], subprocess.PIPE
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as peers,
    ):
        path = str(Path(folder) / "lead.npy")
        for database in COMPARED:
            rows = []
            for record in records(database, 1):
                # The peers cannot take an invalid sample.
                signal = np.nan_to_num(record.p_signal)
                np.save(path, signal[:, 0])
                print(json.dumps([record.fs, path]), file=peers.stdin, flush=True)
                theirs = json.loads(peers.stdout.readline())
                ours = seconds(sense_only, record, signal, len(signal))
                rows.append([len(signal), ours, *theirs])
            print_costs(f"{database:8} {record.fs:6}", rows)


def in_chunks():
    print(f"The first {CHUNKED_S} s in chunks, alone and then with the alarms")
    print("database  leads", *(f"{chunk_s:8} s" for chunk_s in CHUNKS_S * 2))
    for database, leads in LEADS:
        rows = []
        for record in records(database, leads):
            signal = record.p_signal[: CHUNKED_S * record.fs]
            spent = [
                seconds(job, record, signal, round(chunk_s * record.fs))
                for job in (sense_only, sense_and_alarm)
                for chunk_s in CHUNKS_S
            ]
            rows.append([len(signal), *spent])
        print_costs(f"{database:8} {leads:6}", rows)


def main(python=None):
    if python:
        compare(python)
    in_chunks()


if __name__ == "__main__":
    main(*sys.argv[1:])
