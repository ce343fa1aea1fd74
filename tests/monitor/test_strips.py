"""Marks, and the strip around each mark and alert."""

import re

import numpy as np
import pytest

from detectors.outputs import Alert
from monitor.collector.observation import Observation
from monitor.display.svg import Chart, size_around
from monitor.plan import DetectorPlan
from monitor.report import strips
from monitor.report.analysis import analyse
from monitor.report.page import as_html
from monitor.report.summary import as_json, as_text
from sources.events import Beat, Mark, Samples, StreamInfo
from tests.monitor.test_analyze import HOSTILE, Page


def analysis_of(info, *items):
    record = Observation(info, waveform=True)
    for item in items:
        record.add(item)
    return analyse("record", record, DetectorPlan().chain())


def pieces_of(svg):
    """The points of each unbroken piece of a trace, in pixels."""
    scale, path = re.search(r'"trace .*?scale\((.*?)\).*? d="(.*?)"', svg).groups()
    steps = (np.array(re.findall(r"-?\d+", piece), int) for piece in path.split("M")[1:])
    return [float(scale) * each.reshape(-1, 2).cumsum(axis=0) for each in steps]


def test_a_strip_is_true_to_its_squares_and_leaves_a_hole_blank():
    pulse = np.zeros(500)
    pulse[250] = 1500
    analysis = analysis_of(
        StreamInfo(0, "ecg", rate_hz=500, unit="uV"),
        Samples.of(10, 500, pulse),
        Beat(10.5),
        Samples.of(19, 500, np.zeros(500)),
        Mark(20.0, "dizzy"),
    )
    svg = strips.sections(analysis)["Marks"]
    square_s, square_mv = map(float, re.search(r"square is (\S+) s by (\S+) mV", svg).groups())
    across, up = (0.8 + float(gap) for gap in re.findall(r'dasharray="0.8 (.*?)"', svg)[:2])
    first, second = pieces_of(svg)
    peak_x = first[first[:, 1].argmin(), 0]
    mark_x, beat_x = (
        float(re.search(rf'"{style}" d="M(\S+)', svg)[1])
        for style in ("area blue", "dots blue small")
    )
    assert (square_s, across) == (0.2, pytest.approx(up))
    assert np.ptp(first[:, 1]) / up * square_mv == pytest.approx(1.5, rel=0.01)
    assert (mark_x - peak_x) / across * square_s == pytest.approx(9.5, abs=0.01)
    assert (second[0, 0] - first[-1, 0]) / across * square_s == pytest.approx(8, abs=0.04)
    assert beat_x == pytest.approx(peak_x, abs=0.3)


def test_a_thinned_trace_keeps_each_peak_in_its_order():
    values = np.zeros(100_000)
    values[[54_321, 54_322]] = 1, -1
    chart = Chart("spikes", (0, 100_000), (-1, 1), size=size_around((500, 100)))
    chart.trace(np.arange(100_000), values)
    (points,) = pieces_of(chart.svg())
    assert [y for y in points[:, 1] if y != 50] == [0, 100]
    assert len(points) <= 1001


def test_marks_are_in_order_and_their_text_stays_text():
    beats = [Beat(t, 1.0) for t in range(1, 9)]
    analysis = analysis_of(StreamInfo(0), *beats, Mark(500.0), Mark(4.5, HOSTILE))
    page = Page(html := as_html(analysis))
    assert as_json(analysis)["marks"] == [{"t": 4.5, "text": HOSTILE}, {"t": 500, "text": ""}]
    assert not page.tags & {"script", "img"}
    for words in (page.words["marks"], page.words["summary"], as_text(analysis)):
        assert HOSTILE[:-5] in words
    assert "\x1b" not in html + as_text(analysis)
    assert page.charts["marks"] == ["Interval, ms"]
    assert "no intervals here" in page.words["marks"]


def test_a_full_page_leaves_out_the_least_urgent_strips_and_says_so(monkeypatch):
    monkeypatch.setattr(strips, "MAX_STRIPS", 3)
    priorities = ("low", "medium", "low", "high")
    alerts = [Alert(t, f"{each}{t}", "raised", each, "") for t, each in enumerate(priorities)]
    parts = strips.sections(analysis_of(StreamInfo(0), *alerts, Mark(9.0)))
    assert re.findall(r'"tag \w+">(\w+)', "".join(parts.values())) == ["mark", "medium1", "high3"]
    assert "2 of these 4 have no strip" in parts["Alerts"]
    assert re.findall(r"<td>(low\d)", parts["Alerts"]) == ["low0", "low2"]
