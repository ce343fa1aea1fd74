"""What the detectors of dynamics cost: python -m tests.benchmarks.bench_indicators"""

import gc
import time

import numpy as np

from monitor.engine import Engine
from sources.events import TICK_S, Beat, StreamInfo, Tick
from tests.benchmarks.bench_transition import transition_chain


def one_lead(beats=110_000):
    noise = np.random.default_rng(0).normal(0, 0.02, beats)
    intervals = 0.8 + 0.03 * np.sin(np.arange(beats) / 40) + noise
    times = intervals.cumsum().tolist()
    return [StreamInfo(0.0), *map(Beat, times, intervals.tolist())]


def tissue(sites=400, seconds=60):
    rng = np.random.default_rng(0)
    events = [Tick(n * TICK_S) for n in range(1, round(seconds / TICK_S))]
    for site in range(sites):
        intervals = rng.normal(0.2, 0.01, 5 * seconds)
        pairs = zip(intervals.cumsum().tolist(), intervals.tolist(), strict=True)
        events += [Beat(t, interval, site, apd=0.7 * interval) for t, interval in pairs]
    return [StreamInfo(0.0, kind="tissue", sites=sites), *sorted(events, key=lambda e: e.t)]


def costs_us(chain, events):
    """The time that each event after the first takes, engine included."""
    engine, costs = Engine(chain), []
    engine.process(events[0])
    gc.freeze()
    for event in events[1:]:
        start = time.perf_counter()
        engine.process(event)
        costs.append(time.perf_counter() - start)
    return 1e6 * np.array(costs)


def main():
    chain, events = transition_chain({}), one_lead()
    for link in chain[:-2]:
        print(f"{link[0].name}: {costs_us([link], events).mean():.1f} µs a beat")
    costs = costs_us(chain, events)
    print(f"all, with transition and early_warning: {costs.mean():.1f} µs a beat", end=", ")
    print(f"99.9th percentile {np.percentile(costs, 99.9):.0f} µs, most {costs.max():.0f} µs")
    events = tissue()
    total_s = costs_us(chain, events).sum() / 1e6
    print(f"400 sites at 5 beats a second: {total_s / events[-1].t:.1%} of a core")


if __name__ == "__main__":
    main()
