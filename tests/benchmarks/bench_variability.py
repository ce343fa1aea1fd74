"""Heart-rate variability against known values, and against NeuroKit2 on real records.

python -m tests.benchmarks.bench_variability [PYTHON]

PYTHON is an interpreter that has NeuroKit2; docs/results-analyses.md says how to make one.
"""

import itertools
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

from detectors.analyses import heart_rate_variability
from detectors.analyses.normal import normal_mask
from monitor.plan import plan_stream
from monitor.report.analysis import Beats, normal_labels
from sources.base import SourceOptions
from sources.events import Beat, StreamInfo
from tests.benchmarks.peers import best_of
from tests.detectors.sine_intervals import sine_intervals, with_early_beats
from tests.support import DATA

NORMAL, OTHERS = list("NLRB"), list("VErAaJSejnF/fQ?")


class Series(NamedTuple):
    intervals: np.ndarray
    normal: np.ndarray
    stream: StreamInfo
    trust_labels: bool

    def variability(self):
        return heart_rate_variability(**self._asdict())


def series(path, **options):
    """The intervals, flags and stream that `analyze` measures."""
    info, *events = plan_stream(str(path), SourceOptions(**options)).open(lambda _: None).events()
    beats = [event for event in events if type(event) is Beat]
    normal, is_trusted = normal_labels(beats)
    return Series(Beats(beats).intervals_s, normal, info, is_trusted)


def known_values():
    print("Error of LF and HF, %")
    for profile, mean_s, waves in (
        ("adult", 0.8, [(50, 0.1), (30, 0.25)]),
        ("adult", 1.0, [(50, 0.1), (30, 0.3)]),
        ("dog", 0.6, [(40, 0.12), (120, 0.4)]),
        ("dog", 0.6, [(40, 0.2), (120, 0.4)]),
        ("rat", 0.17, [(4, 0.4), (3, 1.6)]),
        ("mouse", 0.11, [(5, 0.6), (2, 3.0)]),
    ):
        clean, stream = sine_intervals(mean_s, waves), StreamInfo(0, profile=profile)
        known = np.array(waves)[:, 0] ** 2 / 2
        early = with_early_beats(clean, range(7, len(clean) - 2, 20))
        errors = [
            100 * (heart_rate_variability(*given, stream)[3:5] / known - 1)
            for given in ((clean, None), early)
        ]
        print(f"  {profile} {mean_s} s {waves}: clean, 1 in 20 early", *np.round(errors, 1))
    for name in ("115", "122", "212"):
        clean, rng = series(DATA / "mitdb" / name, beats="atr")[0], np.random.default_rng(0)
        places = (np.flatnonzero(rng.random(len(clean) - 2) < 0.05) for _ in range(20))
        powers = [
            heart_rate_variability(*with_early_beats(clean, at[at > 0]))[3:5] for at in places
        ]
        errors = 100 * (np.mean(powers, axis=0) / heart_rate_variability(clean)[3:5] - 1)
        print(f"  mitdb/{name}, 1 in 20 made early at random, mean of 20:", errors.round(1))
    day = series(DATA / "nsr2db/nsr001")
    print(f"nsr001 takes {best_of(3, day.variability)[1]:.2f} s of CPU")


def without_labels():
    print("Median error of SDNN and RMSSD on mitdb, %, against those of the labelled beats")
    errors = {}
    for header in sorted(DATA.glob("mitdb/*.hea")):
        row, normal, info, _ = series(header.with_suffix(""), beats="atr")
        if (labelled := normal & np.roll(normal, 1) & ~np.isnan(row)).sum() < 300:
            continue
        for flags, swings in itertools.product((normal, None), ("near faults", "everywhere")):
            kept = normal_mask(row, flags, info, swings)
            both = np.where([kept, labelled], row, np.nan)
            spreads = np.array([np.nanstd(both, 1), np.sqrt(np.nanmean(np.diff(both) ** 2, 1))])
            title = f"labels {flags is not None}, jumps left out {swings}"
            errors.setdefault(title, []).append(100 * abs(spreads[:, 0] / spreads[:, 1] - 1))
    for title, each in errors.items():
        print(f"  {title}: {len(each)} records", np.median(each, axis=0).round(1))


def annotated(header, annotator, profile="adult"):
    """Our series, and NeuroKit2's input as wfdb reads it, which owes nothing to our code."""
    record = header.with_suffix("")
    marks = wfdb.rdann(str(record), annotator)
    is_beat = np.isin(marks.symbol, NORMAL + OTHERS)
    peaks, normal = marks.sample[is_beat], np.isin(marks.symbol, NORMAL)[is_beat]
    ours, rate_hz = series(record, beats=annotator, profile=profile), marks.fs
    if normal.all() and np.isnan(ours[0]).sum() == 1:
        return ours, {"peaks": peaks.tolist(), "rate_hz": rate_hz}
    ms = np.diff(peaks) * 1000 / rate_hz
    # Without a limit, a gap of hours would be one interval.
    kept = normal[1:] & normal[:-1] & (ms <= 2000)
    return ours, {"ms": ms[kept].tolist(), "ends_s": (peaks[1:][kept] / rate_hz).tolist()}


def our_choice(intervals, normal, info, trusted):
    kept = normal_mask(intervals, normal, info, "nowhere" if trusted else "near faults")
    ends_s = np.cumsum(np.nan_to_num(intervals, nan=5.0))
    # Rounded, or NeuroKit2 counts some differences of exactly 50 ms. 2⁻²⁰ is exact in binary.
    ms = np.round(1000 * intervals[kept] * 2**20) / 2**20
    return {"ms": ms.tolist(), "ends_s": ends_s[kept].tolist()}


def records():
    for header in sorted(DATA.glob("mitdb/*.hea")):
        yield "mitdb", header.stem, *annotated(header, "atr")
    for header in sorted(DATA.glob("nsr2db/*.hea"))[:12]:
        yield "nsr2db", header.stem, *annotated(header, "ecg")
    for header in sorted(DATA.glob("physiozoo/*.hea")):
        profile = header.stem.partition("_")[0].lower()
        yield "physiozoo", header.stem, *annotated(header, "qrs", profile)
    for path in sorted(DATA.glob("exports/rr_*")):
        yield "exports", path.name, series(path), None


def beside_neurokit(python):
    rows, jobs = [], []
    for folder, name, given, own in records():
        ours, profile = given.variability(), given[2].subject
        if ours.intervals < 300:
            continue
        group = f"All beats, {name}" if own and "peaks" in own else f"By labels, {folder}"
        for title, job in ((group, own), (f"Our intervals, {folder}", our_choice(*given))):
            if job:
                rows.append((title, name, ours))
                jobs.append({**job, "lf": profile.lf_hz, "hf": profile.hf_hz})
    with tempfile.TemporaryDirectory() as folder:
        (inputs := Path(folder) / "jobs.json").write_text(json.dumps(jobs))
        script = Path(__file__).with_name("neurokit_variability.py")
        results = json.loads(subprocess.check_output([python, "-P", script, inputs]))
    print("\nOurs against NeuroKit2's, %:", ", ".join(results[0]))
    groups = {}
    for (title, name, ours), theirs in zip(rows, results, strict=True):
        pairs = [(getattr(ours, key.split()[0]), value) for key, value in theirs.items()]
        errors = [100 * (a / b - 1) if b else 100.0 * bool(a) for a, b in pairs]
        groups.setdefault(title, []).append(np.abs(errors))
        if title.startswith("Our") and ours.left_out < 0.01 * ours.intervals:
            groups.setdefault("Our intervals, under 1% left out", []).append(np.abs(errors))
        print(f"{title:28} {name:20} {ours.left_out:5} out", *(f"{e:7.2f}" for e in errors))
    for title, errors in sorted(groups.items()):
        if len(errors) > 1:
            print(f"\n{title}: {len(errors)} records")
            print("  defined  ", *(f"{n:7}" for n in np.isfinite(errors).sum(axis=0)))
            print("  within 1%", *(f"{n:7}" for n in np.less(errors, 1).sum(axis=0)))
            print("  median   ", *(f"{e:7.2f}" for e in np.nanmedian(errors, axis=0)))
            print("  worst    ", *(f"{e:7.2f}" for e in np.nanmax(errors, axis=0)))


if __name__ == "__main__":
    known_values()
    without_labels()
    if len(sys.argv) > 1:
        beside_neurokit(sys.argv[1])
