"""How `sense` merges samples, ticks, gaps and other events."""

import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sources.base import SourceError
from sources.events import Annotation, Beat, Gap, Lead, Note, Quality, Samples, StreamInfo, Tick
from sources.sensing import sense
from tests.sensing_support import RATE_HZ, only, patient, sensed, watch

ECG = StreamInfo(0.0, "ecg", rate_hz=RATE_HZ)


def chunks(signal, cuts, start_s=0.0, rate_hz=RATE_HZ):
    edges = [0, *sorted(cuts), len(signal)]
    return [Samples.of(start_s + a / rate_hz, rate_hz, signal[a:b]) for a, b in pairwise(edges)]


def derived(events):
    return [event for event in events if not isinstance(event, Samples)]


def troubled_signal():
    signal = np.concatenate((patient(12, pvc_share=0.2)[0], patient(8, rhythm="vf")[0]))
    signal[1000:1003] = signal[1500:1750] = np.nan
    signal[2200:2900] += np.random.default_rng(0).normal(0, 2, 700)
    return signal


@given(st.lists(st.integers(0, 5000), max_size=40), st.sampled_from([0.0, 0.1, 7.3]))
def test_chunking_changes_no_event_reading_or_alert(cuts, start_s):
    def run(cuts):
        opening = [StreamInfo(start_s, "ecg", rate_hz=RATE_HZ), Annotation(start_s + 4, "N")]
        events = list(sense([*opening, *chunks(troubled_signal(), cuts, start_s)]))
        return derived(events), watch(events)

    events, outputs = run(cuts)
    assert (events, outputs) == run([])
    assert {type(event) for event in events} >= {Beat, Tick, Gap, Quality, Annotation}
    assert [e.known_at for e in events] == sorted(e.known_at for e in events)


def test_one_sample_at_a_time_is_the_same_as_one_huge_chunk():
    signal = np.tile(troubled_signal(), 8)
    single = sense([ECG, *chunks(signal, range(1, len(signal)))])
    assert derived(single) == derived(sensed(signal))


def test_nothing_depends_on_later_samples():
    signal = troubled_signal()
    early = derived(sensed(signal[:2500]))
    assert early == [event for event in derived(sensed(signal)) if event.known_at <= 10]


def test_time_comes_from_the_count_of_samples_not_from_their_stamps():
    signal = patient()[0]
    exact = chunks(signal, range(125, len(signal), 125))
    jittered = [Samples(c.t + 0.0015 * (i % 2), c.rate_hz, c.data) for i, c in enumerate(exact)]
    assert derived(sense([ECG, *jittered])) == derived(sense([ECG, *exact]))


def test_every_half_second_has_a_tick():
    assert [tick.t for tick in only(Tick, sensed(np.zeros(3 * 192), 192))] == [
        0.5,
        1,
        1.5,
        2,
        2.5,
        3,
    ]


@given(st.integers(1000, 3000), st.integers(1, 800), st.sampled_from([np.nan, np.inf]))
def test_invalid_samples_are_a_gap_that_no_interval_spans(first, count, value):
    signal, truth, _ = patient()
    signal[first : first + count] = value
    events = sensed(signal)
    start_s, end_s = first / RATE_HZ, (first + count - 1) / RATE_HZ
    assert [gap.t for gap in only(Gap, events)] == [start_s]
    beats = only(Beat, events)
    assert not [b for b in beats if b.interval and b.t > start_s and b.t - b.interval < end_s]
    assert sum(b.t > 17 for b in beats) == np.sum((truth > 17) & (truth < 29.75))


@pytest.mark.parametrize("given_gap", [[], [Gap(10.0, "the counter jumped")]])
@pytest.mark.parametrize("resume_s", [10.2, 20.0])
def test_a_jump_in_time_is_one_gap_and_beats_keep_their_times(given_gap, resume_s):
    signal, truth, _ = patient()
    later = Samples.of(resume_s, RATE_HZ, signal[round(resume_s * RATE_HZ) :])
    events = list(sense([ECG, Samples.of(0, RATE_HZ, signal[:2500]), *given_gap, later]))
    assert [gap.t for gap in only(Gap, events)] == [10.0]
    after = [beat for beat in only(Beat, events) if beat.t > resume_s]
    assert after[0].interval is None
    expected = truth[(truth > resume_s) & (truth < 29.75)]
    assert [beat.t for beat in after] == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("first", [2498, 2499, 2500, 2501])
@pytest.mark.parametrize(("approach", "is_clipped"), [(1, True), (250, False)])
def test_a_level_is_a_rail_only_if_it_is_hit_at_speed(first, approach, is_clipped):
    signal = patient()[0]  # One of the quality meter's blocks starts at sample 2500.
    signal[first - approach : first] = np.linspace(0, 5, approach, endpoint=False)
    signal[first : first + 200] = 5
    assert ("clipped" in [quality.state for quality in only(Quality, sensed(signal))]) == is_clipped


def test_a_change_of_rate_starts_the_finder_again():
    fast, truth, _ = patient(rate_hz=500)
    stream = [ECG, Samples.of(0, RATE_HZ, patient()[0][:2500]), Samples.of(10, 500, fast[5000:])]
    times = [beat.t for beat in only(Beat, sense(stream)) if beat.t > 11]
    assert times == pytest.approx(truth[(truth > 11) & (truth < 29.75)], abs=0.005)


def test_other_events_wait_for_the_samples_to_reach_them():
    early, late = Note(0.7, "early"), Note(9.0, "after the end")
    events = derived(sensed(np.zeros(RATE_HZ), others=[late, early]))
    assert events[1:] == [Tick(0.5), early, Tick(1.0), late]


def test_an_event_that_is_due_passes_before_more_input_is_asked_for():
    stream = iter([ECG, Samples.of(0, RATE_HZ, np.zeros(50)), Lead(0.2, False), Note(0.2, "next")])
    next(event for event in sense(stream) if isinstance(event, Lead))
    assert list(stream) == [Note(0.2, "next")]


def test_given_beats_lose_an_interval_that_spans_a_gap():
    signal = np.ones(1000)
    signal[400] = np.nan
    beats = [Beat(1.0, 0.9), Beat(2.0, 1.0), Beat(3.0, 1.0)]
    events = sense([ECG, *beats, Samples.of(0, RATE_HZ, signal)], find_beats=False)
    assert [beat.interval for beat in only(Beat, events)] == [0.9, None, 1.0]


def test_a_second_stream_info_starts_afresh():
    stream = [ECG, Samples.of(0, RATE_HZ, patient()[0])]
    assert list(sense(stream * 2)) == list(sense(stream)) * 2


def test_a_tissue_is_ticked_without_importing_numba():
    script = """
import sys
from sources.events import *
from sources.sensing import sense
stream = [StreamInfo(0.0, "tissue", rate_hz=100), Samples.of(0, 100, [0] * 300)]
print(*(type(e).__name__ for e in sense(stream, find_beats=False)), "numba" in sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.split() == ["StreamInfo", "Samples", *["Tick"] * 6, "False"]


def test_an_unknown_method_and_too_slow_a_rate_are_refused():
    with pytest.raises(SourceError, match="unknown sensing method 'fast'; use qrs or icd"):
        sense([], "fast")
    with pytest.raises(SourceError, match="at 1 Hz; an ECG needs"):
        sensed(np.zeros(100), rate_hz=1)
