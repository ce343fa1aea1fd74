"""The `film` command."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument

from monitor.cli import options as opt
from monitor.plan import parse_assignments


def film(
    scenario: Annotated[str, Argument(metavar="SCENARIO", help="One that simulates tissue.")],
    file: Annotated[Path, Argument(metavar="FILE.npy|FILE.tif", help="Where the film goes.")],
    duration: opt.Duration = None,
    assignments: opt.Set = None,
) -> None:
    """Write a simulation as an optical-mapping film, with a camera's faults."""
    from sources.tissue.film_file import write_film

    overrides = parse_assignments(assignments or ())
    rate_hz = write_film(scenario, file, overrides, duration, opt.tell)
    opt.tell(
        f"wrote {file}; watch it with: cardiomon run {shlex.quote(str(file))} --rate {rate_hz}"
    )
