"""The tissue solver's speed and memory, beside Finitewave if its interpreter is given.

python -m tests.benchmarks.bench_tissue [FINITEWAVE_PYTHON] [--threads 2]
"""

import argparse
import contextlib
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

from sources.scenario import find_scenario, load_scenario
from sources.tissue.compiler.vectors import has_avx512
from sources.tissue.plan import make_plan
from sources.tissue.sheet import Sheet

ROUNDS = 15
# Finitewave's class, its steps a round, ours, and what makes our equations the same as its.
RIVALS = {
    "fk-spiral": ("FentonKarma2D", 60, 2000, {"stencil": 5, "rational_tanh": 0}),
    "lr1-spiral": ("LuoRudy912D", 12, 800, {}),
    "tp06-spiral": ("TP062D", 2, 100, {}),
}
STREAM_SECONDS = {"demo": 5, "fk-spiral": 20, "lr1-spiral": 0.5, "tp06-spiral": 0.02}

WHOLE_SOURCE = """
import resource, sys, time
import numba, sources
def peak_mb(): return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
before = peak_mb()
options = sources.SourceOptions(parameters={"duration_s": sys.argv[2], "warm_up_s": 0})
events = sources.open_source(sys.argv[1], options).events()
next(events), next(events)
began = time.perf_counter()
for _ in events: pass
print(float(sys.argv[2]) / (time.perf_counter() - began), peak_mb() - before)
"""


def our_timer(plan, threads, steps):
    sheet = Sheet(plan.model, plan.parameters, plan.grid, threads=threads)
    sheet.voltage[:, :20] = plan.model.peak
    sheet.advance(20)

    def measure():
        began = time.perf_counter()
        sheet.advance(steps)
        return (time.perf_counter() - began) * 1e9 / steps / sheet.voltage.size

    return measure


@contextlib.contextmanager
def finitewave_timer(python, name, plan, threads, steps):
    grid = plan.grid
    # Its Luo-Rudy gates take forward Euler steps, which blow up at the paper's 0.05 ms.
    dt_ms = 0.005 if name == "LuoRudy912D" else grid.dt_ms
    numbers = (grid.shape[0], threads, steps, dt_ms, grid.dx_cm, grid.diffusion)
    script = Path(__file__).with_name("finitewave_timing.py")
    command = [python, script, name, *map(str, numbers), str(plan.model.peak)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:

        def measure():
            child.stdin.write(b"\n")
            child.stdin.flush()
            result = float(child.stdout.readline())
            time.sleep(0.1)  # Its idle threads spin for a while.
            return result

        yield measure


def compare(scenario, python, threads):
    name, their_steps, our_steps, same = RIVALS[scenario]
    plan = make_plan(load_scenario(find_scenario(scenario)), same)
    timers = {"cardiomon": our_timer(plan, threads, our_steps)}
    if plan.model.slow_step:
        single_rate = make_plan(load_scenario(find_scenario(scenario)), {"multirate": False})
        timers["with multirate = false"] = our_timer(single_rate, threads, our_steps // 4)
    with contextlib.ExitStack() as stack:
        if python:
            rival = finitewave_timer(python, name, plan, threads, their_steps)
            timers["Finitewave"] = stack.enter_context(rival)
        # Taking turns gives each the same share of whatever else the machine is doing.
        rounds = [[timer() for timer in timers.values()] for _ in range(ROUNDS)]
    medians = dict(zip(timers, map(statistics.median, zip(*rounds, strict=True)), strict=True))
    print(f"{plan.model.title}, {plan.grid.shape[0]}², dt {plan.grid.dt_ms:g} ms")
    for label, ns in medians.items():
        ratio = f"{medians['Finitewave'] / ns:7.1f}×" if python else ""
        print(f"  {label:24}{ns:9.3f} ns per cell-step{ratio}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("finitewave_python", nargs="?")
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    os.environ["NUMBA_NUM_THREADS"] = str(arguments.threads)
    print(f"{arguments.threads} threads, AVX-512 {'on' if has_avx512() else 'off'}")
    print("Whole source, with probes, pseudo-ECG, frames and tips")
    # First, because a child's peak memory starts from its parent's.
    for scenario, seconds in STREAM_SECONDS.items():
        command = [sys.executable, "-c", WHOLE_SOURCE, scenario, str(seconds)]
        speed, megabytes = map(float, subprocess.check_output(command).split())
        print(f"  {scenario:12}{speed:8.3f}× real time{megabytes:6.0f} MB beyond Python and numba")
    print("Solver alone; cardiomon is float32 and Finitewave float64")
    for scenario in RIVALS:
        compare(scenario, arguments.finitewave_python, arguments.threads)


if __name__ == "__main__":
    main()
