"""Activations, APD80 and regimes on films whose true voltage is known.

python -m tests.benchmarks.bench_films [--noise SHARE] [--keep FOLDER] [FILM ...]

Each voltage is filmed by the tests' own camera: 3% deep, inverted, bleaching, unevenly lit and
with background. The truth is the clean voltage at each site's own pixel.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from detectors.outputs import Reading
from monitor import watch
from sources import SourceOptions
from sources.events import Frame
from tests.benchmarks.other_tissue import MODELS, RATE_HZ, other_model, own_model
from tests.sources import made_tissue as made

FILMS = {
    "fenton-karma": lambda: own_model("demo", {"tau_d": 0.416, "duration_s": 20, "warm_up_s": 5}),
    "break-up": lambda: own_model("demo", {"duration_s": 50}),
    "luo-rudy": lambda: own_model("lr1-spiral", {"duration_s": 4, "size": 240}),
    "luo-rudy-break-up": lambda: own_model("lr1-ramp", {"g_si": 0.06, "duration_s": 8}),
    **{name: lambda name=name: other_model(name, 16) for name in MODELS},
}
MATCHED_S = 0.015


def true_beats(trace, low, high):
    """The times at half of the tissue's usual height, and the APD80 after each."""
    half, ended = low + (high - low) / 2, low + (high - low) / 5
    ups, downs = (
        (at + (level - trace[at]) / (trace[at + 1] - trace[at])) / RATE_HZ
        for level, sign in ((half, 1), (ended, -1))
        for at in [np.flatnonzero(np.diff((trace > level).astype(int)) == sign)]
    )
    return ups, np.append(downs, np.nan)[np.searchsorted(downs, ups)] - ups


def score(voltage, info, events):
    sample = voltage[:, 5::10, 5::10].astype(float)
    low, high = np.median(np.percentile(sample, [1, 99], axis=0), axis=(1, 2))
    sites, counts = made.beats_by_site(events), Counter()
    intervals, apds, errors = ([], []), ([], []), []
    for site, position in enumerate(info.positions):
        trace = voltage[:, *made.pixel_of(position, voltage.shape[1:])].astype(float)
        times, durations = true_beats(trace, low, high)
        beats = sites.get(site, [])
        apart = np.abs(np.subtract.outer([beat.t for beat in beats], times))
        nearest = apart.min(axis=1, initial=1)
        counts.update(found=len(beats), stray=(nearest > MATCHED_S).sum(), true=len(times))
        counts.update(missed=(apart.min(axis=0, initial=1) > MATCHED_S).sum())
        errors += list(nearest)
        intervals[0].extend(beat.interval for beat in beats if beat.interval)
        intervals[1].extend(np.diff(times))
        apds[0].extend(beat.apd for beat in beats if beat.apd)
        apds[1].extend(durations)
    cycle, true_cycle, apd, true_apd = (1000 * np.nanmedian(x) for x in (*intervals, *apds))
    return (
        f"{info.sites} sites; cycle {cycle:.1f} ms ({cycle / true_cycle - 1:+.2%}); "
        f"APD80 {apd:.1f} ms ({apd - true_apd:+.1f}); "
        f"stray {counts['stray'] / counts['found']:.2%}; "
        f"missed {counts['missed'] / counts['true']:.2%}; timing {1000 * np.median(errors):.1f} ms"
    )


def report(name, voltage, folder, **camera):
    np.save(path := Path(folder) / "film.npy", made.filmed(voltage, RATE_HZ, **camera))
    info, *items = watch(path, SourceOptions(rate_hz=RATE_HZ))
    named = [r for r in items if type(r) is Reading and r.value is not None]
    regimes = ", ".join(f"{r.note} at {r.t:g} s" for r in named if r.name == "regime")
    verdicts = Counter(r.note for r in named if r.name == "chaos")
    tips = Counter(min(len(item.tips), 3) for item in items if type(item) is Frame)
    print(f"{name}: {score(voltage, info, items)}\n  {regimes}; forecasts {dict(verdicts)}")
    print(f"  frames with 0, 1, 2 and more tips: {[tips[count] for count in range(4)]}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("films", nargs="*", default=list(FILMS))
    parser.add_argument("--noise", type=float, nargs="+", default=[0.005])
    parser.add_argument("--keep", type=Path, help="where the voltages are kept between runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.films:
            if not (kept := (arguments.keep or Path(folder)) / f"{name}.npy").exists():
                np.save(kept, FILMS[name]().astype(np.float16))
            for noise in arguments.noise:
                report(f"{name}, noise {noise:g}", np.load(kept), folder, noise=noise)


if __name__ == "__main__":
    main()
