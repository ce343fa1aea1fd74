"""The QRS detector's memory. It is one record, so a call of the kernel passes one pointer.

Times inside the detector count steps of `RATE_HZ`.
"""

from __future__ import annotations

import numpy as np

RATE_HZ = 200
RING = 1024
MASK = RING - 1

BEFORE, AFTER = 67, 44
"""A candidate is judged on this many steps of waveform on each side of it."""
WINDOW = BEFORE + 1 + AFTER

BOX = 11
"""The envelope is the slope's energy, summed twice over this many steps."""
BLOCK, BLOCKS = 32, 16
"""The envelope's recent past is kept as the extremes and sums of blocks."""

SHAPES = 6
SHAPE_STEPS = 32
"""Beats are matched on the slope of this many steps, centred on the R peak."""
WAVE_BEFORE, WAVE_STEPS = 24, 56
REACH = 10
"""An R peak is at most this far from its candidate."""
SHIFTS = 40
"""Shapes are tried from `-REACH` on. Shifts beyond `REACH` look for a better beat just ahead."""

FEATURES, HIDDEN, NARROW, OUTPUTS = 104, 96, 32, 3
BEAT, VENTRICULAR, NOISY = range(OUTPUTS)


def _fields(kind: str, names: str, *shape: int) -> list[tuple[str, str, tuple[int, ...]]]:
    return [(name, kind, shape) for name in names.split()]


STATE = np.dtype(
    [
        # Filters
        *_fields("i8", "samples steps"),
        *_fields("f8", "samples_per_step previous rise"),
        *_fields("f8", "sections", 3, 7),
        *_fields("f8", "wave envelope", RING),
        *_fields("f8", "energy boxed", BOX),
        *_fields("f8", "energy_sum boxed_sum"),
        *_fields("f8", "block_max block_min block_sum", BLOCKS),
        # Beats so far
        *_fields("i8", "ready_at cursor beats last_at spare_at noisy logged"),
        *_fields("f8", "level clutter last_height spare_score rr last_rr irregularity"),
        *_fields("f8", "likeness last_likeness doubt noise"),
        # The patient's kinds of beat
        *_fields("i8", "normal last_shape"),
        *_fields("f4", "shape_slope", SHAPES, SHAPE_STEPS),
        *_fields("f4", "shape_wave", SHAPES, WAVE_STEPS),
        *_fields("f8", "shape_weight shape_count shape_height shape_width shape_delay", SHAPES),
        # The candidate in hand
        *_fields("i8", "best peak"),
        *_fields("f8", "height width"),
        *_fields("f4", "window slope", WINDOW),
        *_fields("f4", "inverse_norm products", SHIFTS),
        *_fields("f4", "match ahead", SHAPES),
        *_fields("i8", "shift", SHAPES),
        *_fields("f4", "features", FEATURES),
        *_fields("f4", "hidden", HIDDEN),
        *_fields("f4", "narrow", NARROW),
        *_fields("f4", "scores", OUTPUTS),
    ],
    align=True,
)

NETWORK = np.dtype(
    [
        # A column is one unit: its weights, then its bias.
        *_fields("f4", "first", FEATURES + 1, HIDDEN),
        *_fields("f4", "second", HIDDEN + 1, NARROW),
        *_fields("f4", "third", NARROW + 1, OUTPUTS),
    ]
)
