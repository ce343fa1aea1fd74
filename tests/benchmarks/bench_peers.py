"""Our results and CPU times beside those of nolds, pyEDM, pyMDEA and ewstools.

python -m tests.benchmarks.bench_peers PYTHON

PYTHON is an interpreter that has the four libraries; docs/results-analyses.md says how to make one.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from detectors import analyses
from monitor.plan import plan_stream
from monitor.report.analysis import Beats, read_record
from tests.benchmarks import peers
from tests.detectors.systems import henon
from tests.support import DATA


def main(python):
    beats = Beats(read_record(plan_stream(str(DATA / "nsr2db/nsr001")), ())[1].beats)
    day, chaos = analyses.normal_intervals(beats.intervals_s, beats.normal), henon(10_000)
    ours = {
        "lyapunov": ("nolds", lambda: [analyses.wolf_exponent(chaos, 2).value]),
        "forecast": ("pyEDM", lambda: analyses.simplex_forecast(chaos, dimension=2).rho),
        "entropy": ("pyMDEA", lambda: [analyses.plane_position(day).delta]),
        "skewness": ("ewstools", lambda: [analyses.interval_moments(day).skewness]),
        "rolling_skewness": ("ewstools", lambda: analyses.rolling_skewness(day)[[63, 5000, -1]]),
    }
    with tempfile.TemporaryDirectory() as folder:
        np.savez(inputs := Path(folder) / "inputs.npz", day=day, henon=chaos)
        output = subprocess.check_output([python, "-P", peers.__file__, inputs], text=True)
    for task, (their_values, their_s) in json.loads(output.splitlines()[-1]).items():
        library, work = ours[task]
        values, seconds = peers.best_of(5, work)
        print(f"{task}: {their_s / seconds:.1f} times as fast")
        print(f"  cardiomon {seconds * 1000:8.2f} ms", np.round(values, 4))
        print(f"  {library:9} {their_s * 1000:8.2f} ms", np.round(their_values, 4))


if __name__ == "__main__":
    main(*sys.argv[1:])
