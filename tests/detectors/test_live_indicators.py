"""The live indicators equal the array functions on their windows, and admit what is unknown."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from detectors.indicators.benford import Benford, benford_fit
from detectors.indicators.entropy import Entropy, marker_walk, memory_weight, scaling_exponent
from detectors.indicators.lyapunov import Lyapunov, spatial_lyapunov
from detectors.indicators.skewness import Skewness, interval_moments
from sources.events import Beat, StreamInfo
from tests.detectors.beat_streams import lead_events, outputs_of, sinus, ticks, tissue_events

INDICATORS = [Skewness, Benford, Lyapunov, Entropy]
seeds = st.integers(0, 2**32 - 1)


def latest(kind, events, **chosen):
    return {reading.name: reading for reading in outputs_of([(kind, chosen)], events)}


def values(kind, events, **chosen):
    return [reading.value for reading in latest(kind, events, **chosen).values()]


@given(seeds, st.integers(64, 160), st.integers(10, 50), st.integers(8, 9))
def test_one_lead_reads_as_its_last_window_does(seed, window, readings, every):
    intervals = sinus(readings * every, seed)
    events, recent = lead_events(intervals), intervals[-window:]
    chosen = {"window": window, "every": every}
    assert values(Skewness, events, **chosen) == approx(interval_moments(recent)[2:])
    fit = benford_fit(recent)
    assert values(Benford, events, **chosen) == approx([fit.ks, fit.chi2, fit.digit_skewness])
    delta = scaling_exponent(marker_walk(recent), Entropy(window=window).lags)
    assert values(Entropy, events, **chosen) == approx([delta, memory_weight(recent)])


@given(seeds, st.integers(40, 90), st.integers(1, 70))
def test_the_incremental_exponent_equals_one_computed_afresh(seed, window, every):
    intervals = sinus(every * (200 // every), seed)
    vectors = np.lib.stride_tricks.sliding_window_view(intervals[-window:], 4)
    distances = np.linalg.norm(vectors[:, None] - vectors[None], axis=2)
    reach, means, pairs = window - window // 2 - 4, [], 0
    for i in range(reach, window - 4):
        near = np.array([j for j in range(i - reach, i - 4) if distances[i, j] < 0.05], dtype=int)
        if len(near):
            means.append(np.log(distances[i + 1, near + 1] / distances[i, near]).mean())
            pairs += len(near)
    read = values(Lyapunov, lead_events(intervals), window=window, every=every, min_pairs=1)
    assert read == approx([np.mean(means), pairs])


@settings(max_examples=8)
@given(seeds)
def test_tissue_reads_as_the_windows_of_its_live_sites_do(seed):
    rng = np.random.default_rng(seed)
    sites = [rng.normal(mean_s, 0.01, 200) for mean_s in (0.19, 0.2, 0.21, 0.22)]
    fallen_silent = rng.normal(0.2, 0.05, 70).clip(0.05)
    events = tissue_events([*sites, fallen_silent], end_s=30)
    seen = [site[site.cumsum() <= 30] for site in sites]
    assert values(Skewness, events) == approx(interval_moments([s[-32:] for s in seen])[2:])
    assert values(Benford, events)[0] == approx(benford_fit([s[-32:] for s in seen]).ks)
    assert values(Lyapunov, events) == approx(spatial_lyapunov([0.7 * s[-48:] for s in seen]))
    lags = Entropy(events[0]).lags
    deltas = [scaling_exponent(marker_walk(s[-96:], 0.005), lags) for s in seen]
    assert values(Entropy, events)[0] == approx(np.mean(deltas))


def test_the_exponent_says_which_form_it_has():
    assert latest(Lyapunov, lead_events(sinus(200)))["lyapunov"].note == "temporal"
    tissue = tissue_events([sinus(100, seed, 0.2) for seed in range(4)], end_s=15)
    assert latest(Lyapunov, tissue)["lyapunov"].note == "spatial-temporal"


def test_no_delay_vector_spans_a_gap():
    events = lead_events(sinus(400))
    broken = [Beat(beat.t) if n % 5 == 0 else beat for n, beat in enumerate(events)]
    assert values(Lyapunov, broken) == [None, 0]


@pytest.mark.parametrize("kind", INDICATORS)
def test_readings_warm_up_go_stale_and_come_back(kind):
    before = lead_events(sinus(160))
    silence = ticks(before[-1].t, before[-1].t + 20)
    after = lead_events(sinus(16), silence[-1].t)
    for reading in latest(kind, before[:16]).values():
        assert reading.value is None and reading.note.startswith("warming up 16/")
    assert None not in values(kind, before)
    stale = [r for r in outputs_of([(kind, {})], before + silence) if r.t > before[-1].t]
    assert [(r.value, r.note) for r in stale] == [(None, "stale")] * len(kind.reading_names)
    assert None not in values(kind, before + silence + after)


@pytest.mark.parametrize("kind", INDICATORS)
def test_windows_start_again_after_a_long_silence(kind):
    events = lead_events(sinus(160)) + lead_events(sinus(16), start_s=3600)
    assert all(r.note.startswith("warming up 16/") for r in latest(kind, events).values())


@pytest.mark.parametrize("kind", INDICATORS)
def test_a_paced_rhythm_is_undefined_with_a_reason(kind):
    reading = latest(kind, lead_events([0.8] * 400))[kind.reading_names[0]]
    assert reading.value is None and reading.note and "warming" not in reading.note


def test_benford_shows_its_digits_only_while_they_are_known():
    detector, intervals = Benford(), sinus(64)
    assert detector.view() is None
    for beat in lead_events(intervals):
        detector.update(beat)
    snapshot = detector.view()
    for tick in ticks(beat.t, beat.t + 10):
        detector.update(tick)
    assert detector.view() is None
    assert snapshot.shares == approx(benford_fit(intervals).shares)
    assert math.fsum(snapshot.shares) == approx(1)


def test_benford_heeds_the_clock_of_the_stream():
    events = [StreamInfo(0.0, resolution_s=0.01), *lead_events([0.8, 0.81, 0.83, 0.85] * 16)]
    assert latest(Benford, events)["benford_ks"].note == "clock too coarse"


def test_a_beat_from_a_site_that_the_stream_lacks_is_ignored():
    events = lead_events(sinus(64))
    assert values(Skewness, [Beat(0.1, 5.0, site=7), *events]) == values(Skewness, events)
