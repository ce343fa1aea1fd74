"""Films of waves whose every activation and APD80 is given by a formula."""

import numpy as np
import pytest
import tifffile
from scipy.io import savemat

from detectors.outputs import Alert, Reading
from monitor import watch
from sources import Beat, Gap, SourceError, SourceOptions, Tick
from sources.events import Frame, Quality
from tests.sources import made_tissue as made

SHAPE, RATE_HZ, CYCLE_S, APD_S = (32, 32), 500, 0.2, 0.13
DELAYS = made.spiral_delays(SHAPE, CYCLE_S)
SPIRAL = made.periodic(DELAYS, CYCLE_S, APD_S, 4, RATE_HZ)
FILM = made.filmed(SPIRAL, RATE_HZ)


@pytest.fixture
def play(tmp_path):
    def play(film, start_s=0.0, rate_hz=RATE_HZ, **options):
        np.save(tmp_path / "film.npy", film)
        return made.play(tmp_path / "film.npy", start_s, rate_hz=rate_hz, **options)

    return play


def beats_of(events):
    return [event for event in events if type(event) is Beat]


def assert_is_the_spiral(info, events, seconds=4):
    beats = beats_of(events)
    delays = np.array([DELAYS[made.pixel_of(info.positions[b.site], SHAPE)] for b in beats])
    errors = ([beat.t for beat in beats] - delays + CYCLE_S / 2) % CYCLE_S - CYCLE_S / 2
    assert np.mean(np.abs(errors) > 0.01) < 0.02
    assert np.median(np.abs(errors)) < 0.0015
    assert len(beats) > 0.95 * info.sites * seconds / CYCLE_S
    assert np.median([b.interval for b in beats if b.interval]) == pytest.approx(CYCLE_S, rel=0.005)
    assert np.median([b.apd for b in beats if b.apd]) == pytest.approx(APD_S, abs=0.004)


@pytest.mark.parametrize(
    ("film", "said"),
    [
        (lambda: FILM, "dims by"),
        (lambda: made.filmed(SPIRAL, RATE_HZ, depth=0.03), "brightens by"),
        (lambda: made.filmed(SPIRAL, RATE_HZ, bleaching_s=12), "dims by"),
        (lambda: 120 * SPIRAL - 85, "brightens on"),
        (lambda: np.where(made.disc(SHAPE), FILM, np.nan), "dims by"),
    ],
    ids=["dims", "brightens", "bleaches fast", "millivolts", "NaN around it"],
)
def test_a_spiral_is_measured_without_being_told_anything(play, film, said):
    info, events, told = play(film())
    assert said in told
    assert_is_the_spiral(info, events)


def test_the_background_has_no_sites_and_the_picture_has_the_spirals_tip(play):
    info, events, _ = play(FILM)
    assert all(made.disc(SHAPE)[made.pixel_of(each, SHAPE)] for each in info.positions)
    frames = [event for event in events if type(event) is Frame and event.t > 0.5]
    picture = np.frombuffer(frames[-1].data, np.uint8).reshape(SHAPE)
    assert np.mean((picture == 255) != ~made.disc(SHAPE)) < 0.02
    shown = picture < 255
    assert np.corrcoef(picture[shown], SPIRAL[-3][shown])[0, 1] > 0.9
    assert np.mean([len(frame.tips) == 1 for frame in frames]) > 0.95
    tips = [tip for frame in frames for tip in frame.tips]
    assert np.mean(tips, axis=0) == pytest.approx([0.5, 0.5], abs=0.03)


def test_hot_and_dead_pixels_are_not_averaged_in(play):
    film, random = FILM.copy(), np.random.default_rng(1)
    film[:, 3::5, 2::7] = random.integers(0, 4096, film[:, 3::5, 2::7].shape)
    film[:, 1::9, 4::6] = 4095
    assert_is_the_spiral(*play(film)[:2])


def test_a_coarse_picture_is_not_blurred_by_averaging(play):
    delays = np.indices((16, 16))[1] * 0.02
    voltage = made.periodic(delays, CYCLE_S, 0.06, 2, RATE_HZ)
    _, events, told = play(made.filmed(voltage, RATE_HZ, noise=0.002))
    assert "1 × 1 pixels" in told
    assert np.median([b.apd for b in beats_of(events) if b.apd]) == pytest.approx(0.06, abs=0.003)


def test_activations_are_timed_between_frames(play):
    delays = made.plane_delays(SHAPE, crossing_s=0.05)
    voltage = made.periodic(delays, 0.503, 0.25, 3, 100, rise_s=0.005)
    info, events, _ = play(made.filmed(voltage, 100, noise=0.001), rate_hz=100)
    for beat in beats_of(events):
        since_s = beat.t - delays[made.pixel_of(info.positions[beat.site], SHAPE)]
        assert since_s == pytest.approx(round(since_s / 0.503) * 0.503, abs=0.002)
    assert len(beats_of(events)) == 6 * info.sites


def test_alternans_is_named_and_tissue_that_stops_is_silent_with_no_patients_alarm(tmp_path):
    shape, times = (16, 16), np.arange(4000)[:, None, None] / 250
    since_s = times - made.plane_delays(shape)
    apds_s = np.resize([0.2, 0.16], 40)
    voltage = sum(made.potential(since_s - 0.3 * at, apd_s) for at, apd_s in enumerate(apds_s))
    np.save(tmp_path / "film.npy", made.filmed(voltage, 250))
    info, *items = watch(tmp_path / "film.npy", SourceOptions(rate_hz=250))
    assert [b.apd for b in made.beats_by_site(items)[9]] == pytest.approx(apds_s, abs=0.012)
    regimes = [r.note for r in items if type(r) is Reading and r.name == "regime" and r.value]
    assert regimes == ["alternans", "silent"]
    assert {item.kind for item in items if type(item) is Alert} == {"transition"}
    assert not info.treatable and not info.is_patient


def test_no_event_depends_on_later_frames(play):
    whole, start = play(FILM)[1], play(FILM[:1500])[1]
    known = start[: start.index(Tick(3.0))]
    assert len(beats_of(known)) > 500
    assert whole[: len(known)] == known
    times = [event.known_at for event in whole if type(event) in (Beat, Tick, Frame)]
    assert times == sorted(times)


def test_a_late_start_keeps_the_sites_and_the_times(play):
    info, events, _ = play(FILM, start_s=1.23)
    assert (info.t, info.positions) == (1.23, play(FILM)[0].positions)
    assert_is_the_spiral(info, events, seconds=2.7)
    assert [event.t for event in events if type(event) is Tick] == [1.5, 2, 2.5, 3, 3.5, 4]


def test_dark_frames_are_gaps_that_no_interval_spans(play):
    film = FILM.copy()
    film[:100], film[700], film[1100:1400] = 200, 0, 200
    _, events, _ = play(film)
    assert [e.t for e in events if type(e) is Gap] == pytest.approx([0, 1.4, 2.2])
    assert [e.state for e in events if type(e) is Quality] == ["invalid", "good"]
    spans = [(b.t - b.interval, b.t) for b in beats_of(events) if b.interval]
    assert len(spans) > 500
    assert not [span for span in spans for t in (1.4, 2.5) if span[0] < t < span[1]]


def test_activity_that_begins_late_is_waited_for(play):
    voltage = made.periodic(made.plane_delays((16, 16)), 0.5, 0.25, 7, 250)
    voltage[:1250] = 0
    info, events, _ = play(made.filmed(voltage, 250), rate_hz=250)
    assert {round(beat.t, 1) for beat in beats_of(events)} == {5.1, 5.6, 6.1, 6.6}
    assert len(beats_of(events)) == 4 * info.sites


def test_a_large_and_fast_sensor_is_binned(play):
    delays = made.plane_delays((8, 260), crossing_s=0.02, first_s=0.03)
    voltage = made.periodic(delays, 0.1, 0.04, 0.5, 4000, rise_s=0.001)
    info, events, _ = play(made.filmed(voltage, 4000, tissue=1), rate_hz=4000)
    assert (info.rate_hz, next(e for e in events if type(e) is Frame).height) == (1000, 2)
    first = made.beats_by_site(events)[5][0]
    assert first.t == pytest.approx(0.03 + 0.02 * info.positions[5][0], abs=0.0004)


def test_options_set_the_polarity_the_mask_and_the_grid(play, tmp_path):
    _, events, told = play(FILM, polarity="brightens")
    assert "brightens" in told
    assert np.median([b.apd for b in beats_of(events) if b.apd]) < CYCLE_S - APD_S + 0.04
    mask = np.zeros(SHAPE, int)
    mask[8:24, 4:16] = 1
    np.savetxt(tmp_path / "mask.csv", mask, "%d", ",")
    savemat(tmp_path / "mask.mat", {"mask": mask > 0})
    tifffile.imwrite(tmp_path / "mask.tif", mask > 0)
    for path in tmp_path.glob("mask.*"):
        info = play(FILM[:500], mask=str(path), grid="2x3")[0]
        places = [made.pixel_of(each, SHAPE) for each in info.positions]
        assert places == [(y, x) for y in (12, 20) for x in (6, 10, 14)]


TIMES = np.arange(1500)[:, None, None] / RATE_HZ
STILL = made.filmed(np.zeros((1500, 16, 16)), RATE_HZ)


@pytest.mark.parametrize(
    "film",
    [
        STILL,
        0 * STILL,
        np.nan * STILL,
        1000 * np.exp(-TIMES / 5) * made.disc((16, 16)),
        STILL * (1 + 0.01 * np.sin(44 * TIMES)),
        STILL * (1 + 0.1 * (TIMES > 0.7)),
        STILL[:5],
    ],
    ids=["noise", "black", "invalid", "bleaching", "flicker", "a step of light", "five frames"],
)
def test_a_film_with_no_activity_is_refused(play, film):
    with pytest.raises(SourceError, match=r"film\.npy: no activity: no pixel"):
        play(film)


@pytest.mark.parametrize(
    ("film", "options", "cause"),
    [
        (STILL, {"rate_hz": None}, "no frame rate is stated; give --rate"),
        (STILL, {"rate_hz": 2}, "needs 10 to 100000 frames a second"),
        (STILL[:, 0], {"kind": "movie"}, "is 1500 × 16, and a film is frames × rows × columns"),
        (np.zeros((9, 8, 8, 3)), {}, "is 9 × 8 × 8 × 3.* a film has three"),
        (np.zeros((480, 640, 3)), {}, "frames would be 640 × 3 pixels"),
        (STILL, {"polarity": "unipolar"}, "use dims or brightens"),
        (STILL, {"grid": "100x100"}, "4096 sites at most"),
        (STILL, {"mask": "nowhere.npy"}, "--mask nowhere.npy: no such file"),
        (STILL[:, 0, 0], {"grid": "4"}, "--grid needs a film"),
    ],
)
def test_bad_input_names_its_cause(play, film, options, cause):
    with pytest.raises(SourceError, match=cause):
        play(film, **options)
