"""The ECG generator: its waves, its birth-death process and its scripted rhythms."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from sources.base import SourceError, SourceOptions
from sources.events import Annotation, Beat, Samples
from sources.registry import open_source
from sources.synthetic.waves import birth_death, psi

SIGMA, BETA = 5.02, 11.4
TIMES = np.arange(0.0, 30.0)


def generate(spec="sinus", start_s=0.0, **parameters):
    source = open_source(str(spec), SourceOptions(parameters=parameters))
    events = list(source.unsensed(start_s))
    samples = np.concatenate([e.values for e in events if isinstance(e, Samples)])
    return samples, [e for e in events if isinstance(e, Annotation)]


def intervals(marks, from_s=0, to_s=math.inf):
    return np.diff([m.t for m in marks if m.symbol != "+" and from_s <= m.t < to_s])


def scenario(folder, text):
    path = folder / "script.toml"
    path.write_text(f'duration_s = 40\n[source]\nkind = "synthetic"\n{text}')
    return path


def test_psi_has_the_area_of_the_error_function():
    times = np.linspace(-10, 60, 7001)
    area = np.trapezoid(psi(times, SIGMA, BETA), times)
    assert area == pytest.approx(math.erf(BETA / SIGMA / math.sqrt(2)), abs=1e-6)


def test_a_trial_converges_to_psi_as_the_root_of_the_particles():
    rng, exact = np.random.default_rng(1), psi(TIMES, SIGMA, BETA)

    def error(particles):
        trials = [birth_death(TIMES, SIGMA, BETA, particles, rng) for _ in range(300)]
        return np.sqrt(np.mean((trials - exact) ** 2)) / exact.max()

    assert error(100) / error(10_000) == pytest.approx(10, rel=0.25)
    assert error(10**8) < 2e-4


def source_event_by_event(size, until_ms, rng):
    """Eq. 11 by thinning: births at β/σ² a particle, and deaths at t/σ²."""
    t, bound = 0.0, BETA + until_ms
    while size and (t := t + rng.exponential(SIGMA**2 / bound / size)) < until_ms:
        draw = rng.random() * bound
        size += 1 if draw < BETA else -1 if draw < BETA + t else 0
    return size


def test_a_trial_has_the_distribution_of_one_simulated_event_by_event():
    rng, particles, until_ms = np.random.default_rng(2), 3, 12.0
    sink_survives = math.exp(-(until_ms**2 + 2 * BETA * until_ms) / (2 * SIGMA**2))
    slow = [
        source_event_by_event(particles, until_ms, rng) - rng.binomial(particles, sink_survives)
        for _ in range(800)
    ]
    scale = particles / stats.norm.pdf(0, BETA, SIGMA)
    quick = [
        round(scale * birth_death([4, 8, until_ms], SIGMA, BETA, particles, rng)[-1])
        for _ in range(800)
    ]
    assert stats.ks_2samp(slow, quick).pvalue > 0.01


def test_populations_at_rest_are_balanced():
    rng, particles = np.random.default_rng(3), 1000
    scale = particles / stats.norm.pdf(0, BETA, SIGMA)
    ends = [scale * birth_death([-20, -10, 0], SIGMA, BETA, particles, rng)[-1] for _ in range(500)]
    # Each of the two critical processes has variance 2λtN.
    sd = math.sqrt(2 * 2 * BETA / SIGMA**2 * 20 * particles)
    assert np.std(ends) == pytest.approx(sd, rel=0.1)
    assert abs(np.mean(ends)) < 3 * sd / math.sqrt(500)


def test_many_particles_draw_the_same_ecg_and_few_do_not():
    exact = generate(duration_s=4)[0]
    assert np.abs(generate(duration_s=4, particles=10**7)[0] - exact).max() < 0.005
    assert np.abs(generate(duration_s=4, particles=10)[0] - exact).max() > 0.1


@pytest.mark.parametrize("particles", [0, 50])
def test_a_late_start_gives_the_same_samples_and_the_rhythm_in_force(particles):
    whole, _ = generate("arrhythmias", 100, duration_s=170, particles=particles)
    late, marks = generate("arrhythmias", 163.1, duration_s=170, particles=particles)
    assert len(late) == round(6.9 * 250)
    assert np.array_equal(late, whole[-len(late) :])
    assert marks[0] == Annotation(163.1, "+", "(VT")


def test_the_seed_decides_the_signal():
    first, again, other = (generate(duration_s=5, seed=seed)[0] for seed in (1, "1", 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other, atol=0.1)


def test_sinus_rhythm_has_its_rate_and_variability():
    cycles = intervals(generate(duration_s=3600, rate_hz=50)[1])
    assert 60 / cycles.mean() == pytest.approx(70, rel=0.03)
    assert cycles.std() / cycles.mean() == pytest.approx(0.045, rel=0.2)
    assert np.corrcoef(cycles[1:], cycles[:-1])[0, 1] > 0.5


def test_the_sensed_beats_are_the_annotated_ones():
    events = list(open_source("sinus", SourceOptions(parameters={"duration_s": 60})).events())
    truth = [e.t for e in events if isinstance(e, Annotation) and e.symbol == "N" and 3 < e.t < 59]
    sensed = [e.t for e in events if isinstance(e, Beat) and 3 < e.t < 59]
    assert sensed == pytest.approx(truth, abs=0.01)


def test_the_tour_plays_what_it_scripts():
    _, marks = generate("arrhythmias", rate_hz=50)
    notes = [mark.note for mark in marks if mark.symbol == "+"]
    assert notes == ["(N", "(ASYS", "(N", "(VT", "(N", "(AFIB", "(N", "(VF", "(N"]
    assert {mark.symbol for mark in marks if 20 < mark.t < 50} == {"N", "V", "A"}
    assert intervals(marks, 45, 60).max() > 7
    assert 60 / intervals(marks, 91, 115).mean() == pytest.approx(160, rel=0.04)
    assert 60 / intervals(marks, 160, 180).mean() == pytest.approx(180, rel=0.01)
    af = intervals(marks, 290, 440)
    assert af.std() / af.mean() > 0.15
    assert abs(np.corrcoef(af[1:], af[:-1])[0, 1]) < 0.2


def test_a_ventricular_beat_is_followed_by_a_full_compensatory_pause():
    _, marks = generate(duration_s=20, rhythm="bigeminy", variability=0, heart_rate_bpm=60)
    assert "".join(mark.symbol for mark in marks[:5]) == "+NVNV"
    assert np.diff([mark.t for mark in marks if mark.symbol == "N"]) == pytest.approx(1 + 1)


def test_noise_follows_a_ramp_that_a_later_step_takes_over(tmp_path):
    steps = (
        "gain = 0\nwander_mv = 0\nnoise_mv = 0\nrate_hz = 500\n"
        "[[timeline]]\nat_s = 10\nover_s = 20\nset = { noise_mv = 2 }\n"
        "[[timeline]]\nat_s = 20\nover_s = 10\nset = { noise_mv = 0 }\n"
    )
    levels = generate(scenario(tmp_path, steps))[0].reshape(40, 500).std(axis=1)
    expected = np.interp(np.arange(40) + 0.5, (10, 20, 30), (0, 1, 0))
    assert levels == pytest.approx(expected, abs=0.08)


def test_a_scenario_without_a_duration_goes_on(tmp_path):
    (path := tmp_path / "endless.toml").write_text('[source]\nkind = "synthetic"\nrate_hz = 50\n')
    *_, last = itertools.islice(open_source(str(path)).unsensed(), 2000)
    assert last.t > 1000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("heart_rate = 60", "did you mean 'heart_rate_bpm'"),
        ('rhythm = "waltz"', "waltz"),
        ("heart_rate_bpm = 0", "heart_rate_bpm"),
        ("[[timeline]]\nat_s = 1\nset = { seed = 2 }", "seed cannot change"),
        ("[[timeline]]\nat_s = 1\nset = { gain = nan }", "the step at 1 s"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, message):
    with pytest.raises(SourceError, match=message):
        open_source(str(scenario(tmp_path, text)))
