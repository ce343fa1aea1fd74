"""A story that ends in VF, and recordings of it."""

import functools
import tempfile

from detectors import Alert, Reading
from monitor.plan import plan_stream
from monitor.review.stored import header_of
from monitor.session.recording import Recording
from sources import Samples, StreamInfo
from sources.streams import SampleQueue

VF_S, END_S = 200, 230
STORY = f"""
duration_s = {END_S}
[source]
kind = "synthetic"
rate_hz = 125
[[timeline]]
at_s = 30
set = {{ heart_rate_bpm = 34 }}
[[timeline]]
at_s = 110
set = {{ heart_rate_bpm = 72 }}
[[timeline]]
at_s = {VF_S}
set = {{ rhythm = "vf" }}
"""


@functools.cache
def story():
    """Its items as a monitor gets them, with samples cut at each event; and its detectors."""
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
        file.write(STORY)
        file.flush()
        plan = plan_stream(file.name)
        items, samples = [], SampleQueue()
        for item in plan.items(plan.open(), plan.chain()):
            if isinstance(item, Samples):
                samples.push(item)
            else:
                items += [*samples.pop_until(getattr(item, "known_at", 0)), item]
        return items, plan.chain()


def write_recording(path, items, chain=(), *, finish=True, every=40):
    """A message and a chunk for about `every` items."""
    with path.open("wb") as file, tempfile.TemporaryFile() as a, tempfile.TemporaryFile() as b:
        recording = Recording(file, a, b)
        recording.add_track(header_of("bed", items[0], chain))
        batch, now = [], 0.0
        for item in items:
            if hasattr(item, "known_at") and len(batch) >= every:
                recording.tracks["bed"].add(batch, now)
                recording.flush()
                batch = []
            if isinstance(item, StreamInfo):
                now = item.t
            elif not isinstance(item, Samples):
                now = max(now, getattr(item, "known_at", 0))
            batch.append(item)
        recording.tracks["bed"].add(batch, now)
        recording.finish() if finish else recording.flush()
    return path


def results(items):
    return [item for item in items if isinstance(item, Reading | Alert)]


def in_force(items, t=float("inf")):
    """The value of each reading, and the kinds of the active alerts."""
    known = [item for item in results(items) if item.t <= t]
    states = {item.kind: item.state for item in known if isinstance(item, Alert)}
    values = {item.name: item.value for item in known if isinstance(item, Reading)}
    values = {name: value for name, value in values.items() if value is not None}
    return values, {kind for kind, state in states.items() if state == "raised"}
