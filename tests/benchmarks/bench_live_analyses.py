"""What the four live analyses cost: CPU time in all, and their slowest calls.

python -m tests.benchmarks.bench_live_analyses [ECG] [BEAT_SERIES]
"""

import sys
import time

import numpy as np

from detectors.analyses.chaos import Chaos
from detectors.analyses.phase_space import PhaseSpace
from detectors.analyses.plane import Plane
from detectors.analyses.wave_trend import WaveShape
from monitor.engine import Engine
from sources.events import Beat
from sources.registry import open_source
from tests.support import DATA

ANALYSES = (Chaos, Plane, PhaseSpace, WaveShape)


def cost(events, kinds):
    """The CPU seconds of the whole stream, and of each call that gave a reading."""
    engine = Engine([(kind, {}) for kind in kinds])
    engine.process(events[0])
    calls, start = [0.0], time.process_time()
    for event in events[1:]:
        before = time.process_time()
        if engine.process(event):
            calls.append(time.process_time() - before)
    return time.process_time() - start, calls


def main():
    for spec in sys.argv[1:] or (DATA / "mitdb/100", DATA / "nsr2db/nsr001"):
        events = list(open_source(str(spec)).events())
        beats = sum(isinstance(event, Beat) for event in events)
        idle, _ = cost(events, ())
        print(f"{spec}: {beats} beats")
        for kinds in (*((kind,) for kind in ANALYSES), ANALYSES):
            total, calls = cost(events, kinds)
            name, spent = kinds[0].name if len(kinds) == 1 else "all four", total - idle
            print(
                f"  {name:12}{spent:6.3f} s {spent / beats * 1e6:6.1f} µs a beat; "
                f"90% of readings within {np.quantile(calls, 0.9) * 1e3:.2f} ms"
            )


if __name__ == "__main__":
    main()
