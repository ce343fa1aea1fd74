"""How far each tissue kernel is from the processor's limit, from its x86 machine code.

python -m tests.benchmarks.bench_kernels

The limit is that of a Zen 3 core with AVX2. On other processors only the counts and times apply.
"""

import json
import re
import time
from collections import Counter

import numba
import numpy as np

from sources.tissue.compiler.program import Program
from sources.tissue.compiler.rows import update_row
from sources.tissue.compiler.vectors import LANES
from sources.tissue.sheet import Sheet
from sources.tissue.starts import start_spiral
from tests.benchmarks.bench_tissue import plan_of

STEPS = {"fk-spiral": 100, "lr1-spiral": 60, "tp06-spiral": 20}
# How many of each kind a core can start in a cycle.
A_CYCLE = {
    "instructions": 6,
    "operations": 4,
    "multiplies": 2,
    "adds": 2,
    "shuffles": 2,
    "divisions": 1 / 3.5,
    "loads": 2,
    "stores": 1,
}
# Blends share the multipliers' ports, and comparisons the adders'.
KINDS = {
    "multiplies": "vmul|vfn?m|vblendv",
    "adds": "vadd|vsub|vmin|vmax|vcmp",
    "shuffles": "vshuf|vunpck|vperm|vinsert|vextract",
    "divisions": "vdiv|vsqrt",
}


def inner_loops(routine):
    """The instructions of each innermost loop that the routine compiles to."""
    text = json.dumps(routine)

    @numba.njit("void(f4[:, :, ::1], f4[::1], f4[::1], intp, intp)", no_cpython_wrapper=True)
    def one_row(cells, constants, tables, row, source):
        update_row(text, cells, constants, tables, row, source)

    code = one_row.inspect_asm(one_row.signatures[0]).split(".Lfunc_end")[0]
    bodies = re.findall(r"^(\S+):\n((?:\t[^j].*\n)+)\tj\w+\t\1$", code, re.MULTILINE)
    return [[line.strip() for line in body.splitlines()] for _, body in bodies]


def count(loop):
    counts = Counter(instructions=len(loop))
    for line in (each for each in loop if each.startswith("v")):
        counts["operations"] += not line.startswith(("vmov", "vbroadcast", "vpbroadcast"))
        counts.update(kind for kind, pattern in KINDS.items() if re.match(pattern, line))
        if "(" in line:
            counts["stores" if line.endswith(")") else "loads"] += 1
        # A strip's scratch is on the stack too, but has an index.
        counts["spills"] += line.endswith("(%rsp)")
    return counts


@numba.njit("int64(int64, int64)")
def square_often(x, times):
    for _ in range(times):
        x *= x
    return x


def seconds(function, *arguments):
    began = time.thread_time()
    function(*arguments)
    return time.thread_time() - began


def routine_loops(scenario):
    """The loops of the model's step, and then those of its slow step if it has one."""
    plan = plan_of(scenario)
    program = Program(list(plan.model.rest), plan.grid)
    for update in filter(None, (plan.model.step, plan.model.slow_step)):
        program.record(update, plan.parameters, plan.grid.dt_ms)
    return [inner_loops(routine) for routine in program.routines]


def report(scenario):
    plan = plan_of(scenario)
    model, grid = plan.model, plan.grid
    every = {"step": 1, "slow_step": round(model.slow_dt_ms / grid.dt_ms)}
    print(f"{model.title}, for a vector of {LANES} cells")
    least = 0.0
    for (name, steps), code in zip(every.items(), routine_loops(scenario), strict=False):
        loops = [count(loop) for loop in code]
        cycles = sum(max(loop[kind] / rate for kind, rate in A_CYCLE.items()) for loop in loops)
        least += cycles / steps
        total = sum(loops, Counter())
        counts = ", ".join(f"{total[kind]} {kind}" for kind in (*A_CYCLE, "spills"))
        print(f"  {name}, 1 in {steps}: {len(loops)} loops, {counts}; {cycles:.1f} cycles at least")

    sheet = Sheet(model, plan.parameters, grid, threads=1)
    start_spiral(sheet, plan, np.ones(grid.shape, bool))
    steps = STEPS[scenario]
    # An integer multiplication takes three cycles, so a chain of them tells the clock rate.
    pairs = [(seconds(square_often, 3, 10**7), seconds(sheet.advance, steps)) for _ in range(30)]
    chain_s, sheet_s = map(min, zip(*pairs, strict=True))
    ghz, ns = 0.03 / chain_s, sheet_s * 1e9 / steps / sheet.voltage.size
    taken = ns * ghz * LANES
    print(f"  one thread: {ns:.2f} ns per cell-step at {ghz:.2f} GHz, or {taken:.1f} cycles a step")
    print(f"  the ports need {least:.1f}, so it runs at {least / taken:.0%} of the limit")


if __name__ == "__main__":
    for each in STEPS:
        report(each)
