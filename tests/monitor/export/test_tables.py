"""CSV and Kubios text, read back with pandas, numpy and our own reader of tables."""

import math
import re

import numpy as np
import pandas as pd
import pytest

from detectors.outputs import Alert, Reading
from monitor.export.write import export_stretch
from sources.events import Beat, Gap, Mark, StreamInfo, Therapy
from sources.registry import open_source
from tests.monitor.export.runs import beat_run


def table(path):
    frame = pd.read_csv(path)
    return frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


def test_tables_hold_the_stretch_and_what_was_in_force(tmp_path):
    items = [
        StreamInfo(0.0, "tissue", sites=2),
        Reading(1.0, "regime", 1, "alternans"),
        Reading(1.0, "rate", 60.0),
        Alert(1.0, "vt", "raised", "high", "over by then", "rhythm"),
        Alert(1.5, "transition", "raised", "medium", "a, b", "own", "steady", "alternans"),
        Alert(1.8, "vt", "cleared", "high", "", "rhythm"),
        Beat(1.9),
        Beat(2.25, 0.5, site=1, apd=0.2),
        Beat(2.0, 0.1),
        Reading(2.5, "skew", -0.5),
        Reading(2.6, "skew", -math.inf, "flat"),
        Therapy(2.7, "shock"),
        Gap(2.8, "lost"),
        Beat(3.0, 1.0),
        Alert(3.0, "transition", "cleared", "medium", "", "own"),
        Beat(2.9, site=1, detected_at=3.2),
        Mark(2.1, "typed late"),
    ]
    paths = export_stretch(items, "sheet", 2, 3, tmp_path / "out")
    assert [p.name for p in paths] == [
        f"out-{each}.csv" for each in ("beats", "readings", "alerts", "events")
    ]
    assert list(map(table, paths)) == [
        [
            [2, 0.1, "unknown", 0, None],
            [2.25, 0.5, "unknown", 1, 0.2],
            [2.9, None, "unknown", 1, None],
        ],
        [[1, "regime", 1, "alternans"], [2.5, "skew", -0.5, None], [2.6, "skew", None, "flat"]],
        [[1.5, "transition", "raised", "medium", "a, b", "own", "steady", "alternans"]],
        [
            [2.1, "mark", "typed late"],
            [2.7, "therapy", "therapy shock: strength 1"],
            [2.8, "gap", "lost"],
        ],
    ]


@pytest.mark.parametrize(
    "text", ["=1+1", "+A1", "-A1", "@A1", " =A1", "\t=A1", "x\r\n=A1", "x;=A1", 'x;"=A1', 'x",=A1']
)
def test_no_cell_is_a_formula(tmp_path, text):
    texts = [
        Mark(1.0, text),
        Gap(1.0, text),
        Reading(1.0, text, 1.0, text),
        Alert(1.0, text, "raised", "low", text, text, text, text),
    ]
    paths = export_stretch([*beat_run(0, 2), *texts], text, output=tmp_path / "out.csv")
    cells = [cell for path in paths for row in table(path) for cell in row if isinstance(cell, str)]
    assert sum(cell.endswith(text[-2:]) for cell in cells) == 9
    # As a spreadsheet that expects semicolons splits them.
    cells += [cell for path in paths for cell in re.split("[;\n]", path.read_text())]
    assert [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))] == []


def test_intervals_span_no_gap_and_open_again(tmp_path):
    ends_s = np.cumsum(0.8 + 0.05 * np.sin(np.arange(60)))
    labels = ["normal", "normal", "ventricular", "other"] * 15
    beats = [
        Beat(t, None if n == 33 else t - ends_s[n - 1], label=labels[n])
        for n, t in enumerate(ends_s.tolist())
        if n and not 30 <= n < 33
    ]
    beats = [Beat(b.t, b.interval and float(b.interval), label=b.label) for b in beats]
    export_stretch([StreamInfo(0.0), *beats], "strap", 2.0, output=tmp_path / "out")
    kept = np.r_[3:30, 34:60]
    expected = np.column_stack([ends_s[kept] - 2, ends_s[kept] - ends_s[kept - 1]])
    np.testing.assert_allclose(np.loadtxt(tmp_path / "out.txt"), expected, atol=1e-6)

    def played(name):
        return [e for e in open_source(str(tmp_path / name)).events() if type(e) is Beat]

    again = [(b.t + ends_s[2] - 2, b.interval) for b in played("out.txt") if b.interval]
    np.testing.assert_allclose(again, expected, atol=1e-4)
    assert [(b.label, round(b.interval, 6)) for b in played("out-beats.csv") if b.interval] == [
        (b.label, round(b.interval, 6)) for b in beats[1:] if b.interval
    ]
