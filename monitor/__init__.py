"""The engine, and everything around it: bus, recording, dashboard, evaluation, command line."""

from monitor.engine import Engine, drive

__all__ = ["Engine", "drive"]
