"""Indicators, alerts and whole-record analyses."""

from typing import TYPE_CHECKING

from detectors.base import Detector, SettingError
from detectors.outputs import Alert, Reading

if TYPE_CHECKING:
    from detectors.complexes import Complex
else:

    def __getattr__(name: str) -> type:
        """`Complex` needs numpy, so it is imported only when it is asked for."""
        if name != "Complex":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from detectors.complexes import Complex

        return Complex


__all__ = ["Alert", "Complex", "Detector", "Reading", "SettingError"]
