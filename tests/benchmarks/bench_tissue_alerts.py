"""When `transition` is raised on tissue scenarios, against when their spiral tips multiply.

python -m tests.benchmarks.bench_tissue_alerts "demo" "demo tau_d=0.42" ...
"""

import sys
from collections import defaultdict
from statistics import mean

from detectors.outputs import Alert
from monitor.engine import drive
from monitor.plan import parse_assignments, plan_stream
from sources.events import Frame
from tests.benchmarks.bench_transition import ABLATIONS, transition_chain


def watch(case):
    """The mean count of tips in each second, and the alert times of each ablation."""
    scenario, *settings = case.split()
    plan = plan_stream(scenario, assignments=parse_assignments(settings))
    counts, alerts = defaultdict(list), defaultdict(list)
    for item in drive(plan.open(), transition_chain(ABLATIONS)):
        if isinstance(item, Frame):
            counts[int(item.t)].append(len(item.tips))
        elif isinstance(item, Alert) and (item.kind, item.state) == ("transition", "raised"):
            alerts[item.detector].append(round(item.t, 1))
    return [mean(each) for each in counts.values()], alerts


def main():
    for case in sys.argv[1:]:
        tips, alerts = watch(case)
        multiplied = next((second for second, count in enumerate(tips) if count >= 2), None)
        print(f"{case}: tips multiply at {multiplied} s; alerts at {alerts['transition']}")
        for ablation in ABLATIONS:
            print(f"  {ablation}: {alerts[ablation]}")
        print("  tips by second:", *(f"{count:.0f}" for count in tips), flush=True)


if __name__ == "__main__":
    main()
