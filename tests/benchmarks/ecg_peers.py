"""SleepECG's and NeuroKit2's side of bench_sensing. It runs in their environment.

Each line of its input is a rate and the path of one lead. It answers with their CPU seconds.
"""

import json
import sys
import warnings

import neurokit2 as nk
import numpy as np
import sleepecg
from peers import best_of


def seconds(rate_hz, path):
    ecg = np.load(path)
    return [
        best_of(3, lambda: sleepecg.detect_heartbeats(ecg, rate_hz, backend="c"))[1],
        best_of(2, lambda: nk.ecg_peaks(nk.ecg_clean(ecg, rate_hz), rate_hz))[1],
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        print(json.dumps(seconds(*json.loads(line))), flush=True)
