"""The `list` command."""

from __future__ import annotations

import inspect
import textwrap
from pkgutil import resolve_name
from typing import Annotated

import msgspec
from typer import Option

from detectors.base import setting_types
from detectors.registry import DEFAULT, available, find_detectors
from monitor.cli import options as opt
from monitor.display.text import printable
from sources.base import SourceError
from sources.profiles import PROFILES
from sources.registry import TABLE, installed_kinds
from sources.scenario import BUILT_IN, load_scenario, scenario_names


def list_things(
    json: opt.Json = False,
    scan: Annotated[
        list[str] | None,
        Option(
            metavar="ble|lsl",
            help="Also look for Bluetooth straps, or ask the network for LSL streams.",
        ),
    ] = None,
) -> None:
    """Show the sources, scenarios, profiles, detectors and settings, devices and serial ports."""
    from sources.devices.bluetooth.virtual.encoders import MODELS
    from sources.devices.formats import FORMATS
    from sources.devices.ports import list_ports

    sections = {
        "sources": {
            kind.name: f"{kind.description}  {kind.prefix}{' '.join(kind.suffixes)}".strip()
            for kind in (*TABLE, *installed_kinds())
        },
        "scenarios": {
            n: load_scenario(BUILT_IN / f"{n}.toml").description for n in scenario_names()
        },
        "profiles": {name: profile.description for name, profile in PROFILES.items()},
        "detectors": {name: _describe_detector(name) for name in available()},
        "devices": {n: table[n].description for table in (FORMATS, MODELS) for n in table},
        "ports": dict(list_ports()),
    }
    if scan:
        sections["found"] = {spec: text for each in scan for spec, text in _scan(each).items()}
    if json:
        print(msgspec.json.encode(sections).decode())
        return
    titles = {"devices": "Device formats", "ports": "Serial ports"}
    for section, rows in sections.items():
        print(titles.get(section, section.capitalize()))
        for name, text in rows.items():
            for index, line in enumerate(text.splitlines() or [""]):
                print(printable(f"  {'' if index else name:<18} {line}"))
        print("  none found\n" if not rows else "")


def _scan(spec: str) -> dict[str, str]:
    name, _, location = spec.partition(":")
    scanners = {kind.name: kind.scanner for kind in TABLE if kind.scanner}
    if name not in scanners:
        raise SourceError(f"--scan {spec}: only {' and '.join(scanners)} can be scanned for")
    return dict(resolve_name(scanners[name])(location))


def _describe_detector(name: str) -> str:
    try:
        (kind,) = find_detectors(name)
    except ImportError as error:
        return f"cannot be loaded: {error}"
    summary = (inspect.getdoc(kind) or "").partition("\n")[0]
    settings = " ".join(f"{key}={getattr(kind, key)}" for key in setting_types(kind))
    optional = "" if name in DEFAULT else " (add with --detector)"
    return "\n".join([summary + optional, *textwrap.wrap(settings, 76)])
