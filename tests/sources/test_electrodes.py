"""Electrograms from formulas, and the public recordings against their published marks."""

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from detectors.outputs import Alert, Reading
from monitor import watch
from sources import SourceError, SourceOptions, Tick
from sources.events import Note
from tests.sources import made_tissue as made
from tests.support import DATA, needs_data

ARI_S = 0.22
TRUTH = made.paced(16, 0.4, 3)
SIGNALS = made.unipolar(TRUTH, ARI_S, 3)
TIMES = np.arange(3000) / 1000


@pytest.fixture
def play(tmp_path):
    def play(signals, rate_hz=1000, noise=0.03, **options):
        grain = noise * np.random.default_rng(0).standard_normal(signals.shape[::-1]).T
        np.save(tmp_path / "array.npy", signals + grain)
        return made.play(tmp_path / "array.npy", kind="electrograms", rate_hz=rate_hz, **options)

    return play


def assert_finds(events, truth, sites=None, within_s=0.0005):
    found = made.beats_by_site(events)
    assert sorted(found) == list(sites or range(len(truth)))
    for site, beats in found.items():
        assert [beat.t for beat in beats] == pytest.approx(truth[site], abs=within_s)
    return [beat.apd for beats in found.values() for beat in beats]


@pytest.mark.parametrize(
    "faults",
    [0, 100 + 8 * np.sin(2 * TIMES), 1.5 * np.sin(2 * np.pi * 50.1 * TIMES)],
    ids=["clean", "wander", "hum"],
)
def test_activation_is_the_steepest_fall_and_recovery_the_steepest_rise(play, faults):
    info, events, told = play(SIGNALS + faults)
    assert "16 unipolar electrodes" in told
    assert (info.apd_name, info.positions, info.treatable) == ("ARI", (), False)
    recoveries = [each for each in assert_finds(events, TRUTH) if each]
    assert len(recoveries) >= 16 * 6
    assert np.median(recoveries) == pytest.approx(ARI_S, abs=0.003)


@pytest.mark.parametrize(
    "pulse",
    [[1], [1] * 8, [1, 1, -1, -1], [1, 1, *(-0.3 * np.exp(-np.arange(60) / 8))]],
    ids=["1 ms", "8 ms", "biphasic", "with a tail"],
)
@pytest.mark.parametrize("gains", [np.resize([20, -8], 16), 30 * 0.7 ** np.arange(16)])
def test_stimuli_are_not_activations(play, pulse, gains):
    stimuli = np.zeros_like(SIGNALS)
    for at in np.rint(1000 * (TRUTH[0] - 0.025)).astype(int):
        stimuli[:, at : at + len(pulse)] = np.outer(gains, pulse)
    assert_finds(play(SIGNALS + stimuli)[1], TRUTH, within_s=0.001)


def test_stimuli_that_capture_nothing_are_no_activity(play):
    with pytest.raises(SourceError, match="no activity: no electrode has activations"):
        play(np.outer(np.arange(1, 9), np.arange(3000) % 400 // 2 == 50))


def test_bad_electrodes_are_named_and_keep_their_numbers(play):
    signals, random = SIGNALS.copy(), np.random.default_rng(1)
    signals[0], signals[3], signals[4] = 0, random.normal(0, 5, 3000), np.nan
    signals[7], signals[8] = 9 * np.sin(2 * np.pi * 60 * TIMES), 9 * np.sin(2 * np.pi * 4 * TIMES)
    info, events, told = play(signals, noise=0)
    assert "left out 5 of 16: flat: 0; no clear activation: 3; invalid: 4; hum: 7, 8" in told
    assert (info.sites, info.left_out) == (16, (0, 3, 4, 7, 8))
    assert_finds(events, TRUTH, info.used_sites)


def test_an_electrode_that_fails_is_named_and_its_interval_does_not_span_the_fault(play):
    truth = made.paced(8, 0.4, 11)
    signals = made.unipolar(truth, ARI_S, 11)
    signals[2, 2750:8750] = np.random.default_rng(1).normal(0, 8, 6000)
    signals[5, 3100] = np.nan
    _, events, _ = play(signals)
    assert [e.text[-12:] for e in events if type(e) is Note] == ["electrodes 2"]
    sites = made.beats_by_site(events)
    assert sites[2][-1].interval == pytest.approx(0.4, abs=0.001)
    assert max(beat.interval or 0 for beat in sites[2]) < 0.41
    assert [round(b.t, 1) for b in sites[5] if b.interval is None] == [0.2, 3.4]


def test_bipolar_electrodes_give_activation_alone(play):
    bipoles = np.diff(SIGNALS, axis=0) * np.resize([1, -1], (15, 1))
    _, events, told = play(bipoles)
    assert "15 bipolar" in told
    assert set(assert_finds(events, (TRUTH[1:] + TRUTH[:-1]) / 2, within_s=0.002)) == {None}
    assert "16 bipolar" in play(SIGNALS, polarity="bipolar")[2]


@pytest.mark.parametrize(
    ("cycle_s", "ari_s", "seconds", "rate_hz", "width_s"),
    [(1, 0.18, 0.4, 1000, 0.004), (0.1, 0.045, 1, 2000, 0.0012), (0.8, 0.3, 2, 20_000, 0.0004)],
    ids=["one beat", "a mouse", "a culture at 20 kHz"],
)
def test_other_hearts_and_lengths(play, cycle_s, ari_s, seconds, rate_hz, width_s):
    truth = made.paced(12, cycle_s, seconds, first_s=0.03, crossing_s=0.01)
    _, events, _ = play(made.unipolar(truth, ari_s, seconds, rate_hz, width_s), rate_hz)
    assert np.median(assert_finds(events, truth)) == pytest.approx(ari_s, abs=0.003)


def test_fibrillation_is_followed_although_it_is_smaller_and_six_times_as_fast(play):
    slow = made.paced(12, 0.6, 3)
    fast = 3.1 + np.random.default_rng(0).uniform(0.07, 0.12, (12, 45)).cumsum(axis=1)
    signals = made.unipolar(slow, 0.25, 8) + 0.4 * made.unipolar(fast, 0.06, 8)
    for site, beats in made.beats_by_site(play(signals)[1]).items():
        later = [beat.t for beat in beats if beat.t > 4.5]
        assert later == pytest.approx(fast[site][fast[site] > 4.5], abs=0.002)


def test_no_event_depends_on_later_samples(play):
    whole, start = play(SIGNALS)[1], play(SIGNALS[:, :2500])[1]
    known = start[: start.index(Tick(2.5))]
    assert len(made.beats_by_site(known)[0]) >= 5
    assert whole[: len(known)] == known


def test_positions_come_from_a_grid_or_a_file_and_a_mask_leaves_electrodes_out(play, tmp_path):
    assert play(SIGNALS, grid="2x8")[0].positions[9] == (1.5 / 8, 0.75)
    assert play(SIGNALS.T.reshape(-1, 2, 8))[0].positions[9] == (1.5 / 8, 0.75)
    rows = [f"E{site},{site % 8 * 2.5},{site // 8 * 2.5}" for site in range(16)]
    (tmp_path / "at.csv").write_text("\n".join(["name,x,y", *rows]))
    np.save(tmp_path / "mask.npy", np.arange(16) != 6)
    info, _, told = play(
        SIGNALS, positions=str(tmp_path / "at.csv"), mask=str(tmp_path / "mask.npy")
    )
    assert info.positions[15] == pytest.approx((0.95, 0.5 + 0.45 / 7), abs=1e-4)
    assert "masked: 6" in told
    with pytest.raises(SourceError, match="--grid 3 does not hold its 16 electrodes"):
        play(SIGNALS, grid="3")
    with pytest.raises(SourceError, match="is 16 × 2, not 16 values"):
        play(SIGNALS, mask=str(tmp_path / "at.csv"))


def test_a_sock_is_drawn_as_a_bulls_eye_around_its_apex(play, tmp_path):
    down, around = np.divmod(np.arange(16), 4)
    polar, azimuth = 0.25 + 0.45 * down, np.pi / 2 * around
    rings = np.sin(polar) * np.array([np.cos(azimuth), np.sin(azimuth)])
    savemat(tmp_path / "sock.mat", {"pts": np.vstack([3 * np.cos(polar), rings])})
    positions = np.array(play(SIGNALS, positions=str(tmp_path / "sock.mat"))[0].positions)
    radii = np.hypot(*(positions - 0.5).T).reshape(4, 4)
    assert np.ptp(radii, axis=1).max() < 0.001
    assert np.diff(radii[:, 0]).min() > 0


@needs_data
def test_one_beat_of_a_sock_agrees_with_its_published_marks_which_are_not_read(tmp_path):
    path = DATA / "epicardial/Run0066-cs.mat"
    series = loadmat(path, simplify_cells=True)["ts"]
    marks = {each["type"]: (each["value"] - 1) / 1000 for each in series["fids"]}
    info, events, _ = made.play(path, kind="electrograms")
    beats = [beat for own in made.beats_by_site(events).values() for beat in own]
    assert sum(abs(b.t - marks[10][b.site]) <= 0.003 for b in beats) >= 0.95 * 247
    assert len(beats) <= 1.02 * len(info.used_sites)
    assert np.mean([abs(b.t + b.apd - marks[13][b.site]) < 0.01 for b in beats if b.apd]) > 0.9
    assert set(info.left_out) >= set(np.flatnonzero(series["leadinfo"]))
    np.save(tmp_path / "bare.npy", series["potvals"])
    assert made.play(tmp_path / "bare.npy", kind="electrograms", rate_hz=1000)[1] == events


@needs_data
def test_a_paced_sock_beats_at_the_rate_of_its_stimuli():
    path = DATA / "epicardial/Run0137.mat"
    # Electrode 44 lies by the pacing wire, so its deepest points are the stimuli.
    beside_wire = loadmat(path, simplify_cells=True)["ts"]["potvals"][44]
    stimuli = np.flatnonzero(np.diff((beside_wire < -4).astype(int)) == 1)
    info, events, _ = made.play(path, kind="electrograms")
    assert info.left_out == tuple(range(3, 100, 4))
    for beats in made.beats_by_site(events).values():
        assert len(beats) == 8
        cycle_ms = 1000 * np.mean([beat.interval for beat in beats[1:]])
        assert cycle_ms == pytest.approx(np.diff(stimuli).mean(), abs=1.5)


@needs_data
def test_atrial_fibrillation_at_bipoles_is_irregular_and_no_patients_alarm():
    options = SourceOptions(kind="electrograms")
    info, *items = watch(DATA / "iafdb/iaf1_afw", options, duration_s=25)
    assert {0, 1, 2} <= set(info.left_out) and {5, 6, 7} <= set(info.used_sites)
    beats = made.beats_by_site(items)[6]
    assert 0.15 < np.median([beat.interval for beat in beats if beat.interval]) < 0.2
    assert {beat.apd for beat in beats} == {None}
    regimes = {
        r.note for r in items if type(r) is Reading and r.name == "regime" and r.value is not None
    }
    assert regimes == {"irregular"}
    assert not [item for item in items if type(item) is Alert]
