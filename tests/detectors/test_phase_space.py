"""The portrait and its box-counting dimension, on shapes of known dimension and on patients."""

import math

import numpy as np
import pytest

from detectors import analyses
from detectors.analyses.phase_space import PhaseSpace
from monitor.engine import Engine
from sources.events import Quality, Samples, StreamInfo, Tick
from tests.support import DATA, needs_data


def test_a_line_a_sierpinski_triangle_and_a_square():
    x, y = (axis.ravel() for axis in np.indices((256, 256)))
    assert analyses.box_dimension(x, 3 - x).dimension == pytest.approx(1)
    assert analyses.box_dimension(x, y).dimension == pytest.approx(2)
    triangle = analyses.box_dimension(x[x & y == 0], y[x & y == 0])
    assert triangle.counts == tuple(3**level for level in range(8))
    assert triangle[:2] == pytest.approx((math.log2(3), 1))


def test_the_slope_and_r_squared_are_those_of_a_regression():
    boxes = analyses.box_dimension(*np.random.default_rng(1).standard_normal((2, 500)))
    levels, logs = np.arange(8) * math.log(2), np.log(boxes.counts)
    assert boxes.dimension == pytest.approx(np.polyfit(levels, logs, 1)[0])
    assert boxes.r_squared == pytest.approx(np.corrcoef(levels, logs)[0, 1] ** 2)


def test_the_derivative_is_exact_for_a_cubic():
    t = np.arange(20) / 10
    v, slope = analyses.phase_portrait(t**3 - t, rate_hz=10)
    assert v == pytest.approx((t**3 - t)[:-3])
    assert slope == pytest.approx((3 * t**2 - 1)[:-3])


def test_a_long_signal_with_holes_is_counted_as_if_in_one_piece():
    signal = np.random.default_rng(1).standard_normal(600_000).cumsum()
    signal[1000:300_000] = np.nan
    whole = analyses.box_dimension(*analyses.phase_portrait(signal))
    assert analyses.portrait_dimension(signal).counts == whole.counts
    assert analyses.portrait_dimension(1000 * signal + 5).counts == whole.counts


@pytest.mark.parametrize("signal", [[], [1, 2], [0.0] * 99, [0.1] * 99, [math.nan] * 99])
def test_no_signal_has_no_dimension(signal):
    assert math.isnan(analyses.portrait_dimension(signal).dimension)


@needs_data
def test_a_record_of_the_paper_matches_an_independent_implementation():
    import wfdb

    signals = wfdb.rdsamp(str(DATA / "qtdb/sele0121"), sampto=200_000)[0].T
    found = [analyses.portrait_dimension(signal).dimension for signal in signals]
    assert found == pytest.approx([1.759, 1.702], abs=0.001)


def play(signal, kind="ecg", rate_hz=1000):
    engine = Engine([(PhaseSpace, {})])
    events = [StreamInfo(0, kind, rate_hz=rate_hz), Samples.of(0, rate_hz, signal)]
    events += [Tick(half / 2) for half in range(1, 2 * len(signal) // rate_hz + 1)]
    return engine, [output for event in events for output in engine.process(event)]


SIGNAL = np.random.default_rng(1).standard_normal(15_000).cumsum().astype(np.float32)


def test_the_live_reading_is_that_of_the_last_ten_seconds():
    engine, readings = play(SIGNAL)
    values = [(r.t, r.value) for r in readings if r.name == "box_dimension"]
    first, second = (analyses.portrait_dimension(x)[0] for x in (SIGNAL[:10_000], SIGNAL[5000:]))
    assert values == [(0.5, None), (10, first), (15, second)]
    view = engine.detectors[0].view()
    assert view.dimension == second
    assert 1000 < len(view.x) == len(view.y) <= 2000
    assert (view.x.min(), view.x.max(), view.y.min(), view.y.max()) == (0, 1, 0, 1)


def test_poor_signal_blanks_the_reading_and_the_view():
    engine, _ = play(SIGNAL)
    assert {(r.value, r.note) for r in engine.process(Quality(15.2, "noise"))} == {
        (None, "poor signal")
    }
    assert engine.detectors[0].view() is None


def test_it_does_not_apply_to_tissue():
    assert play(SIGNAL, "tissue")[1] == []
