"""Starts and ends our child processes: those that play sources, and those that run jobs."""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
from collections.abc import Mapping
from typing import Any, BinaryIO


class Child(subprocess.Popen[bytes]):
    def __init__(self, module: str, variables: Mapping[str, str], **pipes: Any) -> None:
        # -P keeps a monitor.py in the working folder from hiding ours. In a session of its own
        # the child gets no Ctrl+C, so the parent can end it in good order.
        command = [sys.executable, "-P", "-m", module]
        super().__init__(command, env={**os.environ, **variables}, start_new_session=True, **pipes)

    def end(self, grace_s: float = 0.0) -> None:
        """Ask it to stop, kill it after `grace_s`, and close its pipes."""
        with contextlib.suppress(OSError), self:
            self.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.wait(grace_s)
            self.kill()

    def how_it_ended(self) -> str:
        status = self.wait()
        return f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"


def pipe_to_parent() -> BinaryIO:
    """In a child: take over standard output, so that a stray print() goes to standard error."""
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    return pipe
