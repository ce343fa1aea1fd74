"""Intervals in packets, as straps and their bridges send them, and a link that is not perfect."""

import numpy as np

from sources import SourceOptions
from sources.devices.interval_clock import IntervalClock
from sources.devices.lsl.decoders import IntervalDecoder

SENDERS = ("timer", "no empties", "each beat")
"""Once a second; the same, but only if there was a beat; at each beat."""


def packets_of(intervals_s, sender):
    ends_s = 0.3 + np.cumsum(intervals_s)
    if sender == "each beat":
        return [(t, [interval]) for t, interval in zip(ends_s, intervals_s, strict=True)]
    packets = [(float(second), []) for second in range(1, int(ends_s[-1]) + 2)]
    for t, interval in zip(ends_s, intervals_s, strict=True):
        packets[int(t)][1].append(interval)
    return [packet for packet in packets if packet[1] or sender == "timer"]


def delivered(packets, lost=(), late=None, rng=None):
    """Each takes 10 to 60 ms, and waits behind any that is late."""
    rng, arrived_s = rng or np.random.default_rng(0), 0.0
    for at, (t, intervals) in enumerate(packets):
        if at not in lost:
            arrived_s = max(arrived_s, t + rng.uniform(0.01, 0.06) + (late or {}).get(at, 0))
            yield arrived_s, intervals


def bridged(arrivals):
    """As a bridge to LSL sends them on: each interval with the stamp of its packet's arrival."""
    rows = [(stamp_s, interval) for stamp_s, intervals in arrivals for interval in intervals]
    decoder = IntervalDecoder("s", SourceOptions(), "lsl:x")
    return decoder.feed(*np.array(rows).T) + decoder.flush()


def direct(arrivals):
    clock = IntervalClock(1.0)
    return [reading for packet in arrivals for reading in clock.add(*packet)] + clock.interrupt()
