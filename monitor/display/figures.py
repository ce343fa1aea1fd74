"""Figures for `evaluate` and `sweep`. Matplotlib is optional, and needs no display here."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from detectors.base import SettingError
from monitor.display.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NEEDS_EXTRA = "a figure needs the [plots] extra: pip install matplotlib"
_FORMATS = (".png", ".svg", ".pdf")


def can_plot() -> bool:
    return find_spec("matplotlib") is not None


def check_figure(path: Path) -> None:
    """Refuse now what would fail after the work is done."""
    if not can_plot():
        raise SettingError(NEEDS_EXTRA)
    if path.suffix.lower() not in _FORMATS:
        raise SettingError(f"{path}: a figure's name ends in {' or '.join(_FORMATS)}")
    if not path.parent.is_dir():
        raise SettingError(f"{path.parent}: no such folder")


def new_figure(width_in: float, height_in: float) -> Figure:
    from matplotlib.figure import Figure

    return Figure(figsize=(width_in, height_in), dpi=120, layout="constrained")


def literal(text: str) -> str:
    """A label that Matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")
