"""Ending in good order, however the end is asked for."""

from __future__ import annotations

import contextlib
import signal
from collections.abc import Callable, Iterator

_ENDINGS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


@contextlib.contextmanager
def stop_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` on Ctrl+C, SIGTERM or a closed terminal, unless `nohup` says to ignore it."""
    previous = {
        number: signal.signal(number, lambda *_: stop())
        for number in _ENDINGS
        if signal.getsignal(number) != signal.SIG_IGN or number == signal.SIGINT
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
