"""Intervals in packets, as straps and their bridges send them, and a link that is not perfect."""

import numpy as np

SENDERS = ("timer", "no empties", "one by one", "each beat")
"""Once a second; the same, but only if there was a beat; those intervals apart; at each beat."""


def packets_of(intervals_s, sender):
    ends_s = 0.3 + np.cumsum(intervals_s)
    if sender == "each beat":
        return [(t, [interval]) for t, interval in zip(ends_s, intervals_s, strict=True)]
    packets = [(float(second), []) for second in range(1, int(ends_s[-1]) + 2)]
    for t, interval in zip(ends_s, intervals_s, strict=True):
        packets[int(t)][1].append(interval)
    if sender == "one by one":
        return [(t, [interval]) for t, intervals in packets for interval in intervals]
    return [packet for packet in packets if packet[1] or sender == "timer"]


def delivered(packets, lost=(), late=None, rng=None):
    """Each takes 10 to 60 ms, and waits behind any that is late."""
    rng, arrived_s, sent_s = rng or np.random.default_rng(0), 0.0, None
    for at, (t, intervals) in enumerate(packets):
        if at not in lost:
            delay_s = 0 if t == sent_s else rng.uniform(0.01, 0.06) + (late or {}).get(at, 0)
            arrived_s, sent_s = max(arrived_s, t + delay_s), t
            yield arrived_s, intervals
