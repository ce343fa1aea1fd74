"""Choose icd_skew's settings, and those of its controls, on the tuning patients.

    python -m tests.fitting.icd_skew [DATA]

The best setting finds most episodes with no more inappropriate detections than `icd` makes or,
failing that, with the fewest. Ties go to the shorter run.
"""

import itertools
import sys

import numpy as np

from detectors import Alert, Detector
from detectors.icd import Icd
from detectors.icd.skew import IcdSkew
from detectors.registry import find_detectors
from monitor.engine import drive
from monitor.evaluation.observation import observe
from monitor.evaluation.reference import build_reference
from monitor.evaluation.scoring import Scorer
from monitor.plan import plan_stream
from tests.fitting.halves import record_paths
from tests.support import DATA

DATABASES = ("mvtdb", "cudb", "vfdb", "afdb", "nsr2db")
RUNS = (6, 8, 10, 12, 16, 20, 24, 32, 48)
GRIDS = {
    "icd_skew": {
        "early_count": RUNS[:4],
        "min_skewness": (0.5, 1, 1.5),
        "max_ks": (0.05, 0.1, 0.15),
    },
    "as proposed": {
        "sign": (1,),
        "early_count": RUNS[2::2],
        "min_skewness": (0.5, 1.5),
        "max_ks": (0.1, 0.2),
    },
    # Every skewness is above this limit, so the run decides alone.
    "run alone": {"early_count": RUNS, "min_skewness": (-99,)},
}


def prepare(path):
    """A record's scorer, and its beats, with their readings, wherever the rhythm is fast."""
    heard = []

    class Listener(Detector):
        def on_beat(self, beat):
            heard.append((beat, dict(self.readings)))

    plan = plan_stream(str(path))
    kinds = [*find_detectors("skewness"), *find_detectors("benford"), Listener]
    seen = observe(plan, drive(plan.open(), [(kind, {}) for kind in kinds]))
    fast = np.array([(beat.interval or 1) < Icd.vt_ms / 1000 for beat, _ in heard])
    dense = np.convolve(fast, np.ones(12), "same") >= 5
    near = np.convolve(dense, np.ones(61), "same") > 0
    scorer = Scorer(seen, build_reference(seen, plan.spec), seen.whole)
    return scorer, list(itertools.compress(heard, near))


def score(records, kind, settings):
    """Episodes found, and inappropriate detections."""
    found = inappropriate = 0
    for scorer, heard in records:
        device, alerts = kind(therapy=False, **settings), []
        for beat, device.readings in heard:
            alerts += [each for each in device.update(beat) if isinstance(each, Alert)]
        detections = scorer.detections(alerts, kind.name)
        found += sum(episode.detected_s is not None for episode in detections.episodes)
        inappropriate += len(detections.inappropriate_s)
    return found, inappropriate


def main(data=DATA):
    records = [prepare(path) for name in DATABASES for path in record_paths(data, name, "tuning")]
    _, allowed = baseline = score(records, Icd, {})
    print("icd: found {}, inappropriate {}".format(*baseline))
    for name, grid in GRIDS.items():
        choices = [dict(zip(grid, each, strict=True)) for each in itertools.product(*grid.values())]
        rows = [(*score(records, IcdSkew, settings), settings) for settings in choices]
        for row in rows:
            print(name, "found {}, inappropriate {}: {}".format(*row))
        best = min(rows, key=lambda row: (max(row[1], allowed), -row[0]))
        print("best:", name, *best, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
