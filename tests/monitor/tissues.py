"""Streams of measured tissue, made from formulas."""

from types import SimpleNamespace

import numpy as np
from msgspec.structs import replace

from monitor.plan import StreamPlan
from monitor.session.recorder import Recorder
from sources.events import TICK_S, Beat, StreamInfo, Tick


def grid(columns, rows):
    return np.array([((x + 0.5) / columns, (y + 0.5) / rows) for y, x in np.ndindex(rows, columns)])


def tissue(times, apds=np.nan, positions=(), delays_s=0.3, **described):
    """`times` has a row for each site, with NaN for a beat that is missed.

    Beats come in bursts before the ticks, and in no order of time.
    """
    places = tuple(map(tuple, np.asarray(positions).tolist()))
    info = StreamInfo(0.0, "tissue", sites=len(times), positions=places, **described)
    apds = np.broadcast_to(apds, times.shape)
    ticks = np.ceil((times + np.reshape(delays_s, (-1, 1))) / TICK_S) * TICK_S
    events = []
    for site in info.used_sites:
        before = None
        for t, apd, tick in np.column_stack([times[site], apds[site], ticks[site]]).tolist():
            if not np.isnan(t):
                apd = None if np.isnan(apd) else apd
                events.append(Beat(t, before and t - before, site, apd, detected_at=tick))
                before = t
    end_s = float(np.nanmax(ticks))
    events += [Tick(TICK_S * count) for count in range(1, round(end_s / TICK_S) + 1)]
    return [replace(info, end_s=end_s), *sorted(events, key=lambda event: event.known_at)]


def paced(lags_s, cycle_s, beats):
    return 0.1 + np.asarray(lags_s)[:, None] + cycle_s * np.arange(beats)


def record(path, **streams):
    recorder = Recorder(path, overwrite=True)
    for name, events in streams.items():
        stream = SimpleNamespace(name=name, chain=(), info=events[0], engine=SimpleNamespace())
        stream.plan = StreamPlan(spec=name)
        for event in events:
            stream.engine.now = max(event.known_at, getattr(stream.engine, "now", 0))
            recorder.emit(stream, [event])
    recorder.close()
    return path
