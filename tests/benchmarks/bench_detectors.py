"""What the default detectors cost: CPU time, the slowest events, and memory.

python -m tests.benchmarks.bench_detectors [ecg] [ward] [memory] [beats] [tissue]

Each call's time is its least over a few runs, so other work on the machine counts little.
"""

import gc
import sys
import time
import tracemalloc
from collections import defaultdict

import numpy as np
from msgspec import msgpack, structs

from detectors.base import HOOKS, Detector
from detectors.registry import DEFAULT, find_detectors
from monitor.engine import Engine
from sources.events import TICK_S, Annotation, Beat, StreamInfo, Tick
from sources.registry import open_source
from sources.streams import stop_at
from tests.support import DATA

CHAIN = [(find_detectors(name)[0], {}) for name in DEFAULT]
RUNS = 3


def events_of(record, duration_s):
    events = stop_at(open_source(str(record)).events(), duration_s)
    return [event for event in events if type(event) is not Annotation]


def ecgs(duration_s):
    """Real ECG in two leads at 250 Hz, with AF, ectopy, VT and VF."""
    records = sorted([*DATA.glob("vfdb/*.hea"), *DATA.glob("qtdb/*.hea")])
    return [events_of(record, duration_s) for record in records]


def timed(kind, spent):
    """The same detector, whose hooks add the seconds of each call to `spent`."""

    def timing(hook):
        def call(self, event):
            start = time.perf_counter()
            hook(self, event)
            spent.append(time.perf_counter() - start)

        return call

    own = [name for name in HOOKS.values() if getattr(kind, name) is not getattr(Detector, name)]
    hooks = {name: timing(getattr(kind, name)) for name in own}
    return type(kind.__name__, (kind,), {"name": kind.name, **hooks})


def event_costs_s(chain, streams):
    """The time of each event after a stream's first, engine included."""
    costs = []
    for info, *events in streams:
        engine = Engine(chain)
        engine.process(info)
        for event in events:
            start = time.perf_counter()
            engine.process(event)
            costs.append(time.perf_counter() - start)
    return costs


def tail(costs_us):
    return "median {:.0f}, 99% {:.0f}, most {:.0f} µs".format(
        *np.quantile(costs_us, [0.5, 0.99, 1])
    )


def report(title, streams):
    gc.freeze()
    seconds, runs = sum(stream[-1].t for stream in streams), defaultdict(list)
    for _ in range(RUNS):
        spent = {kind: [] for kind, _ in CHAIN}
        event_costs_s([(timed(kind, each), {}) for kind, each in spent.items()], streams)
        for kind, each in spent.items():
            runs[kind.name].append(each)
    costs = 1e6 * np.min([event_costs_s(CHAIN, streams) for _ in range(RUNS)], axis=0)
    print(f"{title}: {costs.sum() / seconds:.0f} µs a second of stream, engine included")
    for name, each in runs.items():
        calls = 1e6 * np.min(each, axis=0)
        print(f"  {name:14}{calls.sum() / seconds:7.1f} µs a second; a call: {tail(calls)}")
    kinds = [type(event) for stream in streams for event in stream[1:]]
    beats, ticks = (np.flatnonzero([each is kind for each in kinds]) for kind in (Beat, Tick))
    print(f"  a beat: {tail(costs[beats])}")
    if len(ticks):
        following = ticks.take(np.searchsorted(ticks, beats), mode="clip")
        print(f"  a tick, with its samples: {tail(costs[ticks])}")
        print(f"  a beat and the next tick: {tail(costs[beats] + costs[following])}")


def ecg():
    report("ECG, one stream at a time", ecgs(600))


def beats():
    report("A day of beats", [events_of(DATA / "nsr2db/nsr001", 86_400)])


def tissue(sites=400, seconds=60):
    rng = np.random.default_rng(0)
    events = [Tick(n * TICK_S) for n in range(1, round(seconds / TICK_S))]
    for site in range(sites):
        intervals = rng.normal(0.2, 0.01, 5 * seconds)
        pairs = zip(intervals.cumsum().tolist(), intervals.tolist(), strict=True)
        events += [Beat(t, interval, site, apd=0.7 * interval) for t, interval in pairs]
    stream = [StreamInfo(0.0, kind="tissue", sites=sites), *sorted(events, key=lambda e: e.t)]
    report(f"{sites} sites at 5 beats a second", [stream])


def turn_costs_s(records, streams):
    engines, costs = [Engine(CHAIN) for _ in range(streams)], []
    for turn in zip(*records, strict=False):
        start = time.process_time()
        for index, engine in enumerate(engines):
            for event in turn[index % len(turn)]:
                engine.process(event)
        costs.append(time.process_time() - start)
    return costs


def ward(streams=500, duration_s=120):
    """Engines that take turns find the caches cold, and their periodic work falls due together."""
    records = []
    for events in ecgs(duration_s):
        ends = [index + 1 for index, event in enumerate(events) if type(event) is Tick]
        records.append([events[a:b] for a, b in zip([0, *ends], ends, strict=False)])
    first_s, *later_s = np.min([turn_costs_s(records, streams) for _ in range(RUNS)], axis=0)
    cost_us = 1e6 * np.mean(later_s) / TICK_S / streams
    print(f"{streams} engines, half a second each in turn: {cost_us:.0f} µs a second of stream")
    print(
        f"  CPU time of the first turn {first_s:.2f} s, of the slowest other {max(later_s):.2f} s"
    )


def later(event, by_s):
    times = {
        key: t + by_s
        for key in ("t", "detected_at")
        if (t := getattr(event, key, None)) is not None
    }
    return structs.replace(event, **times)


def memory():
    events = events_of(DATA / "vfdb/418", 1800)
    events += [later(event, 1800) for event in events[1:]]
    event_costs_s(CHAIN, [events])
    gc.unfreeze()
    gc.collect()
    objects = len(gc.get_objects())
    tracemalloc.start()
    engine = Engine(CHAIN)
    for event in events:
        # A copy, so that the samples that are held count too.
        engine.process(msgpack.decode(msgpack.encode(event), type=type(event)))
    gc.collect()
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    objects = len(gc.get_objects()) - objects
    print(
        f"After an hour an engine holds {size / 1e6:.2f} MB, and {objects} objects that gc tracks"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ecg, ward, memory, beats, tissue)}
    for name in sys.argv[1:] or parts:
        parts[name]()
