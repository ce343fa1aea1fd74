"""Regimes and warnings on simulated tissue, and what each indicator adds.

python -m monitor.training.tissues RUNS
python -m tests.benchmarks.bench_regimes RUNS [--half tuning] [--ablation] [--show]
"""

import argparse
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from detectors.analyses import voltage_test
from detectors.regimes.warning import EarlyWarning
from detectors.transition.detector import Transition
from monitor.collector.observation import Observation
from monitor.collector.regimes import stretches
from monitor.engine import Engine
from monitor.evaluation.figures import SECTIONS
from monitor.evaluation.regimes import RegimeScorer, true_regimes
from monitor.evaluation.tally import add_tallies
from monitor.training.tissues import stored_runs
from sources.events import Samples
from tests.benchmarks.bench_transition import INDICATORS

ABLATIONS = {
    **{f"without {name}": (name,) for name in INDICATORS},
    "without all four": INDICATORS,
    "the four alone": ("spread",),
}
SCORED = ("regimes", "regime_changes", "early_warnings")


def watch(events, switches=()):
    engine = Engine([(Transition, dict.fromkeys(switches, False)), (EarlyWarning, {})])
    seen = Observation.of([item for event in events for item in (event, *engine.process(event))])
    if failures := [alert.reason for alert in seen.alerts if alert.kind == "detector_failed"]:
        raise SystemExit(failures[0])
    return seen


def strip(found, end_s):
    """A letter for each second."""
    found, letters = list(found), {"silent": "_"}
    names = (next((r for a, b, r in found if a <= t < b), "?") for t in np.arange(0.5, end_s))
    return "".join(letters.get(name, name[0]) for name in names)


def break_up_delays(seen, truth):
    """From each first rise in tips that follows whole waves, to the alert that names it."""
    named = [a.t for a in seen.alerts if (a.state, a.to_regime) == ("raised", "chaotic")]
    starts = [each.start_s for each in truth.stretches if each.regime == "chaotic"]
    if not starts or starts[0] < truth.after_s:
        return []
    return [round(next((t for t in named if t > starts[0] - 2), np.inf) - starts[0], 1)]


def verdicts(events, truth):
    """The true regime and the verdict on the voltage, for each 16 s that hold one regime."""
    voltage = np.concatenate([event.lead(1) for event in events if type(event) is Samples])
    rate_hz = round(events[0].rate_hz)
    for start, end, regime in truth.stretches if len(voltage) else ():
        for first in range(int(start) + 2, int(end) - 15, 16):
            part = voltage[first * rate_hz : (first + 16) * rate_hz]
            yield regime, voltage_test(part, rate_hz).verdict


def summary(tallies):
    figures = {key: SECTIONS[key].figures(add_tallies(t[key] for t in tallies)) for key in SCORED}
    return "; ".join(
        ", ".join(f"{name} {value:.4g}" for name, value in section.items() if value is not None)
        for section in figures.values()
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path)
    parser.add_argument("--half", default="held-out", choices=("held-out", "tuning"))
    parser.add_argument("--ablation", action="store_true")
    parser.add_argument("--show", action="store_true", help="each run's regimes and reasons")
    arguments = parser.parse_args()
    variants = {"all": (), **(ABLATIONS if arguments.ablation else {})}
    tallies, delays, judged = defaultdict(list), defaultdict(list), Counter()
    by_regime = defaultdict(list)
    for name, events in stored_runs(arguments.runs, arguments.half):
        truth = true_regimes(Observation.of(events), "")
        judged.update(verdicts(events, truth))
        for variant, switches in variants.items():
            seen = watch(events, switches)
            scores = RegimeScorer(seen, truth).score(seen.regimes, seen.alerts)
            for regime in () if switches else {each.regime for each in truth.stretches}:
                own = truth._replace(stretches=[s for s in truth.stretches if s.regime == regime])
                by_regime[regime].append(RegimeScorer(seen, own).score(seen.regimes, [])["regimes"])
            for group in (variant,) if switches else (name.rpartition("-")[0], variant):
                tallies[group].append(scores)
                delays[group] += break_up_delays(seen, truth)
            if arguments.show and not switches:
                print(f"{name}\n  true  {strip(truth.stretches, seen.end_s)}")
                print(f"  named {strip(stretches(seen.regimes, seen.end_s), seen.end_s)}")
                for alert in seen.alerts:
                    if alert.state == "raised":
                        print(f"  {alert.t:5.1f} {alert.kind}: {alert.reason}")
    for group in sorted(tallies, key=lambda group: group in variants):
        print(f"{group}, {len(tallies[group])} runs: {summary(tallies[group])}")
        if delays[group]:
            print(f"  break-ups named after {sorted(delays[group])} s")
    for regime, parts in by_regime.items():
        total = add_tallies(parts)
        print(f"truly {regime}: right for {total['right_s']:.0f} of {total['scored_s']:.0f} s")
    for (regime, verdict), count in sorted(judged.items()):
        print(f"voltage of {regime} tissue, called {verdict}: {count}")


if __name__ == "__main__":
    main()
