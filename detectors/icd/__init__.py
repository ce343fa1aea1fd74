"""Implantable-defibrillator logic: baselines to beat, and a base for rules that treat."""

from detectors.icd.counters import Icd
from detectors.icd.device import Device, Verdict, Zone

__all__ = ["Device", "Icd", "Verdict", "Zone"]
