"""The cost of scoring 20 settings of a detector, against the cost of scoring one.

python -m tests.benchmarks.bench_vary

It is CPU time in one process, after imports and compiling, which would flatter the ratio.
"""

import contextlib
import io
import time

from monitor.evaluation.report import build_report
from monitor.evaluation.study import plan_study, run_study
from monitor.jobs.variation import parse_variation
from sources.base import SourceOptions
from tests.support import DATA

TWENTY = "icd.vf_count=11:30:1"
SETS = {
    "cudb (waveforms)": ["cudb/cu0*.hea"],
    "mvtdb (ICD logs)": ["mvtdb/00[0-4]*"],
    "nsr2db (a day of beats)": ["nsr2db/nsr001.hea"],
}


def cpu_s(paths, variation):
    began = time.process_time()
    with contextlib.redirect_stderr(io.StringIO()):
        study = plan_study(paths, SourceOptions(), {}, variation, detectors=["icd"])
        run_study(study, None, None, print, processes=1)
    report = build_report(study, seed=0)
    assert report["records"] and not report["errors"], report["errors"]
    return time.process_time() - began


def main():
    for name, patterns in SETS.items():
        paths = [str(path) for pattern in patterns for path in sorted(DATA.glob(pattern))]
        cpu_s(paths[:1], None)
        one, twenty = cpu_s(paths, None), cpu_s(paths, parse_variation([TWENTY]))
        print(f"{name}: one {one:.2f} s, twenty {twenty:.2f} s, ratio {twenty / one:.2f}")


if __name__ == "__main__":
    main()
