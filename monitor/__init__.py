"""The engine, and everything around it: bus, recording, dashboard, evaluation, command line."""

from monitor.api import watch
from monitor.contract.checks import check_detector

__all__ = ["check_detector", "watch"]
