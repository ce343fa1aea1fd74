"""Sensing: from samples to beats, ticks, gaps and signal quality."""

from sources.sensing.stream import sense

__all__ = ["sense"]
