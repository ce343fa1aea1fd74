"""What the commands that run many jobs share."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Annotated

from typer import BadParameter, Option

from monitor.cli.signals import stop_on_signals

Jobs = Annotated[
    int | None,
    Option(metavar="N", min=1, max=1024, help="Processes to use. The default is one a core."),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]


def seconds(value: float | None) -> float | None:
    if value is not None and not value >= 0:
        raise BadParameter("it must be 0 or more seconds")
    return value


def interruptible() -> AbstractContextManager[None]:
    """Make SIGTERM and a closed terminal unwind as Ctrl+C does, which ends the jobs."""

    def interrupt() -> None:
        raise KeyboardInterrupt

    return stop_on_signals(interrupt)
