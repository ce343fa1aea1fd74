"""What a strap's link costs on real records, without any connection: lost packets, and 130 Hz.

    python -m tests.benchmarks.bench_packets [RECORD ...]

The rule for lost packets was chosen on MIT-BIH's records 100 to 124, so the default is the rest.
"""

import math
import sys
from collections import Counter

import numpy as np

from monitor.evaluation.beats import match_beats
from sources import Beat, SourceOptions, StreamInfo, open_source
from sources.devices.bluetooth.ecg import EcgDecoder
from sources.devices.bluetooth.packets import ECG_RATE_HZ, POLAR_DATA, parse_ecg_frame
from sources.devices.bluetooth.virtual.encoders import encode
from sources.devices.timeline import SampleTimeline, Words
from sources.sensing import sense
from tests.sources.made_packets import SENDERS, bridged, delivered, direct, packets_of
from tests.support import DATA

_LOST, _LATE = 0.02, 0.02


def intervals_of(record):
    events = open_source(str(record), SourceOptions(beats="atr")).events()
    return [event.interval for event in events if isinstance(event, Beat) and event.interval]


def score(intervals_s, sender, way, lost_share, rng):
    """Holes and gaps are known by the number of the interval that they come before."""
    packets = packets_of(intervals_s, sender)
    lost = set(np.flatnonzero(rng.random(len(packets)) < lost_share)) - set(range(10))
    late = {at: rng.uniform(0.3, 1.5) for at in np.flatnonzero(rng.random(len(packets)) < _LATE)}
    sent = np.cumsum([0 if at in lost else len(each[1]) for at, each in enumerate(packets)])
    holes = {sent[at] for at in lost if packets[at][1]} - {sent[-1]}
    gaps, count = set(), 0
    for value, _ in way(delivered(packets, lost, late, rng)):
        gaps |= {count} if math.isnan(value) else set()
        count += not math.isnan(value)
    near = {hole for hole in holes - gaps if any(hole + n in gaps for n in range(-5, 6))}
    return Counter(holes=len(holes), exact=len(holes & gaps), near=len(near), gaps=len(gaps))


def through_h10(source):
    decoder, line = EcgDecoder(), SampleTimeline(0.0, ECG_RATE_HZ, Words("", "", ""))
    yield StreamInfo(0.0, "ecg", rate_hz=ECG_RATE_HZ, unit="uV")
    for _, characteristic, data in encode("h10", source.events, loop=False):
        if characteristic == POLAR_DATA:
            yield from line.add(decoder.feed(parse_ecg_frame(data)))


def compare_sensing(records):
    def times(events):
        return [e.t for e in events if isinstance(e, Beat) and 300 < e.t < 1800]

    counts = {"first lead at 360 Hz": np.zeros(3), "as an H10's frames": np.zeros(3)}
    for record in map(str, records):
        marked = times(open_source(record, SourceOptions(beats="atr")).events())
        source = open_source(record, SourceOptions(channel="0"))
        runs = source.events(), sense(through_h10(source))
        for count, found in zip(counts.values(), map(times, runs), strict=True):
            count += (match_beats(marked, found) >= 0).sum(), len(marked), len(found)
    for title, (matched, marked, found) in counts.items():
        missed, extra = marked - matched, found - matched
        print(f"{title}: {missed:.0f} of {marked:.0f} beats missed, {extra:.0f} extra")


def main(records):
    compare_sensing(records)
    rhythms = [intervals_of(record) for record in records]
    hours = sum(map(sum, rhythms)) / 3600
    print(f"{len(rhythms)} records, {hours:.1f} h")
    for sender, way in [*((each, direct) for each in SENDERS), ("timer", bridged)]:
        rng = np.random.default_rng(0)
        lossy, whole = (
            sum((score(each, sender, way, share, rng) for each in rhythms), Counter())
            for share in (_LOST, 0)
        )
        print(
            f"{sender}, {way.__name__}: {lossy['holes']} holes: "
            f"{lossy['exact'] / lossy['holes']:.1%} in place, "
            f"{lossy['near'] / lossy['holes']:.1%} within 5 beats, {lossy['gaps']} gaps; "
            f"with none lost, {whole['gaps'] / hours:.2f} gaps an hour"
        )


if __name__ == "__main__":
    main(sys.argv[1:] or sorted(path.with_suffix("") for path in DATA.glob("mitdb/2*.atr")))
