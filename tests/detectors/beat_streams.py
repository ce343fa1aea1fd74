"""Made-up streams for the tests of the indicators, `af` and `transition`."""

import numpy as np

from detectors import Alert
from monitor.engine import Engine
from sources.events import TICK_S, Beat, StreamInfo, Tick


def lead_events(intervals, start_s=0.0, **fields):
    intervals = np.asarray(intervals, dtype=float)
    pairs = zip((start_s + intervals.cumsum()).tolist(), intervals.tolist(), strict=True)
    return [Beat(t, interval, **fields) for t, interval in pairs]


def ticks(start_s, end_s):
    return [Tick(n * TICK_S) for n in range(int(start_s / TICK_S) + 1, int(end_s / TICK_S) + 1)]


def tissue_events(sites, end_s):
    """A stream from each site's intervals. An APD is 0.7 of its interval."""
    events = [
        Beat(beat.t, beat.interval, site, 0.7 * beat.interval)
        for site, intervals in enumerate(sites)
        for beat in lead_events(intervals)
        if beat.t <= end_s
    ]
    info = StreamInfo(0.0, kind="tissue", sites=len(sites))
    return [info, *sorted(events + ticks(0, end_s), key=lambda event: event.t)]


def outputs_of(chain, events):
    engine = Engine(chain)
    outputs = [output for event in events for output in engine.process(event)]
    assert not alerts_of(outputs, "detector_failed")
    return outputs


def alerts_of(outputs, kind):
    return [output for output in outputs if type(output) is Alert and output.kind == kind]


def sinus(count, seed=0, mean_s=0.8):
    """Breathing, a slow wave and a little noise."""
    beat, noise = np.arange(count), np.random.default_rng(seed).normal(size=count)
    return mean_s * (1 + 0.025 * np.sin(1.4 * beat) + 0.03 * np.sin(0.11 * beat) + 0.012 * noise)


def fibrillation(count, seed=0, mean_s=0.65):
    """A refractory period and a random wait, as the AV node gives in AF."""
    return mean_s * (0.55 + np.random.default_rng(seed).gamma(4, 0.45 / 4, count))


def bigeminy(count, seed=0):
    """An early beat and a pause in turn."""
    return sinus(count, seed) * np.resize([0.72, 1.28], count)
