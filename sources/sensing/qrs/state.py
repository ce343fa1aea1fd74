"""The QRS detector's memory: one record for each lead, and one for what the leads share.

Times inside the detector count steps of `RATE_HZ`. For a heart that is faster than an adult's, a
step is shorter by the profile's tempo, and so is every duration in the comments here.
"""

from __future__ import annotations

import numpy as np

from sources.sensing.vectors import LANES

RATE_HZ = 200
RING = 1024
MASK = RING - 1
BATCH = 128
"""The most samples that are filtered at a time."""

BEFORE, AFTER = 67, 44
"""A candidate is judged on this many steps of waveform on each side of it."""
WINDOW = BEFORE + 1 + AFTER
SKEW = 7
"""One beat's candidates in different leads are at most this many steps apart."""

BOX = 11
"""The envelope is the slope's energy, summed twice over this many steps."""
ENVELOPE_LAG = 12
"""It is known this many steps later than the waveform."""
BLOCK, BLOCKS = 32, 16
"""The envelope's recent past is kept as the extremes and sums of blocks."""

SHAPES = 6
SHAPE_STEPS = 32
"""Beats are matched on the slope of this many steps, centred on the R peak."""
SAME_SHAPE = 0.86
"""The correlation from which a beat is taken to have a known shape."""
WAVE_BEFORE, WAVE_STEPS = 24, 56
REACH = 10
"""An R peak is at most this far from its candidate."""
SHIFTS = 40
"""Shapes are tried from `-REACH` on. Shifts beyond `REACH` look for a better beat just ahead."""

FEATURES, HIDDEN, NARROW, QUESTIONS = 120, 96, 32, 4
BEAT, VENTRICULAR, NOISY, PACED = range(QUESTIONS)
OUTPUTS = 2 * QUESTIONS
"""A lead's log-odds for each question, then the logarithm of the weight that each deserves."""


def _fields(kind: str, names: str, *shape: int) -> list[tuple[str, str, tuple[int, ...]]]:
    return [(name, kind, shape) for name in names.split()]


LEAD = np.dtype(
    [
        # Pacing pulses
        *_fields("f8", "raw", RING),
        *_fields("f8", "roughness sharpest tail tail_decay"),
        *_fields("i8", "blank_from blank_until blanked_at"),
        *_fields("f8", "unblanked", RING),
        *_fields("f4", "sharpness pulse_size", RING),
        *_fields("u1", "blanked", RING),
        # Filters
        *_fields("f8", "previous rise"),
        *_fields("f8", "delays", 3, 2),
        *_fields("f8", "wave envelope", RING),
        *_fields("f8", "energy boxed", BOX),
        *_fields("f8", "energy_sum boxed_sum"),
        *_fields("f8", "block_max block_min block_sum", BLOCKS),
        *_fields("i8", "moved_at has_moved is_valid steps blocks_at"),
        # Beats so far
        *_fields("i8", "beats last_at spare_at"),
        *_fields("f8", "level lasting_level clutter last_height rr last_rr irregularity"),
        *_fields("f8", "likeness last_likeness doubt lag"),
        # The patient's kinds of beat
        *_fields("i8", "normal last_shape"),
        *_fields("f4", "shape_slope", SHAPES, SHAPE_STEPS),
        *_fields("f4", "shape_wave", SHAPES, WAVE_STEPS),
        *_fields("f8", "shape_weight shape_count shape_height shape_width shape_delay", SHAPES),
        # The candidate in hand. `at` is 0 in a lead that has nothing to say.
        *_fields("i8", "at best peak"),
        *_fields("f8", "height width"),
        # These have room for a vector that reaches past the end.
        *_fields("f4", "window slope bends", WINDOW + LANES),
        *_fields("f8", "energies", SHIFTS + SHAPE_STEPS),
        *_fields("f4", "inverse_norm", SHIFTS),
        *_fields("f4", "products", SHAPES, SHIFTS),
        *_fields("f4", "match ahead", SHAPES),
        *_fields("i8", "shift", SHAPES),
        *_fields("f4", "features", FEATURES),
        *_fields("f4", "hidden", HIDDEN),
        *_fields("u1", "active", HIDDEN),
        *_fields("f4", "narrow", NARROW),
        *_fields("f4", "outputs", OUTPUTS),
    ],
    align=True,
)

SHARED = np.dtype(
    [
        *_fields("i8", "samples steps span skew ready_at cursor judged_until logged"),
        *_fields("i8", "last_at spare_at noisy leader"),
        *_fields("f8", "samples_per_step delay_samples roughness_gain smallest"),
        *_fields("f8", "spare_score last_peak noise"),
        *_fields("f8", "sections", 3, 5),
        # The samples in hand, of one lead after another
        *_fields("f8", "changes bends", BATCH),
        *_fields("f8", "scores", QUESTIONS),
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
