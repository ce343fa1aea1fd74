import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from detectors import Alert, Detector, Reading
from monitor import watch
from monitor.engine import Engine
from sources import Source
from sources.events import Annotation, Beat, Connection, Gap, Samples, StreamInfo, Tick


class Counter(Detector):
    def start(self):
        self.count = 0

    def on_beat(self, beat):
        self.count += 1
        self.report("count", self.count)
        self.alert("many", self.count >= 2, "two beats")


class Doubler(Detector):
    def on_reading(self, reading):
        self.report("double", 2 * reading.value)


class Fragile(Detector):
    def on_beat(self, beat):
        self.report("inverse", 1 / (2 - beat.t))
        self.alert("fragile", True)


class Summer(Detector):
    def on_samples(self, samples):
        self.report("sum", samples.values.sum())


def run(kinds, events):
    engine = Engine([(kind, {}) for kind in kinds])
    return [output for event in [StreamInfo(0), *events] for output in engine.process(event)]


def changes(outputs):
    return [(o.t, o.kind, o.state) for o in outputs if isinstance(o, Alert)]


def test_a_detector_hears_the_readings_before_it_and_not_its_own():
    assert run([Counter, Doubler], [Beat(1)]) == [Reading(1, "count", 1), Reading(1, "double", 2)]
    assert run([Doubler, Counter], [Beat(1)]) == [Reading(1, "count", 1)]


def test_outputs_carry_the_time_of_detection():
    assert run([Counter], [Beat(1, detected_at=1.2), Annotation(2, "N")])[0].t == 1.2


def test_a_failure_names_its_line_and_spares_the_other_detectors():
    outputs = run([Fragile, Counter], [Beat(1), Beat(2), Beat(3)])
    (failed,) = [o for o in outputs if isinstance(o, Alert) and o.kind == "detector_failed"]
    line = Fragile.on_beat.__code__.co_firstlineno + 1
    assert f"test_engine.py, line {line}: ZeroDivisionError" in failed.reason
    assert (2, "fragile", "cleared") in changes(outputs)
    assert Reading(2, "inverse", None, "its detector failed") in outputs
    assert outputs[-1] == Reading(3, "count", 3)


@given(st.sets(st.integers(1, 199), max_size=20))
def test_samples_arrive_in_the_same_blocks_however_they_were_chunked(cuts):
    values, edges = np.arange(200.0), [0, *sorted(cuts), 200]
    events = []
    for start, stop in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        events.append(Samples.of(start / 100, 100, values[start:stop]))
        events += [Tick(index / 100) for index in (50, 100, 150, 200) if start < index <= stop]
    assert [o.value for o in run([Summer], events)] == list(values.reshape(4, 50).sum(axis=1))


def test_a_lost_source_blanks_the_values():
    outputs = run([Counter], [Beat(1), Connection(1, False, "gone"), Connection(1, True)])
    assert changes(outputs) == [(1, "source_lost", "raised"), (1, "source_lost", "cleared")]
    assert Reading(1, "count", None, "source lost") in outputs


def test_lost_messages_raise_an_alert_that_clears_ten_seconds_later():
    outputs = run([], [Gap(1, "3 messages lost", 3), Tick(10.5), Tick(11)])
    assert changes(outputs) == [(1, "data_lost", "raised"), (11, "data_lost", "cleared")]


def test_a_restart_clears_alerts_and_starts_the_detectors_afresh():
    outputs = run([Counter], [Beat(1), Beat(2), StreamInfo(0), Beat(0.5)])
    assert changes(outputs) == [(2, "many", "raised"), (2, "many", "cleared")]
    assert outputs[-1] == Reading(0.5, "count", 1)


def test_watch_takes_a_source_and_a_detector_of_ones_own():
    class Three(Source):
        def events(self, start_s=0.0):
            return iter([StreamInfo(0), Beat(1), Beat(2, 1.0), Beat(3, 1.0)])

    class Scaled(Detector):
        factor: float = 1.0

        def on_beat(self, beat):
            self.report("scaled", self.factor * beat.t)

    items = watch(Three(), detectors=[Scaled], settings={"scaled.factor": 10}, duration_s=2.5)
    assert [item.value for item in items if getattr(item, "name", "") == "scaled"] == [10, 20]
