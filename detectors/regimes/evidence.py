"""What the judges of a regime share: their answer, and their hysteresis."""

from __future__ import annotations

from typing import NamedTuple

from sources.events import REGIMES

REGIME = "regime"
"""The name of the reading."""


def regime_of(value: float | None) -> str | None:
    """The name that a value of the reading stands for, if any."""
    return REGIMES[int(value)] if value is not None and 0 <= value < len(REGIMES) else None


class Verdict(NamedTuple):
    regime: str | None
    """None while it is unknown."""
    evidence: str
    """Why, in a few words."""


class Latch:
    """A yes or no that changes only once the evidence against it has added up."""

    __slots__ = ("_limits", "_sum", "on")

    def __init__(self, to_set: float, to_clear: float) -> None:
        self._limits, self._sum, self.on = (to_set, to_clear), 0.0, False

    def weigh(self, evidence: float) -> None:
        """Take evidence for yes, or if it is negative for no."""
        self._sum = max(0.0, self._sum + (-evidence if self.on else evidence))
        if self._sum >= self._limits[self.on]:
            self._sum, self.on = 0.0, not self.on

    @property
    def pending(self) -> bool:
        """It is off, but some evidence for yes has come."""
        return self._sum > 0 and not self.on
