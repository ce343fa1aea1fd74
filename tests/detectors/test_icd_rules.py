"""The ICD baselines against examples worked by hand. Beats are numbered from the first fast one."""

import itertools

import pytest

from detectors import Alert, SettingError
from detectors.icd import Icd
from detectors.icd.duration import IcdDuration
from detectors.icd.skew import IcdSkew
from sources import Beat, Gap, StreamInfo, Therapy, Tick

SINUS = [800] * 20
ONSET_S = 16.0


def play(device, intervals_ms):
    """Each output with the number of the beat that caused it. Therapy is never delivered."""
    t, outputs = device.now, []
    for number, ms in enumerate(intervals_ms, 1):
        previous, t = t, t + ms / 1000
        outputs += [(number, each) for each in device.update(Beat(t, t - previous))]
    return outputs


def after_sinus(kind=Icd, **settings):
    device = kind(**settings)
    assert play(device, SINUS) == []
    return device


def alerts(outputs):
    return [(n, each.kind, each.state) for n, each in outputs if isinstance(each, Alert)]


def therapies(outputs):
    return [(n, each) for n, each in outputs if isinstance(each, Therapy)]


def first(intervals_ms, kind=Icd, **settings):
    found = alerts(play(after_sinus(kind, **settings), intervals_ms))
    return found[0][:2] if found else None


@pytest.mark.parametrize(
    ("settings", "seconds"), [({}, 9.0), ({"vf_count": 18, "vf_window": 24}, 5.4)]
)
def test_a_step_to_300_ms_is_vf_at_the_stated_time(settings, seconds):
    _, alert = play(after_sinus(**settings), [300] * 50)[0]
    assert (alert.kind, alert.priority) == ("icd_vf", "high")
    assert alert.t - ONSET_S == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("ms", "expected"),
    [(319, (30, "icd_vf")), (320, (16, "icd_vt")), (399, (16, "icd_vt")), (400, None)],
)
def test_zone_limits_belong_to_the_slower_zone(ms, expected):
    assert first([ms] * 100) == expected


def test_vf_survives_one_missed_beat_in_four_but_not_one_in_three():
    assert first([250, 250, 250, 500] * 20) == (39, "icd_vf")
    assert first([250, 250, 500] * 40) is None


def test_a_slow_interval_resets_the_vt_count_and_a_vf_interval_leaves_it():
    assert first([350] * 15 + [410] + [350] * 30) == (32, "icd_vt")
    assert first([330] * 10 + [310] * 3 + [330] * 30) == (19, "icd_vt")


def test_the_vt_zone_can_be_turned_off():
    assert first([350] * 100, vt_ms=0) is None


def test_the_combined_count_finds_a_rhythm_that_straddles_the_zones():
    straddling = [310, 310, 330] * 30
    # 24 VF and 11 VT intervals make 35. Alone, the VF count never passes 27 of 40.
    assert first(straddling) == (35, "icd_vf")
    assert first(straddling, combined_from=0) == (48, "icd_vt")
    assert first(straddling, vf_count=18, vf_window=24) == (21, "icd_vf")


def test_the_combined_count_is_vt_if_none_of_the_last_eight_is_in_the_vf_zone():
    assert first([310] * 27 + [330] * 20) == (35, "icd_vt")
    assert first([310] * 28 + [330] * 20) == (35, "icd_vf")


def test_the_combined_count_is_armed_by_six_vf_intervals():
    assert first([310] * 6 + [330] * 60, vt_count=50) == (35, "icd_vt")
    assert first([310] * 5 + [330] * 60, vt_count=50) == (55, "icd_vt")


def test_stability_withholds_an_irregular_rhythm():
    assert first([340, 380] * 50) == (16, "icd_vt")
    assert first([340, 381] * 50) is None
    assert first([340, 381] * 50, stability_ms=0) == (16, "icd_vt")


def test_stability_applies_once_three_beats_are_counted():
    # Beat 4 is compared with beat 1 and resets the count, which then runs from beat 5.
    assert first([395] + [330] * 40) == (20, "icd_vt")


def test_onset_withholds_a_gradual_rise_but_never_vf():
    ramp = list(range(790, 400, -10))
    assert first(ramp + [390] * 100) is None
    assert first(ramp + [390] * 100, onset_percent=0) == (len(ramp) + 16, "icd_vt")
    assert first(list(range(790, 310, -10)) + [310] * 50) == (48 + 30, "icd_vf")


@pytest.mark.parametrize(("ms", "expected"), [(388, (16, "icd_vt")), (389, None)])
def test_onset_is_sudden_under_81_percent(ms, expected):
    device = Icd()
    play(device, [480] * 20)
    found = alerts(play(device, [ms] * 40))
    assert (found[0][:2] if found else None) == expected


def test_an_onset_that_was_not_seen_withholds_nothing():
    assert alerts(play(Icd(), [350] * 20)) == [(16, "icd_vt", "raised")]
    assert alerts(play(Icd(), [650] + [350] * 20)) == [(17, "icd_vt", "raised")]


def test_eight_slow_intervals_in_a_row_end_the_episode():
    outputs = play(after_sinus(), [300] * 30 + [800] * 7 + [300] + [800] * 8 + [300] * 30)
    assert alerts(outputs) == [
        (30, "icd_vf", "raised"),
        (46, "icd_vf", "cleared"),
        (76, "icd_vf", "raised"),
    ]
    assert [each.strength for _, each in therapies(outputs)] == [1, 1]


def test_undelivered_therapy_climbs_the_tiers_and_stops_with_the_alert_still_active():
    outputs = play(after_sinus(), [350] * 400)
    assert alerts(outputs) == [(16, "icd_vt", "raised")]
    numbers, asked = zip(*therapies(outputs), strict=True)
    # Two beats pass before each therapy is due, and twelve more redetect.
    assert numbers == tuple(range(16, 16 + 8 * 14, 14))
    assert [each.kind for each in asked] == ["atp"] * 2 + ["shock"] * 6
    assert [each.cycle_s for each in asked[:2]] == pytest.approx([0.308, 0.298])
    assert [each.strength for each in asked[2:5]] == [1, 1.5, 2.25]
    assert asked[0].t == pytest.approx(ONSET_S + 16 * 0.35 + 1)


def test_therapy_can_be_turned_off():
    outputs = play(after_sinus(therapy=False), [300] * 100)
    assert (len(alerts(outputs)), therapies(outputs)) == (1, [])


def test_vt_that_accelerates_becomes_vf_and_skips_the_remaining_pacing():
    outputs = play(after_sinus(), [350] * 16 + [240] * 13 + [350] * 14)
    assert alerts(outputs)[1:] == [(29, "icd_vf", "raised"), (29, "icd_vt", "cleared")]
    assert [(n, each.kind) for n, each in therapies(outputs)] == [
        (16, "atp"),
        (29, "shock"),
        (43, "shock"),
    ]


def test_a_delivered_shock_blanks_520_ms_and_then_nine_of_twelve_redetect():
    device = after_sinus()
    [(_, shock)] = therapies(play(device, [240] * 34))
    device.update(shock)
    # Beats 1 and 2 are blanked, and beat 3 only starts an interval.
    assert [n for n, _ in therapies(play(device, [250] * 12))] == [12]
    assert [code for _, code in device.view().markers[-11:]] == ["CD", "VS", *["FS"] * 8, "FD"]


def test_paced_beats_are_not_counted_and_pulses_are_marked_as_they_fall():
    device = after_sinus()
    device.update(Therapy(ONSET_S + 0.25, "atp", pulses=40, cycle_s=0.25))
    assert play(device, [260] * 2) == []
    device.update(Tick(ONSET_S + 0.9))
    assert [code for _, code in device.view().markers[-4:]] == ["VS", "TP", "TP", "TP"]
    assert play(device, [250] * 37) == []
    assert device.view().counters[0] == ("VF", 0, 30)


def test_counts_outlast_a_short_gap_but_not_a_long_one():
    for pause_s, expected in ((2, 10), (60, 30)):
        device = after_sinus()
        play(device, [300] * 20)
        device.update(Gap(device.now))
        device.update(Beat(device.now + pause_s))
        assert alerts(play(device, [300] * 40))[0][0] == expected


def test_silence_ends_an_episode():
    device = after_sinus()
    play(device, [300] * 30)
    cleared = [each for n in range(51, 99) for each in device.update(Tick(n / 2))]
    assert [(each.t, each.state) for each in cleared] == [(35.5, "cleared")]


def test_only_the_chosen_site_is_sensed():
    tissue = StreamInfo(0.0, "tissue", sites=4)
    beats = [Beat(0.3 * n, 0.3, site=2) for n in range(1, 31)]
    for site, expected in ((0, []), (2, ["icd_vf", "shock"])):
        outputs = itertools.chain.from_iterable(map(Icd(tissue, site=site).update, beats))
        assert [each.kind for each in outputs] == expected


def test_the_view_is_a_bounded_snapshot():
    device = after_sinus()
    play(device, [350] * 5 + [310] * 6)
    view = device.view()
    play(device, [800] * 100)
    assert [code for _, code in view.markers] == ["VS"] * 20 + ["TS"] * 5 + ["FS"] * 6
    assert view.counters == (("VF", 6, 30), ("VT", 5, 16), ("Combined", 11, 35))
    assert len(device.view().markers) == 64


@pytest.mark.parametrize(
    ("kind", "settings"),
    [(Icd, {"vf_count": 41}), (Icd, {"site": 1}), (IcdDuration, {"hold_count": 9})],
)
def test_settings_that_could_never_detect_are_refused(kind, settings):
    with pytest.raises(SettingError, match=next(iter(settings))):
        kind(**settings)


def test_duration_style_opens_at_eight_and_waits_for_its_timer():
    assert first([300] * 50, IcdDuration) == (8 + 4, "icd_vf")
    assert first([250] * 50, IcdDuration) == (8 + 4, "icd_vf")
    assert first([350] * 50, IcdDuration) == (8 + 8, "icd_vt")
    assert first([300] * 7 + [800] * 20, IcdDuration) is None


def test_duration_style_holds_at_six_of_ten_and_closes_at_five():
    def detection(slow):
        return first([300] * 10 + [450] * slow + [300] * 40, IcdDuration, vf_timer_s=5, vt_ms=0)

    # 0.6 s and 1.8 s leave 2.6 s, which is nine beats. Once closed it takes 8 + 17 beats.
    assert detection(slow=4) == (14 + 9, "icd_vf")
    assert detection(slow=5) == (15 + 25, "icd_vf")


def test_duration_style_lets_the_vf_timer_finish_before_calling_vt():
    assert first([300] * 50, IcdDuration, vf_timer_s=6) == (8 + 20, "icd_vf")


@pytest.mark.parametrize(
    ("readings", "settings", "beat"),
    [
        ({"skewness": -1.2, "benford_ks": 0.3}, {}, 12),
        ({"skewness": 0.0, "benford_ks": 0.04}, {}, 12),
        ({"skewness": 1.2, "benford_ks": 0.3}, {}, 30),
        ({"skewness": 1.2, "benford_ks": 0.3}, {"sign": 1}, 12),
        ({"skewness": None, "benford_ks": None}, {}, 30),
    ],
)
def test_the_worked_example_is_early_only_when_an_indicator_agrees(readings, settings, beat):
    device = after_sinus(IcdSkew, **settings)
    device.readings = readings
    assert alerts(play(device, [300] * 40)) == [(beat, "icd_vf", "raised")]
