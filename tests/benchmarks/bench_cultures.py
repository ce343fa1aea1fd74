"""Warnings and alternans on the chick cultures, and on maps that the warning was not fitted to.

python -m tests.benchmarks.bench_cultures [DATA]
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import mannwhitneyu

from detectors import Alert, Reading
from monitor.engine import Engine
from monitor.evaluation.cultures import read_doublings
from monitor.evaluation.regimes import LEAD_BEATS, NAMING_BEATS
from monitor.plan import DetectorPlan
from sources.events import StreamInfo
from tests.detectors.beat_streams import lead_events
from tests.detectors.systems import RAMPED_MAPS, ramped_map
from tests.support import DATA

THRESHOLDS = (0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.98)
START_SHARE = 0.2
"""A first warning in this first part of a run-up is "from the very start", and does not count."""


class Run(NamedTuple):
    """Times are in beats."""

    onset: int | None
    length: int
    alerts: list
    instability: list

    def first(self, kind, to=None):
        wanted = (n for n, a in self.alerts if a.kind == kind and to in (None, a.to_regime))
        return next(wanted, None)

    @property
    def is_right(self):
        if self.onset is None:
            return not self.alerts
        warned = self.first("early_warning")
        return warned is not None and START_SHARE * self.onset < warned <= self.onset - LEAD_BEATS


def watch(intervals, onset, profile="culture", **warning):
    chain = DetectorPlan(settings={"early_warning": warning}).chain()
    engine = Engine(
        [link for link in chain if link[0].name in ("af", "transition", "early_warning")]
    )
    engine.process(StreamInfo(0.0, profile=profile))
    run = Run(onset, len(intervals), [], [])
    for n, beat in enumerate(lead_events(intervals)):
        for output in engine.process(beat):
            if type(output) is Alert and output.state == "raised":
                run.alerts.append((n, output))
            elif type(output) is Reading and output.name == "instability":
                run.instability.append((n, output.value))
    return run


def published_auc(runs):
    """Bury et al. (2023): ten moments from 64% to 100% of each run-up, and of each control."""
    scores = {True: [], False: []}
    for run in runs:
        for moment in np.linspace(0.64, 1, 10) * (run.onset or run.length):
            scores[run.onset is not None].append([v for n, v in run.instability if n < moment][-1])
    return (
        mannwhitneyu(scores[True], scores[False]).statistic / len(scores[True]) / len(scores[False])
    )


def summary(runs):
    doublings = [run for run in runs if run.onset is not None]
    controls = [run for run in runs if run.onset is None]
    leads = [run.onset - run.first("early_warning") for run in doublings if run.is_right]
    named = [run.first("transition", "alternans") for run in doublings]
    delays = [n - run.onset for n, run in zip(named, doublings, strict=True) if n is not None]
    return (
        f"{len(leads)}/{len(doublings)} warned, by a median of {np.median(leads or [0]):.0f} beats;"
        f" {sum(delay <= NAMING_BEATS for delay in delays)} named alternans in time"
        f" ({min(delays, default=0)} to {max(delays, default=0)} beats);"
        f" {sum(not run.is_right for run in controls)}/{len(controls)} controls alerted;"
        f" AUC {published_auc(runs):.3f}"
    )


def cross_validated(series):
    """Each culture is scored with the threshold that does best on all the others."""
    table = [[watch(*each, threshold=limit) for each in series] for limit in THRESHOLDS]
    right = np.array([[run.is_right for run in row] for row in table])
    for index in range(len(series)):
        others = right.sum(axis=1) - right[:, index]
        best = np.flatnonzero(others == others.max())
        yield table[best[len(best) // 2]][index]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", default=DATA, type=Path)
    folder = parser.parse_args().data / "chick"
    labels = read_doublings(folder)
    series = [(np.loadtxt(folder / name), onset) for name, onset in labels.items()]
    runs = [watch(*each) for each in series]
    for name, run in zip(labels, runs, strict=True):
        for n, alert in run.alerts[:4]:
            print(f"{name}, doubling at {run.onset}: {n} {alert.kind}: {alert.reason}")
    print(f"\nchick: {summary(runs)}")
    print(f"chick, cross-validated: {summary(list(cross_validated(series)))}")
    resampled = np.random.default_rng(0).integers(len(runs), size=(300, len(runs)))
    low, high = np.percentile(
        [published_auc([runs[i] for i in row]) for row in resampled], [2.5, 97.5]
    )
    print(f"the AUC's 95% interval, by culture: {low:.2f} to {high:.2f}")
    for name in RAMPED_MAPS:
        maps = [ramped_map(name, seed, doubles) for seed in range(50) for doubles in (True, False)]
        for profile in ("culture", "adult"):
            print(f"{name} map as {profile}: {summary([watch(*each, profile) for each in maps])}")


if __name__ == "__main__":
    main()
