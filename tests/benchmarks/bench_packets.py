"""How well lost packets of intervals are found, with real rhythms on a simulated link.

python -m tests.benchmarks.bench_packets [RECORD ...]
"""

import math
import sys
from collections import Counter

import numpy as np

from sources import Beat, SourceOptions, open_source
from sources.devices.interval_clock import IntervalClock
from tests.sources.made_packets import SENDERS, delivered, packets_of
from tests.support import DATA

_LOST, _LATE = 0.02, 0.02


def intervals_of(record):
    events = open_source(str(record), SourceOptions(beats="atr")).events()
    return [event.interval for event in events if isinstance(event, Beat) and event.interval]


def score(intervals_s, sender, lost_share, rng):
    """Holes and gaps are known by the number of the interval that they come before."""
    packets = packets_of(intervals_s, sender)
    lost = set(np.flatnonzero(rng.random(len(packets)) < lost_share)) - set(range(10))
    late = {at: rng.uniform(0.3, 1.5) for at in np.flatnonzero(rng.random(len(packets)) < _LATE)}
    sent = np.cumsum([0 if at in lost else len(each[1]) for at, each in enumerate(packets)])
    holes = {sent[at] for at in lost if packets[at][1]} - {sent[-1]}
    clock, gaps, count = IntervalClock(1.0), set(), 0
    readings = [r for each in delivered(packets, lost, late, rng) for r in clock.add(*each)]
    for value, _ in readings + clock.interrupt():
        gaps |= {count} if math.isnan(value) else set()
        count += not math.isnan(value)
    near = {hole for hole in holes - gaps if any(hole + n in gaps for n in range(-5, 6))}
    return Counter(holes=len(holes), exact=len(holes & gaps), near=len(near), gaps=len(gaps))


def main(records):
    rhythms = [intervals_of(record) for record in records]
    hours = sum(map(sum, rhythms)) / 3600
    print(f"{len(rhythms)} records, {hours:.1f} h")
    for sender in SENDERS:
        rng = np.random.default_rng(0)
        lossy, whole = (
            sum((score(each, sender, share, rng) for each in rhythms), Counter())
            for share in (_LOST, 0)
        )
        print(
            f"{sender:<12} {lossy['holes']} holes: {lossy['exact'] / lossy['holes']:.1%} in place, "
            f"{lossy['near'] / lossy['holes']:.1%} within 5 beats, {lossy['gaps']} gaps; "
            f"with none lost, {whole['gaps'] / hours:.2f} gaps an hour"
        )


if __name__ == "__main__":
    main(sys.argv[1:] or sorted(path.with_suffix("") for path in DATA.glob("mitdb/2*.atr")))
