"""Prints Finitewave's nanoseconds per cell-step. `bench_tissue` runs it in Finitewave's venv."""

import sys
import time

import finitewave

name, *numbers = sys.argv[1:]
size, threads, steps, dt_ms, dx_cm, diffusion, peak = map(float, numbers)

model = getattr(finitewave, name)()
# Finitewave keeps the outermost ring of cells empty.
model.cardiac_tissue = finitewave.CardiacTissue2D((int(size) + 2,) * 2)
model.dt, model.dr, model.D_model, model.prog_bar = dt_ms, dx_cm, diffusion, False
model.stim_sequence = finitewave.StimSequence()
model.stim_sequence.add_stim(finitewave.StimVoltageCoord2D(0, peak, 0, int(size), 0, 20))
model.t_max = 2 * dt_ms
model.run(num_of_threads=int(threads))

for _ in sys.stdin:
    model.t_max += steps * dt_ms
    first_step, began = model.step, time.perf_counter()
    model.run(initialize=False, num_of_threads=int(threads))
    print((time.perf_counter() - began) * 1e9 / (model.step - first_step) / size**2, flush=True)
