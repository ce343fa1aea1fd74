"""What a strap's link costs on real records, without any connection: lost packets, and 130 Hz.

    python -m tests.benchmarks.bench_packets [RECORD ...]

The rule for lost packets was chosen on MIT-BIH's records 100 to 124, so the default is the rest.
"""

import itertools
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
from tests.sources.listening import alerts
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


def through_h10(frames):
    decoder, line = EcgDecoder(), SampleTimeline(0.0, ECG_RATE_HZ, Words("", "", ""))
    yield StreamInfo(0.0, "ecg", rate_hz=ECG_RATE_HZ, unit="uV")
    for frame in frames:
        yield from line.add(decoder.feed(frame))


def on_a_poor_link(frames, rng):
    """Single frames are lost, and about every two minutes there is an absence of 3 to 40 s."""
    kept = rng.random(len(frames)) > _LOST
    for start in range(100, len(frames), 214):
        kept[start : start + rng.integers(5, 72)] = False
    return itertools.compress(frames, kept)


def compare_sensing(records):
    ways = ("first lead at 360 Hz", "as an H10's frames", "the same on a poor link")
    counts, raised = {way: np.zeros(3) for way in ways}, {way: Counter() for way in ways}
    rng = np.random.default_rng(0)

    def times(events):
        return [e.t for e in events if isinstance(e, Beat) and 300 < e.t < 1800]

    for record in map(str, records):
        marked = times(open_source(record, SourceOptions(beats="atr")).events())
        source = open_source(record, SourceOptions(channel="0"))
        sent = encode("h10", source.events, loop=False)
        frames = [parse_ecg_frame(data) for _, kind, data in sent if kind == POLAR_DATA]
        links = (sense(through_h10(each)) for each in (frames, on_a_poor_link(frames, rng)))
        for way, events in zip(ways, map(list, (source.events(), *links)), strict=True):
            found = times(events)
            counts[way] += (match_beats(marked, found) >= 0).sum(), len(marked), len(found)
            raised[way].update({alert.kind for alert in alerts(events)})
    for way, (matched, marked, found) in counts.items():
        missed, extra = marked - matched, found - matched
        print(f"{way}: {missed:.0f} of {marked:.0f} beats missed, {extra:.0f} extra")
        print(f"  records with each alert: {dict(sorted(raised[way].items()))}")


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
