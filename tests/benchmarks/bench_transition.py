"""The `transition` alert on each half of the patients, and what each signal adds to it.

python -m tests.benchmarks.bench_transition [DATA] [--ablation]
"""

import argparse
from collections import Counter, defaultdict

from detectors import Alert
from detectors.transition.detector import Transition
from monitor.engine import Engine
from monitor.plan import DetectorPlan
from tests.benchmarks.halves import HALVES, read_record, record_paths
from tests.support import DATA

INDICATORS = ("skewness", "benford", "lyapunov", "entropy")
ABLATIONS = {
    **{f"without {name}": (name,) for name in INDICATORS},
    "without all four": INDICATORS,
    "rate and spread alone": (*INDICATORS, "irregularity"),
    "the four alone": ("rate", "spread", "irregularity"),
}
EPISODE_INTERVALS = 60
AF_ONSET_S = 120
DAY_S = 86400


def transition_chain(ablations):
    """The detectors that `transition` hears, then one copy of it for each ablation."""
    wanted = {*INDICATORS, "af", "transition"}
    chain = [link for link in DetectorPlan().chain() if link[0].name in wanted]
    for name, switches in ablations.items():
        chain.append((type(name, (Transition,), {"name": name}), dict.fromkeys(switches, False)))
    return chain


def raise_times(record, chain):
    """When each copy of the detector raised its alert."""
    engine, times = Engine(chain), defaultdict(list)
    for event in record.events:
        for output in engine.process(event):
            if type(output) is Alert and output.state == "raised":
                if output.kind == "detector_failed":
                    raise SystemExit(output.reason)
                times[output.detector].append(output.t)
    return times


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
        return {"controls": (bool(times), 1)}
    return {"episodes": (any(t >= beats[-EPISODE_INTERVALS:][0].t for t in times), 1)}


def cell(column, hits, out_of):
    if column in ("healthy", "afdb"):
        return f"{hits / out_of:.2f} a day"
    return f"{hits}/{out_of} ({hits / out_of:.0%})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", default=DATA)
    parser.add_argument("--ablation", action="store_true", help="takes three times as long")
    arguments = parser.parse_args()
    ablations = ABLATIONS if arguments.ablation else {}
    chain, variants = transition_chain(ablations), ("transition", *ablations)
    hits, out_of = Counter(), Counter()
    for database in ("mvtdb", "afdb", "nsr2db"):
        for half in HALVES:
            for path in record_paths(arguments.data, database, half):
                record = read_record(path)
                times = raise_times(record, chain)
                for variant in variants:
                    for column, (some, total) in count(database, record, times[variant]).items():
                        hits[half, variant, column] += some
                        out_of[half, variant, column] += total
                        if variant == "transition" and is_failure(column, some, total):
                            print(f"{half}, {column}: {record.name} {cell(column, some, total)}")
    columns = ("healthy", "episodes", "controls", "AF onsets", "afdb")
    for half in HALVES:
        print(f"\n| {half} | {' | '.join(columns)} |\n{'|---' * (len(columns) + 1)}|")
        for variant in variants:
            keys = [(half, variant, column) for column in columns]
            cells = (cell(key[2], hits[key], out_of[key]) for key in keys)
            print(f"| {variant} | {' | '.join(cells)} |")


def is_failure(column, hits, out_of):
    if column in ("episodes", "AF onsets"):
        return hits < out_of
    return hits > {"healthy": 2 * out_of, "controls": 0}.get(column, hits)


if __name__ == "__main__":
    main()
