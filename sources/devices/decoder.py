"""What every decoder is: bytes in, readings out, with no port and no clock."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

UNKNOWN = -1
"""In place of a count of what is lost, where the device's clock has jumped."""


class Reading(NamedTuple):
    value: float
    """A sample or, from a pulse sensor, an interval in ms. NaN while a lead is off."""
    lost: int = 0
    """How many readings are missing before this one. With a pulse sensor's NaN, how many ms."""


class Decoder(ABC):
    """The readings do not depend on how the bytes were cut, and no bytes make it fail."""

    frames = 0
    """How many whole frames or lines it has understood."""
    channels = 1
    """How many channels the latest of them held."""

    @abstractmethod
    def feed(self, data: bytes) -> list[Reading]: ...
