"""The `check` command."""

from __future__ import annotations

import contextlib
import sys
from typing import Annotated

from typer import Argument, Exit, Option

from detectors.base import SettingError, setting_types, validate_settings
from detectors.registry import find_detectors
from monitor.display.text import printable
from monitor.plan import parse_assignments


def check(
    detectors: Annotated[
        list[str], Argument(metavar="NAME|FILE.py...", help="The detectors to check.")
    ],
    assignments: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="A detector's setting.")
    ] = None,
) -> None:
    """Check that detectors are deterministic and causal, survive gaps and have bounded memory."""
    from monitor.contract.checks import run_checks

    report, passed = sys.stdout, True
    # A print() in someone's detector must not bury the results.
    with contextlib.redirect_stdout(sys.stderr):
        given = parse_assignments(assignments or ())
        kinds = [kind for spec in detectors for kind in find_detectors(spec)]
        keys = {
            kind: {
                key: name for name in setting_types(kind) for key in (name, f"{kind.name}.{name}")
            }
            for kind in kinds
        }
        if unknown := given.keys() - {key for own in keys.values() for key in own}:
            known = ", ".join(dict.fromkeys(name for own in keys.values() for name in own.values()))
            raise SettingError(f"no setting '{min(unknown)}'; there are {known or 'none'}")
        chain = [
            (kind, validate_settings(kind, {own[key]: given[key] for key in given.keys() & own}))
            for kind, own in keys.items()
        ]
        for kind, settings in chain:
            for name, fault in run_checks(kind, settings):
                passed = passed and not fault
                line = (
                    f"FAIL  {kind.name}: {name}: {fault}" if fault else f"ok    {kind.name}: {name}"
                )
                print(printable(line), file=report, flush=True)
    raise Exit(0 if passed else 1)
