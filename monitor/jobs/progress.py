"""Progress on standard error: a bar on a terminal, and otherwise a line now and then."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from monitor.display.text import clock

_LINE_EVERY_S = 10.0


@contextlib.contextmanager
def progress(total: int, noun: str) -> Iterator[Callable[[], None]]:
    """Gives a function to call as each job ends."""
    if not sys.stderr.isatty():
        yield _Lines(total, noun).advance
        return
    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        noun,
        bars.TimeElapsedColumn(),
        "left:",
        bars.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=2,
        speed_estimate_period=3600,
    ) as bar:
        row = bar.add_task(noun, total=total)
        yield lambda: bar.advance(row)


class _Lines:
    def __init__(self, total: int, noun: str) -> None:
        self._total, self._noun, self._done = total, noun, 0
        self._began = self._said = time.monotonic()

    def advance(self) -> None:
        self._done += 1
        now = time.monotonic()
        if self._done == self._total or now - self._said >= _LINE_EVERY_S:
            self._said = now
            line = f"{self._done}/{self._total} {self._noun} in {clock(now - self._began)}"
            print(f"cardiomon: {line}", file=sys.stderr, flush=True)
