"""Where events come from: playback, serial devices and simulations."""

from sources.base import Source, SourceError, SourceOptions
from sources.events import Beat, Event, Gap, Mark, Samples, StreamInfo, Therapy, Tick
from sources.registry import open_source

__all__ = [
    "Beat",
    "Event",
    "Gap",
    "Mark",
    "Samples",
    "Source",
    "SourceError",
    "SourceOptions",
    "StreamInfo",
    "Therapy",
    "Tick",
    "open_source",
]
