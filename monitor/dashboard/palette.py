"""Colours. Each meaning also has a word or a sign, so none rests on colour alone."""

from __future__ import annotations

import functools

from rich.style import Style

BACKGROUND = "#0d1117"
BAR = "#1c2430"
RULE = "#39424e"
DIM = "#8b96a5"
TEXT = "#e6edf3"
GREEN = "#4ade80"
BLUE = "#60a5fa"
VIOLET = "#c084fc"
ORANGE = "#fb923c"
TEAL = "#2dd4bf"
PINK = "#f472b6"
RED = "#ff5555"
YELLOW = "#facc15"
CYAN = "#22d3ee"

PRIORITY = {"high": RED, "medium": YELLOW, "low": CYAN}
REGIME: dict[str | None, str] = {
    "steady": GREEN,
    "alternans": ORANGE,
    "quasiperiodic": BLUE,
    "chaotic": PINK,
    "irregular": VIOLET,
    "silent": DIM,
}


@functools.cache
def ink(colour: str, on: str = BACKGROUND, bold: bool = False) -> Style:
    return Style(color=colour, bgcolor=on, bold=bold or None)
