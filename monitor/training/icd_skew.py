"""Choose icd_skew's settings, and those of its controls, on the tuning patients.

    python -m monitor.training.icd_skew DATA

The best setting finds most episodes with no more inappropriate detections than `icd` makes or,
failing that, with the fewest. Ties go to the shorter run.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from detectors import Alert, Detector
from detectors.icd import Icd
from detectors.icd.skew import IcdSkew
from detectors.registry import find_detectors
from monitor.evaluation.record import observe
from monitor.evaluation.reference import build_reference
from monitor.evaluation.scoring import Scorer
from monitor.plan import plan_stream
from monitor.training.command import parse_folders
from monitor.training.halves import record_paths
from sources.events import Beat

DATABASES = ("mvtdb", "cudb", "vfdb", "afdb", "nsr2db")
RUNS = (6, 8, 10, 12, 16, 20, 24, 32, 48)
GRIDS: dict[str, dict[str, tuple[float, ...]]] = {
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

_Heard = tuple[Beat, dict[str, float | None]]
"""A beat, and the readings as they stood then."""


def prepare(path: Path) -> tuple[Scorer, list[_Heard]]:
    """A record's scorer, and its beats, with their readings, wherever the rhythm is fast."""
    heard: list[_Heard] = []

    class Listener(Detector):
        def on_beat(self, beat: Beat) -> None:
            heard.append((beat, dict(self.readings)))

    plan = plan_stream(str(path))
    kinds = [*find_detectors("skewness"), *find_detectors("benford"), Listener]
    seen = observe(plan, plan.drive([(kind, {}) for kind in kinds]))
    fast = np.array([(beat.interval or 1) < Icd.vt_ms / 1000 for beat, _ in heard])
    dense = np.convolve(fast, np.ones(12), "same") >= 5
    near = np.convolve(dense, np.ones(61), "same") > 0
    scorer = Scorer(seen, build_reference(seen, plan.spec), seen.whole)
    return scorer, list(itertools.compress(heard, near))


def score(
    records: Sequence[tuple[Scorer, list[_Heard]]],
    kind: type[Detector],
    settings: Mapping[str, Any],
) -> tuple[int, int]:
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


def main(data: Path) -> None:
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
    main(*parse_folders(__doc__))
