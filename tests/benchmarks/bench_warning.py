"""Does anything warn before an onset? The episode itself is cut from every series.

python -m tests.benchmarks.bench_warning [DATA]
"""

import argparse
from typing import NamedTuple

import numpy as np
from scipy.stats import mannwhitneyu

from detectors import Alert
from detectors.rhythm.heart_rate import HeartRate
from monitor.engine import Engine
from monitor.training.halves import HALVES, read_record, record_paths
from tests.benchmarks.bench_transition import EPISODE_INTERVALS, af_onsets, transition_chain
from tests.support import DATA

READINGS = ("skewness", "benford_ks", "lyapunov", "entropy_delta", "entropy_pi", "heart_rate")
READINGS += ("instability",)
ALERTS = ("transition", "early_warning")
BEFORE_S = 120
AF_MARGIN_S = 10
"""Rhythm labels are placed to within a few beats."""
AF_FREE_S = 600


class Moment(NamedTuple):
    patient: str
    before_onset: bool
    readings: dict
    alerted: set


def observe(record, patient, cuts):
    """The monitor's state at each cut, given as {time: whether an onset follows}."""
    engine = Engine([(HeartRate, {}), *transition_chain({})])
    due, raised_s = sorted(cuts, reverse=True), {}
    for event in record.events:
        while due and event.known_at >= due[-1]:
            cut = due.pop()
            recent = {kind for kind, t in raised_s.items() if cut - t <= BEFORE_S}
            active = {kind for each in engine.detectors.values() for kind in each.active_alerts}
            yield Moment(patient, cuts[cut], dict(engine.readings), recent | active)
        if not due:
            return
        for output in engine.process(event):
            if type(output) is Alert and output.state == "raised":
                raised_s[output.kind] = output.t


def ventricular_moments(path):
    record = read_record(path)
    cut = record.beats[-EPISODE_INTERVALS:][0].t
    return observe(record, path.stem, {cut: ".mr" not in path.name})


def atrial_moments(path):
    """Onsets that follow ten minutes of normal rhythm, against the middle of such stretches."""
    record, cuts = read_record(path), {}
    onsets = af_onsets(record)
    for start, end, note in record.rhythms:
        if note == "(N" and end - start >= AF_FREE_S:
            cuts |= dict.fromkeys(np.arange(start + AF_FREE_S, end - AF_FREE_S, AF_FREE_S), False)
            if end in onsets:
                cuts[end - AF_MARGIN_S] = True
    return observe(record, path.stem, cuts)


def auc(moments, name):
    """The chance that the reading is higher before an onset than elsewhere."""
    known = [moment for moment in moments if moment.readings.get(name) is not None]
    before = [moment.readings[name] for moment in known if moment.before_onset]
    other = [moment.readings[name] for moment in known if not moment.before_onset]
    if not before or not other:
        return np.nan
    return mannwhitneyu(before, other).statistic / (len(before) * len(other))


def summarise(title, moments):
    print(f"\n{title}")
    for before_onset, words in ((True, "before an onset"), (False, "elsewhere")):
        for kind in ALERTS:
            alerted = [
                kind in each.alerted for each in moments if each.before_onset == before_onset
            ]
            print(f"  {kind} within {BEFORE_S} s, {words}: {sum(alerted)}/{len(alerted)}")
    patients = sorted({moment.patient for moment in moments})
    own = [[moment for moment in moments if moment.patient == patient] for patient in patients]
    draws = np.random.default_rng(0).integers(len(own), size=(400, len(own)))
    samples = [[moment for index in draw for moment in own[index]] for draw in draws]
    for name in READINGS:
        low, high = np.nanpercentile([auc(sample, name) for sample in samples], [2.5, 97.5])
        print(f"  {name}: AUC {auc(moments, name):.2f} ({low:.2f}–{high:.2f})")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", default=DATA)
    data = parser.parse_args().data
    for database, moments_of in (("mvtdb", ventricular_moments), ("afdb", atrial_moments)):
        paths = [path for half in HALVES for path in record_paths(data, database, half)]
        summarise(database, [moment for path in paths for moment in moments_of(path)])


if __name__ == "__main__":
    main()
