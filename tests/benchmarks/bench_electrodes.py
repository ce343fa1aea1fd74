"""Activations and recoveries at electrodes: on the public recordings, and on simulated tissue.

python -m tests.benchmarks.bench_electrodes DATA [--keep FOLDER]

The simulated electrodes lie 0.5 mm above the sheet. Their truth is the voltage beneath each.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from detectors.outputs import Reading
from monitor import watch
from sources import SourceOptions
from sources.scenario import find_scenario, load_scenario
from sources.tissue.plan import make_plan
from sources.tissue.probes import lead_field
from sources.tissue.simulation import ECG_RATE_HZ, Simulation
from tests.benchmarks.bench_films import MATCHED_S, true_beats
from tests.sources import made_tissue as made

SIMULATIONS = {"demo": {"duration_s": 50}, "pacing-ramp": {}}


def published_marks(path):
    """Each electrode's activation and recovery, in seconds."""
    series = loadmat(path, simplify_cells=True)["ts"]
    marks = {each["type"]: each["value"] for each in series["fids"]}
    return ((marks[kind] - 1) / series["samplefrequency"] for kind in (10, 13))


def one_beat(path):
    (info, events), (activations, recoveries) = run(path), published_marks(path)
    sites = made.beats_by_site(events)
    best = [min(own, key=lambda b: abs(b.t - activations[b.site])) for own in sites.values()]
    errors = 1000 * np.array([beat.t - activations[beat.site] for beat in best])
    late = 1000 * np.array([b.t + b.apd - recoveries[b.site] for b in best if b.apd])
    extra = sum(map(len, sites.values())) - len(sites)
    print(
        f"{path.name}: {np.sum(abs(errors) <= 3)} of {info.sites} within 3 ms (median error "
        f"{np.median(errors):+.2f} ms); {len(info.left_out)} left out; {extra} extra; {len(late)} "
        f"recoveries, {np.sum(abs(late) <= 10)} within 10 ms (median {np.median(late):+.1f} ms)"
    )


def rates(path):
    info, events = run(path)
    sites = made.beats_by_site(events)
    intervals = [[beat.interval for beat in own if beat.interval] for own in sites.values()]
    bpm = [60 / np.mean(own) for own in intervals]
    cycles = [1000 * np.median(own) for own in intervals]
    print(
        f"{path.name}: {len(sites)} of {info.sites} used; {min(bpm):.1f} to {max(bpm):.1f} a "
        f"minute; median cycles {min(cycles):.0f} to {max(cycles):.0f} ms; {regimes(events)}"
    )


def run(path, **options):
    info, *items = watch(path, SourceOptions(kind="electrograms", **options))
    return info, items


def regimes(items):
    named = (r for r in items if type(r) is Reading and r.name == "regime" and r.value is not None)
    return ", ".join(f"{each.note} at {each.t:g} s" for each in named)


def simulate(name):
    """The electrograms, and the voltages from 0 to 1, as samples × electrodes."""
    plan = make_plan(load_scenario(find_scenario(name)), {**SIMULATIONS[name], "probes": 5})
    simulation, rows = Simulation(plan), []
    height, width = plan.grid.shape
    places = [((x + 0.5) / width, (y + 0.5) / height) for y, x in simulation.sites]
    fields = np.array(
        [lead_field(plan.model, plan.grid, simulation.muscle, at, 0.05).ravel() for at in places]
    )
    cells = tuple(np.transpose(simulation.sites))
    for _ in simulation.events(lambda v: rows.append((fields @ v.ravel(), v[cells]))):
        pass
    return np.swapaxes(rows, 0, 1)


def simulated(name, folder):
    if not (kept := folder / f"electrodes-{name}.npy").exists():
        np.save(kept, simulate(name))
    signals, voltages = np.load(kept).astype(float)
    times = np.arange(len(signals))[:, None] / ECG_RATE_HZ
    faults = 0.01 * np.random.default_rng(0).standard_normal(signals.shape)
    faults += 0.03 * np.sin(2 * np.pi * 50.05 * times) + 0.1 * np.sin(2 * np.pi * 0.3 * times)
    np.save(path := folder / "electrograms.npy", signals + np.ptp(signals, axis=0) * faults)
    info, events = run(path, rate_hz=ECG_RATE_HZ)
    found = stray = missed = true = 0
    errors = []
    for site, beats in made.beats_by_site(events).items():
        times, apds = true_beats(voltages[:, site], 0, np.percentile(voltages, 99))
        apart = np.abs(np.subtract.outer([beat.t for beat in beats], times))
        found, stray = found + len(beats), stray + np.sum(apart.min(axis=1) > MATCHED_S)
        true, missed = true + len(times), missed + np.sum(apart.min(axis=0) > MATCHED_S)
        errors += list([beat.apd or np.nan for beat in beats] - apds[apart.argmin(axis=1)])
    low, middle, high = 1000 * np.nanpercentile(errors, [10, 50, 90])
    print(
        f"{name}: {info.description}; stray {stray / found:.2%}; missed {missed / true:.2%}; ARI "
        f"less APD80 {middle:+.1f} ms ({low:+.1f} to {high:+.1f}), none in "
        f"{np.isnan(errors).mean():.1%}; {regimes(events)}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--keep", type=Path, help="where the simulations are kept between runs")
    arguments = parser.parse_args()
    one_beat(arguments.data / "epicardial/Run0066-cs.mat")
    rates(arguments.data / "epicardial/Run0137.mat")
    rates(arguments.data / "iafdb/iaf1_afw")
    with tempfile.TemporaryDirectory() as folder:
        for name in SIMULATIONS:
            simulated(name, arguments.keep or Path(folder))


if __name__ == "__main__":
    main()
