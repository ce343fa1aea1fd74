"""Indicators, alerts and whole-record analyses."""

from detectors.base import Detector, SettingError
from detectors.outputs import Alert, Reading

__all__ = ["Alert", "Detector", "Reading", "SettingError"]
