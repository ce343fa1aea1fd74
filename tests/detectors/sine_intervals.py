"""Intervals whose spectrum is known."""

import math

import numpy as np


def sine_intervals(mean_s, waves, seconds=300):
    """Each wave is an amplitude in ms and a frequency in Hz, and has a power of amplitude²/2."""
    intervals, t = [], 0.0
    while t < seconds:
        intervals.append(mean_s + sum(ms / 1000 * math.sin(math.tau * hz * t) for ms, hz in waves))
        t += intervals[-1]
    return np.array(intervals)


def with_early_beats(intervals, at):
    """These beats come 35% early, with a full pause after. Also returns which beats are normal."""
    intervals, normal = intervals.copy(), np.ones(len(intervals), bool)
    for beat in at:
        intervals[beat : beat + 2] += np.array([-0.35, 0.35]) * intervals[beat]
        normal[beat] = False
    return intervals, normal
