"""NeuroKit2's side of bench_variability. It runs in its own environment, without cardiomon."""

import json
import sys
import warnings
from pathlib import Path

import neurokit2 as nk
import numpy as np


def measures(job):
    if "peaks" in job:
        given = {"peaks": np.array(job["peaks"]), "sampling_rate": job["rate_hz"]}
        ms = np.diff(job["peaks"]) * 1000 / job["rate_hz"]
    else:
        given = {"peaks": {"RRI": (ms := np.array(job["ms"])), "RRI_Time": np.array(job["ends_s"])}}
    time = nk.hrv_time(**given).iloc[0]
    # Its default of 100 Hz is slow on a day.
    rate_hz = 25 * job["hf"][1]
    options = {"normalize": False, "interpolation_rate": rate_hz}
    power = nk.hrv_frequency(**given, lf=job["lf"], hf=job["hf"], **options).iloc[0]
    # hrv_nonlinear also takes entropies, which are slow, and its α1 is of 4–11 beats.
    module = sys.modules["neurokit2.hrv.hrv_nonlinear"]
    intervals = module._hrv_format_input(**given)
    plot = module._hrv_nonlinear_poincare(*intervals, out={})
    # Its windows are half the record long. These are as long as ours.
    even = nk.intervals_process(*intervals[:2], interpolate=True, interpolation_rate=rate_hz)[0]
    psd = nk.signal_psd(even, rate_hz, normalize=False, window=6 / job["lf"][0])
    bands = {key: np.linspace(*job[key], 2000) for key in ("lf", "hf")}
    matched = {
        f"{key}_ms2 matched": np.trapezoid(np.interp(hz, psd.Frequency, psd.Power), hz)
        for key, hz in bands.items()
    }
    return {
        "sdnn_ms": time.HRV_SDNN,
        "rmssd_ms": time.HRV_RMSSD,
        "pnn50": time.HRV_pNN50,
        "lf_ms2": power.HRV_LF,
        "hf_ms2": power.HRV_HF,
        "lf_hf": power.HRV_LFHF,
        "sd1_ms": plot["SD1"],
        "sd2_ms": plot["SD2"],
        "dfa_alpha1": nk.fractal_dfa(ms, scale=np.arange(4, 17))[0],
        **matched,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps([measures(job) for job in json.loads(Path(sys.argv[1]).read_text())]))
