"""The engine, and everything around it: bus, recording, dashboard, evaluation, command line."""

from monitor.contract import check_detector
from monitor.engine import Engine, drive

__all__ = ["Engine", "check_detector", "drive"]
