"""Single cells beside their CVODES traces, and conduction velocities.

python -m tests.benchmarks.bench_cells
"""

import numpy as np

from sources.tissue.model import find_model
from tests.sources.plain_tissue import default_parameters
from tests.sources.test_tissue_models import peak_and_apd90, stimulated_cell, velocity_cm_per_s
from tests.support import DATA

CELLS = (("luo-rudy", 25.5, 2, "luo_rudy_1991"), ("ten-tusscher", 52, 1, "ten_tusscher_2006_epi"))


def main():
    for name, current, width_ms, file in CELLS:
        model = find_model(name)
        reference = np.loadtxt(DATA / "cells" / f"{file}.csv", delimiter=",", skiprows=2).T
        print(f"{model.title}, dt {model.dt_ms:g} ms")
        traces = {"cardiomon": stimulated_cell(name, current, width_ms), "CVODES": reference}
        for label, trace in traces.items():
            print("  {:10} peak {:.1f} mV, APD90 {:.1f} ms".format(label, *peak_and_apd90(*trace)))
        print(f"  conducts at {velocity_cm_per_s(model, default_parameters(model)):.1f} cm/s")


if __name__ == "__main__":
    main()
