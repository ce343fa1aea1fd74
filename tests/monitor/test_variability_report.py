"""Heart-rate variability in the JSON, the summary and the page."""

import pytest

from monitor.collector.observation import Observation
from monitor.plan import DetectorPlan
from monitor.report.analysis import analyse
from monitor.report.page import as_html
from monitor.report.summary import as_json, as_text
from sources.events import Beat, StreamInfo
from tests.detectors.sine_intervals import sine_intervals
from tests.monitor.test_analyze import Page

KEYS = (
    *("sdnn_ms", "rmssd_ms", "pnn50", "lf_ms2", "hf_ms2", "lf_hf"),
    *("sd1_ms", "sd2_ms", "dfa_alpha1"),
)


def analysis_of(intervals, ventricular=(), **info):
    beats, t = [Beat(0.0, label="normal")], 0.0
    for index, interval in enumerate(intervals):
        label = "ventricular" if index in ventricular else "normal"
        beats.append(Beat(t := t + interval, interval, label=label))
    return analyse("rr", Observation.of([StreamInfo(0, **info), *beats]), DetectorPlan().chain())


def test_the_values_and_the_intervals_left_out_are_shown_everywhere():
    intervals = sine_intervals(1.0, [(40, 0.1), (20, 0.25)], 120)[:120]
    analysis = analysis_of(intervals, ventricular=[50])
    values, page = as_json(analysis), Page(as_html(analysis))
    assert (values["lf_ms2"], values["hf_ms2"]) == pytest.approx((800, 200), rel=0.03)
    assert values["sdnn_ms"] == pytest.approx(1000**0.5, rel=0.02)
    assert (values["nn_intervals"], values["nn_left_out"]) == (118, 2)
    assert not values["notes"].keys() & set(KEYS)
    assert [title.split()[0] for title in page.charts["variability"]] == ["Poincaré", "Spectrum,"]
    for words in (as_text(analysis), page.words["variability"]):
        assert "118 normal-to-normal, 2 left out" in words
        assert f"{values['rmssd_ms']:.1f} ms" in words


@pytest.mark.parametrize(
    ("intervals", "info", "unknown", "reason"),
    [
        ([0.8] * 3, {}, KEYS, "needs"),
        ([0.8, 0.82] * 10, {}, ("lf_ms2", "hf_ms2", "lf_hf", "dfa_alpha1"), "needs"),
        ([1.1] * 120, {}, ("lf_hf", "dfa_alpha1"), "needs intervals that vary"),
        ([0.8, 0.82] * 10, {"kind": "tissue"}, KEYS, "not to tissue"),
    ],
)
def test_what_is_unknown_is_null_with_a_reason(intervals, info, unknown, reason):
    analysis = analysis_of(intervals, **info)
    values, words = as_json(analysis), Page(as_html(analysis)).words["variability"]
    assert tuple(key for key in KEYS if values[key] is None) == unknown
    for key in unknown:
        assert reason in values["notes"][key]
        assert values["notes"][key] in words


def test_a_jump_between_beats_that_a_file_calls_normal_counts_only_if_it_has_other_labels():
    intervals = [0.8] * 20 + [1.6] + [0.8] * 20
    assert as_json(analysis_of(intervals))["rmssd_ms"] == 0
    # Two steps of 800 ms, among the 37 pairs that the ventricular beat leaves.
    labelled = as_json(analysis_of(intervals, ventricular=[5]))
    assert labelled["rmssd_ms"] == pytest.approx(800 * (2 / 37) ** 0.5)
