"""The tissue solver's speed and memory, beside Finitewave if its interpreter is given.

python -m tests.benchmarks.bench_tissue [FINITEWAVE_PYTHON] [--threads 2] [--scenario NAME]
"""

import argparse
import contextlib
import json
import math
import os
import signal
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sources.scenario import find_scenario, load_scenario
from sources.tissue.compiler.vectors import HAS_AVX512
from sources.tissue.plan import SAMPLE_MS, make_plan
from sources.tissue.sheet import Sheet
from sources.tissue.starts import start_spiral

ROUNDS = 9
THROUGH_RUN = "through cardiomon run"


class Case(NamedTuple):
    """What each contestant does in a round."""

    stream_s: float
    samples: int
    rival: str | None = None
    rival_steps: int = 0


CASES = {
    "demo": Case(3, 500),
    "fk-spiral": Case(1.5, 150, "FentonKarma2D", 80),
    "lr1-spiral": Case(0.2, 30, "LuoRudy912D", 16),
    "tp06-spiral": Case(0.01, 2, "TP062D", 2),
}

MEMORY = """
import resource, sys
import numba, sources
def peak_mb(): return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
before = peak_mb()
options = sources.SourceOptions(parameters={"duration_s": 0.01, "warm_up_s": 0})
for _ in sources.open_source(sys.argv[1], options).events(): pass
print(peak_mb() - before)
"""


def plan_of(scenario, **changes):
    return make_plan(load_scenario(find_scenario(scenario)), changes)


def cell_steps_a_second(plan):
    return math.prod(plan.grid.shape) * 1000 / plan.grid.dt_ms


def frame_times(lines, frame_s):
    """The stream time that the solver had reached when each beat was written.

    A beat is sent with the first frame after its action potential ends.
    """
    for line in map(json.loads, lines):
        if line["type"] == "beat":
            yield math.ceil((line["t"] + line["apd"]) / frame_s) * frame_s


@contextlib.contextmanager
def run_timer(scenario, stream_s):
    """Times one `cardiomon run` between its lines, and holds it stopped between rounds."""
    plan = plan_of(scenario)
    command = [Path(sys.executable).with_name("cardiomon"), "run", scenario]
    command += ["--speed", "max", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as run:
        try:
            times = frame_times(run.stdout, plan.settings.frame_ms / 1000)
            reached = next(times)  # Start-up and warm-up are over.
            processes = [run.pid, *children_of(run.pid)]

            def send(number):
                for each in processes:
                    os.kill(each, number)

            def measure():
                nonlocal reached
                start, began = reached, time.perf_counter()
                send(signal.SIGCONT)
                reached = next(t for t in times if t > start + 0.999 * stream_s)
                send(signal.SIGSTOP)
                seconds = time.perf_counter() - began
                return seconds * 1e9 / (reached - start) / cell_steps_a_second(plan)

            measure()  # The detectors' first calls load their kernels.
            try:
                yield measure
            finally:
                send(signal.SIGCONT)
        finally:
            run.terminate()
            run.communicate()


def children_of(pid):
    """The source runs in a process of its own."""
    return [int(each) for each in subprocess.check_output(["pgrep", "-P", str(pid)]).split()]


def kernel_timer(plan, threads, samples):
    sheet = Sheet(plan.model, plan.parameters, plan.grid, threads=threads)
    start_spiral(sheet, plan, np.ones(plan.grid.shape, bool))
    steps = samples * round(SAMPLE_MS / plan.grid.dt_ms)

    def measure():
        began = time.perf_counter()
        sheet.advance(steps)
        seconds = time.perf_counter() - began
        time.sleep(0.02)  # Idle threads spin for a while.
        return seconds * 1e9 / steps / sheet.voltage.size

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

        measure()  # It compiles first.
        yield measure


def compare(scenario, python, threads):
    case, plan = CASES[scenario], plan_of(scenario)
    timers = {"kernel alone": kernel_timer(plan, threads, case.samples)}
    if plan.model.slow_step:
        single_rate = plan_of(scenario, multirate=False)
        timers["kernel, multirate = false"] = kernel_timer(single_rate, threads, case.samples // 2)
    with contextlib.ExitStack() as stack:
        if python and case.rival:
            rival = finitewave_timer(python, case.rival, plan, threads, case.rival_steps)
            timers["Finitewave"] = stack.enter_context(rival)
        timers[THROUGH_RUN] = stack.enter_context(run_timer(scenario, case.stream_s))
        # Taking turns gives each the same share of whatever else the machine is doing.
        rounds = [[timer() for timer in timers.values()] for _ in range(ROUNDS)]
    times = dict(zip(timers, zip(*rounds, strict=True), strict=True))
    medians = {label: statistics.median(each) for label, each in times.items()}
    speed = 1e9 / medians[THROUGH_RUN] / cell_steps_a_second(plan)
    print(f"{scenario}: {plan.model.title}, {plan.grid.shape[0]}², {speed:.3g}× real time")
    for label, ns in medians.items():
        spread = f"({min(times[label]):.3f} to {max(times[label]):.3f})"
        ratio = f"{medians['Finitewave'] / ns:7.1f}×" if "Finitewave" in medians else ""
        print(f"  {label:26}{ns:9.3f} ns per cell-step {spread:22}{ratio}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("finitewave_python", nargs="?")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--scenario", choices=CASES, action="append")
    arguments = parser.parse_args()
    scenarios = arguments.scenario or CASES
    os.environ["NUMBA_NUM_THREADS"] = str(arguments.threads)
    print(f"{arguments.threads} threads, AVX-512 {'on' if HAS_AVX512 else 'off'}")
    # First, because a child's peak memory starts from its parent's. The first run may compile.
    for scenario in scenarios:
        command = [sys.executable, "-c", MEMORY, scenario]
        megabytes = min(float(subprocess.check_output(command)) for _ in range(2))
        print(f"{scenario:12}{megabytes:6.0f} MB beyond Python and numba")
    print(f"Median of {ROUNDS} rounds; cardiomon is float32 and Finitewave float64")
    for scenario in scenarios:
        compare(scenario, arguments.finitewave_python, arguments.threads)


if __name__ == "__main__":
    main()
