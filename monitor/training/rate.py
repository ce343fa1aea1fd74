"""Search for the limits of the test for a sudden quickening, on the tuning half of the patients.

Each row gives the ICD logs' episodes that were found, their controls that were alerted, and alerts
in a healthy day. `QUICKENING` has the limits that find most episodes with under 0.6 alerts a day.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from detectors.transition.detector import Transition
from detectors.transition.rate import QUICKENING, LeadRate
from detectors.transition.watch import Recipe
from monitor.evaluation.figures import DAY_S
from monitor.evaluation.reference import TAIL_INTERVALS
from monitor.training.command import parse_folders
from monitor.training.halves import read_record, record_paths

ALLOWANCES, THRESHOLDS = (1.0, 1.2, 1.4, 1.6), (0.25, 0.5, 1.0, 2.0)


def alerted_beats(intervals: Sequence[float], recipe: Recipe) -> Iterator[int]:
    rate, t, changed_s = LeadRate(1.0, recipe), 0.0, -math.inf
    for beat, interval in enumerate(intervals):
        t += interval
        if rate.add(interval):
            if t - changed_s > Transition.hold_s:
                yield beat
            changed_s = t


def _read(path: Path) -> list[float]:
    return [beat.interval for beat in read_record(path).beats if beat.interval]


def main(data: Path) -> None:
    logs = record_paths(data, "mvtdb", "tuning")
    episodes = [_read(path) for path in logs if ".mr" not in path.name]
    controls = [_read(path) for path in logs if ".mr" in path.name]
    healthy = [_read(path) for path in record_paths(data, "nsr2db", "tuning")]
    days = sum(map(sum, healthy)) / DAY_S
    for allowance, threshold in itertools.product(ALLOWANCES, THRESHOLDS):
        recipe = QUICKENING._replace(allowance=allowance, threshold=threshold)
        found = sum(
            max(alerted_beats(each, recipe), default=-1) >= len(each) - TAIL_INTERVALS
            for each in episodes
        )
        alerted = sum(any(alerted_beats(each, recipe)) for each in controls)
        daily = sum(len(list(alerted_beats(each, recipe))) for each in healthy) / days
        print(
            f"allowance {allowance}, threshold {threshold}: {found}/{len(episodes)} episodes,"
            f" {alerted}/{len(controls)} controls, {daily:.2f} a healthy day",
            flush=True,
        )


if __name__ == "__main__":
    main(*parse_folders(__doc__))
