"""The `transition` alert on each half of the patients, and what each signal adds to it.

python -m tests.benchmarks.bench_transition [DATA] [--ablation]
"""

import argparse
from collections import Counter, defaultdict

from detectors import Alert, Reading
from detectors.transition.detector import Transition
from monitor.collector.regimes import spans_by_regime, stretches
from monitor.engine import Engine
from monitor.plan import DetectorPlan
from monitor.training.halves import read_record, record_paths
from tests.support import DATA

INDICATORS = ("skewness", "benford", "lyapunov", "entropy")
ABLATIONS = {
    "without all four": INDICATORS,
    "without irregularity": ("irregularity",),
    "without rate": ("rate",),
}
COLUMNS = ("healthy", "episodes", "controls", "AF onsets", "afdb")
EPISODE_INTERVALS = 60
AF_ONSET_S = 120
DAY_S = 86400


def transition_chain(ablations):
    """The detectors from the indicators to `early_warning`, then `transition` for each ablation."""
    wanted = {*INDICATORS, "af", "transition", "early_warning"}
    chain = [link for link in DetectorPlan().chain() if link[0].name in wanted]
    for name, switches in ablations.items():
        chain.append((type(name, (Transition,), {"name": name}), dict.fromkeys(switches, False)))
    return chain


def watch(record, chain):
    """When each detector raised its alert, and the `regime` readings."""
    engine, times, regimes = Engine(chain), defaultdict(list), []
    for event in record.events:
        for output in engine.process(event):
            if type(output) is Alert and output.state == "raised":
                if output.kind == "detector_failed":
                    raise SystemExit(output.reason)
                times[output.detector].append(output.t)
            elif type(output) is Reading and output.name == "regime":
                regimes.append(output)
    return times, regimes


def af_onsets(record):
    return [
        start
        for start, end, note in record.rhythms[1:]
        if note == "(AFIB" and end - start >= AF_ONSET_S
    ]


def count(database, record, times):
    """This record's part of each column: {column: (hits, out of)}."""
    beats = record.beats
    days = sum(beat.interval for beat in beats) / DAY_S
    if database == "nsr2db":
        return {"healthy": (len(times), days)}
    if database == "afdb":
        onsets = af_onsets(record)
        found = sum(any(0 <= t - onset <= AF_ONSET_S for t in times) for onset in onsets)
        return {"AF onsets": (found, len(onsets)), "afdb": (len(times), days)}
    if ".mr" in record.name:
        return {"controls": (min(len(times), 1), 1)}
    return {"episodes": (int(max(times, default=-1) >= beats[-EPISODE_INTERVALS:][0].t), 1)}


def cell(column, hits, out_of):
    if column in ("healthy", "afdb"):
        return f"{hits / out_of:.2f} a day"
    return f"{hits}/{out_of} ({hits / out_of:.0%})"


def is_failure(column, hits, out_of):
    if column in ("episodes", "AF onsets"):
        return hits < out_of
    return hits > {"healthy": 2 * out_of, "controls": 0}.get(column, hits)


def score(data, half, ablations):
    """Print the records that fail, then a table with a row for each variant."""
    chain, variants = transition_chain(ablations), ("transition", *ablations)
    hits, out_of, healthy = Counter(), Counter(), Counter()
    for database in ("mvtdb", "afdb", "nsr2db"):
        for path in record_paths(data, database, half):
            record = read_record(path)
            times, regimes = watch(record, chain)
            if database == "nsr2db":
                healthy["days"] += record.events[-1].t / DAY_S
                healthy["warnings"] += len(times["early_warning"])
                steady = spans_by_regime(stretches(regimes, record.events[-1].t))["steady"]
                healthy["steady"] += steady.seconds / DAY_S
            for variant in variants:
                for column, (some, total) in count(database, record, times[variant]).items():
                    hits[variant, column] += some
                    out_of[variant, column] += total
                    if variant == "transition" and is_failure(column, some, total):
                        print(f"{half}, {column}: {record.name} {cell(column, some, total)}")
    print(f"\n| {half} | {' | '.join(COLUMNS)} |\n{'|---' * (len(COLUMNS) + 1)}|")
    for variant in variants:
        cells = (cell(name, hits[variant, name], out_of[variant, name]) for name in COLUMNS)
        print(f"| {variant} | {' | '.join(cells)} |")
    if not ablations:
        steady, warnings = (healthy[name] / healthy["days"] for name in ("steady", "warnings"))
        print(f"healthy: steady {steady:.2%} of the time, {warnings:.2f} early warnings a day")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", default=DATA)
    parser.add_argument("--ablation", action="store_true", help="on the held-out half")
    arguments = parser.parse_args()
    if arguments.ablation:
        score(arguments.data, "held out", ABLATIONS)
    else:
        score(arguments.data, "held out", {})
        score(arguments.data, "tuning", {})


if __name__ == "__main__":
    main()
