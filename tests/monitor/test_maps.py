"""The maps of activation, cycle length, APD and alternans, and their place in `analyze`."""

import json

import numpy as np
import pytest
from msgspec.structs import replace

from monitor.collector.observation import Observation
from monitor.display.maps.picture import BLANK, GREY, Scale, map_pixels
from monitor.display.maps.sites import Sites
from monitor.display.maps.values import SiteMap, compute_maps
from monitor.plan import DetectorPlan
from monitor.report.analysis import analyse
from monitor.report.page import as_html
from monitor.report.summary import as_json, as_text
from sources.events import Beat, Frame
from tests.monitor.test_analyze import HOSTILE, Page
from tests.monitor.tissues import grid, paced, tissue

PLACES = grid(8, 8)
X, Y = PLACES.T


def maps_of(events, now_s=None):
    sites, now_s = Sites(events[0]), now_s or events[-1].t
    for event in events:
        if isinstance(event, Beat) and event.known_at <= now_s:
            sites.add(event)
    return compute_maps(sites, now_s)


def analysis_of(events):
    return analyse("heart", Observation.of(events), DetectorPlan().chain())


@pytest.mark.parametrize(
    ("crossing_s", "positions"), [(0.03, ()), (0.15, ()), (0.19, PLACES), (0.5, PLACES)]
)
def test_a_plane_wave_never_wraps_however_late_each_site_reports(crossing_s, positions):
    delays_s = np.random.default_rng(1).uniform(0, 0.7, 64)
    events = tissue(paced(crossing_s * X, 0.21, 40), 0.12, positions, delays_s)
    for now_s in np.arange(3, 7, 0.5):
        maps = maps_of(events, now_s)
        assert maps.activation.values_ms == pytest.approx(1000 * crossing_s * (X - X[0]))
        assert maps.cycle_length.values_ms == pytest.approx(210)
        assert maps.apd.values_ms == pytest.approx(120)
        assert maps.alternans.values_ms == pytest.approx(0, abs=1e-6)


def test_a_spiral_shows_one_whole_turn():
    turns = np.arctan2(Y - 0.5, X - 0.5) / (2 * np.pi) + 1.5 * np.hypot(X - 0.5, Y - 0.5) + 0.5
    values = maps_of(tissue(paced(0.2 * turns, 0.2, 30), 0.1, PLACES), 5).activation.values_ms
    assert 180 < values.max() < 200
    assert np.exp(2j * np.pi * (values / 200 - turns + turns[values.argmin()])) == pytest.approx(1)


def test_stray_and_missed_activations_move_no_other_site():
    times = paced(0.04 * X, 0.3, 12)
    times[5, -1] = np.nan
    extra = np.full((64, 1), np.nan)
    extra[[9, 30], 0] = times[0, -1] - 0.1, times[0, -1] - 0.2
    times[7, -2] = np.nan
    maps = maps_of(tissue(np.sort(np.hstack([times, extra])), 0.15))
    expected = np.where(np.arange(64) == 7, np.nan, 40 * (X - X[0]))
    assert maps.activation.values_ms == pytest.approx(expected, nan_ok=True)
    assert maps.cycle_length.values_ms == pytest.approx(300)


@pytest.mark.parametrize("sizes_ms", [np.full(64, 20.0), 40 * np.cos(np.pi * X)])
def test_alternans_has_its_sign_from_the_same_wave_everywhere(sizes_ms):
    times = paced(0.3 * X, 0.2, 40)
    apds = 0.14 - 0.001 * np.arange(40) + sizes_ms[:, None] / 2000 * (-1) ** np.arange(40)
    times[::5, 22], apds[1::5, 23] = np.nan, np.nan
    events = tissue(times, apds, PLACES)
    for now_s in (6.5, 7.0, 7.5):
        assert maps_of(events, now_s).alternans.values_ms == pytest.approx(sizes_ms)


def test_without_apds_alternans_is_of_the_cycle():
    shifts_s = np.array([0.01, 0.005, -0.01])
    maps = maps_of(tissue(paced([0, 0.03, 0.06], 0.4, 20) + np.outer(shifts_s, np.arange(20) % 2)))
    assert maps.alternans.title == "Cycle alternans"
    assert maps.alternans.values_ms == pytest.approx(2000 * shifts_s)
    assert maps.cycle_length.values_ms == pytest.approx(400)


@pytest.mark.parametrize("beats", [7, 30])
def test_trend_and_noise_are_not_alternans(beats):
    noise = np.random.default_rng(2).normal(0, 0.004, (400, beats))
    events = tissue(paced(np.zeros(400), 0.3, beats), 0.2 - 0.003 * np.arange(beats) + noise)
    assert np.count_nonzero(maps_of(events).alternans.values_ms) <= 4


def test_silent_stale_and_left_out_sites_are_unknown():
    times = paced(0.01 * np.arange(5), 0.3, 30)
    times[1], times[2, 15:] = np.nan, np.nan
    events = tissue(times, 0.2, left_out=(0,))
    for site_map in maps_of(events):
        assert np.isnan(site_map.values_ms).tolist() == [True, True, True, False, False]
    assert all("silent" in each.need and not each.is_known for each in maps_of(events, 20))


def test_a_uniform_map_looks_uniform_and_an_outlier_does_not_flatten_the_rest():
    jitter = SiteMap("Cycle", 300 + np.linspace(-1, 1, 64), 60, "")
    assert np.ptp(Scale.of(jitter).levels(jitter.values_ms)) <= 1
    wave = SiteMap("Activation", np.append(np.linspace(0, 25, 99), 300), 10, "")
    assert Scale.of(wave).labels == ("0", "≥25")


def test_pixels_take_their_nearest_site_and_background_stays_blank():
    frame = Frame(0, 4, 2, bytes([255, 0, 0, 0, 0, 0, 0, 0]))
    pixels = map_pixels(np.array([5, GREY]), grid(2, 1), frame, 4, 2)
    assert pixels.tolist() == [[BLANK, 5, GREY, GREY], [5, 5, GREY, GREY]]


def test_one_beat_gives_activation_and_ari_and_says_what_the_rest_needs():
    lags_s = np.linspace(0, 0.025, 247)
    events = tissue(paced(lags_s, 0, 1), 0.2 + lags_s[:, None], apd_name="ARI", left_out=(0,))
    events.insert(-1, Beat(0.45, 0.34, 100))
    analysis = analysis_of(events)
    values = json.loads(json.dumps(as_json(analysis), allow_nan=False))
    maps = values["maps"]
    assert maps["activation_ms"][0] is maps["apd_ms"][0] is values["heart_rate"] is None
    assert maps["activation_ms"][1:] == pytest.approx(1000 * (lags_s[1:] - lags_s[1]), abs=1e-3)
    assert maps["apd_ms"][1:] == pytest.approx(200 + 1000 * lags_s[1:], abs=1e-3)
    assert maps["cycle_length_ms"] == maps["alternans_ms"] == [None] * 247
    page = Page(as_html(analysis))
    assert page.charts["maps"] == ["Raster", "Activation, ms", "ARI, ms"]
    for words in (page.words["maps"], as_text(analysis), str(maps["notes"])):
        assert "needs 3 beats" in words
        assert "needs 6 beats" in words
    assert "at 246 of 247 sites" in as_text(analysis)


def test_a_film_is_mapped_over_its_tissue():
    events = tissue(paced(0.05 * X, 0.25, 12), 0.15, PLACES, apd_name="APD80")
    titles = Page(as_html(analysis_of(events))).charts["maps"][::2]
    assert titles == ["Activation, ms", "Cycle length, ms", "APD80, ms", "APD80 alternans, ms"]


@pytest.mark.parametrize("positions", [(), ((0.5, 0.5),), ((0.5, 0.5),) * 4])
def test_a_description_that_does_not_match_the_sites_does_no_harm(positions):
    info, *events = tissue(paced([0, 0.01, 0.02, 0.03], 0.3, 10), 0.2)
    info = replace(
        info, positions=positions, site_names=(HOSTILE,), left_out=(0, 0, -1, 9), apd_name=HOSTILE
    )
    analysis = analysis_of([info, *events, Beat(1, 0.3, 77)])
    page = Page(html := as_html(analysis))
    assert not page.tags & {"script", "img"}
    assert f"Left out (1 of 4): {HOSTILE[:-5]}" in page.words["maps"]
    assert "\x1b" not in html + as_text(analysis)
    assert as_json(analysis)["maps"]["activation_ms"] == [None, 0, 10, 20]
