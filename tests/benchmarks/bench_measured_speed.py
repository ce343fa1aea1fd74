"""Speed and memory of `cardiomon run` on long films and electrode arrays. Linux only.

python -m tests.benchmarks.bench_measured_speed [--seconds SHORT LONG] [FILE ...]

A film is 100 × 100 pixels at 1,000 frames a second. An array is 256 electrodes at 1 kHz.
"""

import argparse
import tempfile
from functools import cache
from pathlib import Path

import edfio
import numpy as np
import tifffile
from scipy.io import savemat

from tests.benchmarks.bench_text import play
from tests.sources import made_tissue as made
from tests.sources.made_files import write_matlab_73

RATE_HZ, ELECTRODES = 1000, 256


@cache
def one_second(is_film):
    if is_film:
        voltage = made.periodic(made.spiral_delays((100, 100), 0.2), 0.2, 0.13, 1, RATE_HZ)
        return made.filmed(voltage, RATE_HZ, bleaching_s=1e9)
    signals = made.unipolar(made.paced(ELECTRODES, 0.25, 3), 0.15, 3)[:, 1000:2000].T
    return np.rint(1000 * signals + np.random.default_rng(0).normal(0, 30, signals.shape)).astype(
        "<i2"
    )


def write_pages(path, frames):
    with tifffile.TiffWriter(path, bigtiff=True) as file:
        for frame in frames:
            file.write(frame, metadata=None)


def write_wfdb(path, samples):
    samples.tofile(path.with_suffix(".dat"))
    lines = [f"{path.stem}.dat 16 1/uV 16 0 0 0 0 E{site}\n" for site in range(ELECTRODES)]
    path.write_text(f"{path.stem} {ELECTRODES} {RATE_HZ} {len(samples)}\n{''.join(lines)}")


def write_edf(path, samples):
    signals = [edfio.EdfSignal(1.0 * x, RATE_HZ, label=f"E{at}") for at, x in enumerate(samples.T)]
    edfio.Edf(signals).write(path)


WRITERS = {
    "film.npy": np.save,
    "film.tif": write_pages,
    "film.mat": lambda path, values: savemat(path, {"data": values}),
    "film-packed.mat": lambda path, values: savemat(path, {"data": values}, do_compression=True),
    "film-hdf5.mat": lambda path, values: write_matlab_73(
        path, {"data": values}, chunks=(1, 1, len(values)), compression="gzip", compression_opts=1
    ),
    "array.npy": lambda path, values: np.save(path, values.T.copy()),
    "array.mat": lambda path, values: savemat(
        path, {"potvals": 1.0 * values.T}, do_compression=True
    ),
    "array.hea": write_wfdb,
    "array.edf": write_edf,
    "array.csv": lambda path, values: np.savetxt(path, values, "%d", ","),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", default=list(WRITERS))
    parser.add_argument("--seconds", type=int, nargs="+", default=[20, 100])
    arguments = parser.parse_args()
    for name in arguments.files:
        second = one_second(is_film := name.startswith("film"))
        options = ["--rate", str(RATE_HZ), "--kind", "movie" if is_film else "electrograms"]
        for seconds in arguments.seconds:
            with tempfile.TemporaryDirectory() as folder:
                WRITERS[name](path := Path(folder, name), np.concatenate([second] * seconds))
                cost = play(path, seconds / 3600, *options)
            print(f"  {name}, {seconds} s: {seconds / cost[0]:.1f} times real time", flush=True)


if __name__ == "__main__":
    main()
