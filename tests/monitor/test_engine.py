import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from detectors import Alert, Detector, Reading
from detectors.outputs import Withheld
from monitor import watch
from monitor.engine import Engine
from monitor.plan import DetectorPlan
from sources import Source, open_source
from sources.events import Annotation, Beat, Connection, Gap, Samples, StreamInfo, Therapy, Tick
from sources.streams import stop_at
from tests.support import DATA, needs_data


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


class Once(Detector):
    """Like any reading that is sent only when it changes."""

    def start(self):
        self.report("state", 1, "a note")


LINK_CUT = [Connection(1, False, "gone"), Connection(1, False, "gone"), Connection(1, True), Gap(1)]


def test_after_a_lost_source_only_readings_that_were_not_renewed_are_sent_again():
    outputs = run([Once, Counter], [Beat(1), *LINK_CUT, Beat(3), Beat(4)])
    assert [each for each in outputs if isinstance(each, Reading)][2:] == [
        Reading(1, "state", None, "source lost"),
        Reading(1, "count", None, "source lost"),
        Reading(3, "count", 2),
        Reading(3, "state", 1, "a note"),
        Reading(4, "count", 3),
    ]


def test_a_reading_stays_blank_while_the_source_is_lost_or_once_its_detector_has_failed():
    assert run([Once], [LINK_CUT[0], Tick(2)])[-1] == Reading(0, "state", None, "source lost")
    outputs = run([Fragile], [Beat(1), *LINK_CUT, Beat(2), Beat(3)])
    assert [each.value for each in outputs if isinstance(each, Reading)] == [1, None]


@needs_data
def test_a_cut_link_in_vf_brings_back_no_heart_rate():
    engine, latest, rates = Engine(DetectorPlan().chain()), {}, []
    for event in stop_at(open_source(str(DATA / "cudb/cu01")).events(), 300):
        cut = [replace(each, t=240) for each in LINK_CUT] if event == Tick(240) else []
        for output in (output for each in (event, *cut) for output in engine.process(each)):
            if isinstance(output, Reading):
                latest[output.name] = output
                rates += [output.value] if output.name == "heart_rate" and output.t > 230 else []
    assert not any(rates)
    assert latest["fibrillating"].value == 1
    assert latest["fibrillating"].t > 240


class Shocker(Detector):
    def on_beat(self, beat):
        self.request_therapy("shock")


@pytest.mark.parametrize(
    ("info", "sent", "withheld"),
    [
        (StreamInfo(0, "tissue", sites=4, treatable=True), [Therapy(2, "shock")], []),
        (StreamInfo(0, "tissue", sites=4), [], [Withheld(2, "shock")]),
        (StreamInfo(0, "tissue", sites=4, treatable=True, replayed=True), [], []),
    ],
    ids=["simulated", "measured", "replayed"],
)
def test_therapy_goes_only_to_a_stream_that_accepts_it(info, sent, withheld):
    treated = []
    engine = Engine([(Shocker, {})], treated.append)
    assert engine.process(info) + engine.process(Beat(1)) == withheld
    assert treated == sent


def test_outputs_that_are_set_aside_reach_no_other_detector_and_no_source():
    aside, treated = {0: [], 1: []}, []
    engine = Engine([(Counter, {}), (Shocker, {}), (Doubler, {})], treated.append, aside)
    assert engine.process(StreamInfo(0, treatable=True)) + engine.process(Beat(1)) == []
    assert aside == {0: [Reading(1, "count", 1)], 1: [Therapy(2, "shock")]}
    assert (treated, engine.readings, engine.detectors[0].readings["count"]) == ([], {}, 1)


def test_measured_tissue_has_sites_without_a_waveform_or_a_patients_alarms():
    info = StreamInfo(0, "tissue", sites=4)

    class Electrodes(Source):
        def events(self, start_s=0.0):
            yield info
            for n in range(1, 101):
                yield from (Beat(n / 4, 0.25, site) for site in range(4))
                yield from [Tick(n / 4)] * (n % 2 == 0)

    assert (info.has_sites, info.has_waveform, info.accepts_commands) == (True, False, False)
    items = list(watch(Electrodes(), detectors=[Shocker]))
    assert {type(item) for item in items} == {StreamInfo, Beat, Tick, Reading}
    assert [item for item in items if getattr(item, "name", "") == "heart_rate"][-1].value == 240


def test_the_failure_of_a_detector_that_has_a_length_of_zero_is_reported():
    class Empty(Fragile):
        def __len__(self):
            return 0

    assert changes(run([Empty], [Beat(2)])) == [(2, "detector_failed", "raised")]
