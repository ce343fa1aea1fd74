"""Points Textual at the terminal, and keeps it from hanging when that closes."""

from __future__ import annotations

import contextlib
import io
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any


class _Screen(io.FileIO):
    """Textual's writer thread dies on a failed write, and the app then waits for it for ever."""

    def __init__(self, on_hang_up: Callable[[], None]) -> None:
        super().__init__(os.dup(sys.stdout.fileno()), "w")
        self._on_hang_up = on_hang_up

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError:
            self._on_hang_up()
            return len(data)


@contextlib.contextmanager
def terminal(on_hang_up: Callable[[], None]) -> Iterator[None]:
    """Textual draws on standard error and reads standard input, but either may be a pipe."""
    if os.name != "posix":
        yield
        return
    standard = {name: getattr(sys, name) for name in ("__stdin__", "__stderr__")}
    screen = io.TextIOWrapper(io.BufferedWriter(_Screen(on_hang_up)), encoding="utf-8")
    keyboard = sys.stdin if os.isatty(0) else Path(os.ttyname(screen.fileno())).open()  # noqa: SIM115
    vars(sys).update(__stdin__=keyboard, __stderr__=screen)
    try:
        yield
    finally:
        vars(sys).update(standard)
