"""The analyses beside known values and the papers' figures. These are accuracies, not timings.

python -m tests.benchmarks.bench_papers [chaos] [patients] [entropy] [portrait] [waves]
"""

import sys
from collections import Counter

import numpy as np
import wfdb

from detectors import analyses
from detectors.analyses.beat_shape import split_beat
from detectors.analyses.wave_fit import psi
from detectors.indicators.entropy import log_lags
from monitor.plan import plan_stream
from monitor.report.analysis import Beats, read_record
from sources.base import SourceOptions
from sources.synthetic import rhythm
from tests.detectors import systems
from tests.detectors.systems import TABLE_1
from tests.support import DATA

SYSTEMS = {
    "logistic": lambda count, seed: systems.logistic(count, x=0.1 + seed / 211),
    "Hénon": lambda count, seed: systems.henon(count, x=seed / 400),
    "Lorenz": lambda count, seed: systems.lorenz(count, 0.1, x=1 + seed / 7),
    "white noise": lambda count, seed: systems.white_noise(count, seed),
    "correlated noise": lambda count, seed: systems.correlated_noise(count, seed=seed),
    "noisy sine": lambda count, seed: systems.noisy_sine(count, seed=seed),
}
# The verdict's thresholds were chosen on seeds below this.
FIRST_SEED = 100


def record_of(spec, **options):
    return read_record(plan_stream(str(spec), SourceOptions(**options)), ())[1]


def verdicts(series):
    return dict(Counter(analyses.chaos_test(each).verdict for each in series).most_common())


def chaos():
    for name, make in SYSTEMS.items():
        series = make(20_000, FIRST_SEED)
        lags = analyses.mutual_information_lag(series), analyses.autocorrelation_lag(series)
        dimension = analyses.false_neighbours(series, min(lags)).dimension
        wolf = analyses.wolf_exponent(series, dimension or 4, min(lags)).value
        print(f"{name}: lags {lags}, dimension {dimension}, Wolf {wolf:.4f}")
        for count in (256, 2000):
            seeds = range(FIRST_SEED, FIRST_SEED + 50)
            print(f"  {count} values:", verdicts(make(count, seed) for seed in seeds))


def patients():
    headers = sorted((DATA / "nsr2db").glob("*.hea"))[:8]
    days = [Beats(record_of(header).beats).intervals_s for header in headers]
    windows = (day[at : at + 256] for day in days for at in range(0, len(day) - 256, 256))
    print(f"{len(days)} healthy days, in windows of 256 beats:", verdicts(windows))


def entropy():
    for nu in (2.2, 2.3, 2.5, 2.7, 2.8):
        found = {
            (count, first): analyses.plane_position(
                systems.extended_memory(count, nu, mean_wait=2), log_lags(first, 10 * first, 6)
            ).delta
            for count, first in ((100_000, 100), (10_000_000, 1000))
        }
        figures = ", ".join(f"{delta:.3f} from {count:,}" for (count, _), delta in found.items())
        print(f"ν = {nu}: δ should be {1 / (nu - 1):.3f}; {figures}")


def portrait():
    for name in ("sele0121", "sele0122", "sele0126"):
        signals = wfdb.rdsamp(str(DATA / "qtdb" / name), sampto=200_000)[0].T
        fits = [analyses.portrait_dimension(signal) for signal in signals]
        print(name, *(f"D {fit.dimension:.3f} (R² {fit.r_squared:.4f})" for fit in fits))


def shape_of(record, beats_s=None):
    beats = Beats(record.beats)
    beats_s = beats.times_s[beats.normal] if beats_s is None else beats_s
    return analyses.wave_shape(record.waveform.values, record.waveform.rate_hz, beats_s)


def worst_errors(waves, truths):
    found = [(wave.kappa, wave.sigma_ms, wave.beta_ms) for wave in waves]
    errors = 100 * np.abs(np.divide(found, truths) - 1).max(axis=0)
    return "worst error in κ {:.1f}%, σ {:.1f}%, β {:.1f}%".format(*errors)


def recovery():
    for rate_hz, corrected in ((1000, False), (1000, True), (250, True)):
        waves = []
        for kappa, sigma, beta in TABLE_1.values():
            times = np.arange(0, beta + 5 * sigma, 1000 / rate_hz)
            waves.append(
                analyses.fit_wave(times, kappa * psi(times, sigma, beta), corrected=corrected)
            )
        print(f"Table 1, {rate_hz} Hz, {corrected=}:", worst_errors(waves, [*TABLE_1.values()]))
    for rate_hz in (1000, 250):
        waves = split_beat(*systems.table_1_beat(rate_hz)).waves
        print(f"Table 1 as one beat, {rate_hz} Hz:", worst_errors(waves, [*TABLE_1.values()]))
    truths = [wave[1:] for wave in (rhythm.P, rhythm.Q, rhythm.R, rhythm.S, rhythm.T)]
    steady = {"heart_rate_bpm": 60, "variability": 0, "duration_s": 120}
    for rate_hz in (1000, 250):
        for extra in ({"noise_mv": 0, "wander_mv": 0}, {}):
            record = record_of("sinus", parameters={**steady, **extra, "rate_hz": rate_hz})
            label = "clean" if extra else "with noise and wander"
            print(f"`sinus`, {rate_hz} Hz, {label}:", worst_errors(shape_of(record).waves, truths))


def extension():
    by_lead = {}
    for header in sorted((DATA / "ptbdb").glob("*.hea")):
        beats = Beats(record_of(header, channel="ii").beats).times_s
        signals, fields = wfdb.rdsamp(str(header.with_suffix("")), channels=list(range(12)))
        for lead, signal in zip(fields["sig_name"], signals.T, strict=True):
            waves = analyses.wave_shape(signal, fields["fs"], beats).waves
            by_lead.setdefault(lead, []).extend(w.k_e for w in waves if w.name == "R")
    for name, values in (("lead II", by_lead["ii"]), ("12 leads", np.hstack([*by_lead.values()]))):
        print(
            f"k_E of R in ptbdb, {name}: mean {np.mean(values):.2f}, "
            f"{min(values):.2f}–{max(values):.2f}, of {len(values)}"
        )


def peaks():
    errors, marked = {"P": [], "QRS": [], "T": []}, Counter()
    for header in sorted((DATA / "qtdb").glob("*.hea")):
        name = str(header.with_suffix(""))
        marks, (signals, fields) = wfdb.rdann(name, "q1c"), wfdb.rdsamp(name, channels=[0])
        symbols, step_ms = np.array(marks.symbol), 1000 / fields["fs"]
        beats = wfdb.rdann(name, "atr").sample
        for mark in marks.sample[symbols == "N"]:
            index = np.abs(beats - mark).argmin()
            centre, cycle = beats[index], beats[index + 1] - beats[index]
            before, after = min(0.38 * cycle, 340 / step_ms), min(0.68 * cycle, 680 / step_ms)
            offsets = np.arange(-int(before), int(after))
            shape = split_beat(offsets * step_ms, signals[centre + offsets, 0])
            found = {wave.name: wave.peak_ms for wave in shape.waves}
            if qrs := [found[each] for each in "QRS" if each in found]:
                found["QRS"] = max(qrs, key=lambda t: abs(np.interp(t, *shape[:2])))
            for wave, symbol in (("P", "p"), ("QRS", "N"), ("T", "t")):
                near = marks.sample[symbols == symbol] - centre
                for offset in near[(near >= offsets[0]) & (near <= offsets[-1])][:1]:
                    marked[wave] += 1
                    errors[wave] += [found[wave] - offset * step_ms] if wave in found else []
    for wave, each in errors.items():
        close = np.count_nonzero(np.abs(each) <= 20) / marked[wave]
        print(
            f"{wave} peaks in qtdb: {len(each)} of {marked[wave]} found, median error "
            f"{np.median(np.abs(each)):.0f} ms, {close:.0%} of marks within 20 ms"
        )


def waves():
    recovery()
    extension()
    peaks()


if __name__ == "__main__":
    parts = {part.__name__: part for part in (chaos, patients, entropy, portrait, waves)}
    for choice in sys.argv[1:] or parts:
        parts[choice]()
