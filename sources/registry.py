"""From a SOURCE on the command line to an open source. Each kind is imported only when used."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Container
from importlib.metadata import entry_points
from pathlib import Path
from pkgutil import resolve_name

from sources.base import Notify, Source, SourceError, SourceOptions
from sources.scenario import find_scenario, load_scenario, scenario_names, suggest

ENTRY_POINT_GROUP = "cardiomon.sources"

# Each is called with (location, options, notify).
_SCHEMES = {
    "physionet": "sources.playback.physionet:open_physionet",
    "serial": "sources.devices.source:SerialSource",
}
_WFDB = "sources.playback.wfdb_record:WfdbSource"
_EDF = "sources.playback.edf:EdfSource"
_TEXT = "sources.text.source:TextSource"

# Each is called with (scenario, options, notify).
_GENERATORS = {
    "tissue": "sources.tissue.source:TissueSource",
    "synthetic": "sources.synthetic.source:SyntheticSource",
}


def open_source(
    spec: str, options: SourceOptions | None = None, notify: Notify = lambda text: None
) -> Source:
    """Open a scenario, a file, `-` for standard input, or `SCHEME:LOCATION`."""
    options = options or SourceOptions()
    if path := find_scenario(spec):
        scenario = load_scenario(path)
        if scenario.streams:
            raise SourceError(f"{spec} lists several streams, and one is needed here")
        kind = scenario.source.get("kind")
        if not isinstance(kind, str) or kind not in _GENERATORS:
            raise SourceError(
                f"{spec}: [source] needs kind = {' or '.join(map(repr, _GENERATORS))}"
            )
        source = _opener(_GENERATORS[kind])(scenario, options, notify)
    elif scheme := scheme_of(spec):
        source = _opener(_scheme_opener(scheme))(spec[len(scheme) + 1 :], options, notify)
    else:
        opener = _file_opener(spec)
        if options.parameters:
            key = next(iter(options.parameters))
            raise SourceError(
                f"--set {key}: {spec} has no parameters; a detector's setting is DETECTOR.KEY=VALUE"
            )
        if options.beats and opener != _WFDB:
            raise SourceError(f"--beats needs a WFDB record, and {spec} is not one")
        source = _opener(opener)(spec, options, notify)
    return source


def _opener(path: str) -> Callable[..., Source]:
    opener: Callable[..., Source] = resolve_name(path)
    return opener


def unique_name(name: str, taken: Container[str]) -> str:
    """The name, numbered if another stream has it already."""
    numbered = (f"{name}-{number}" for number in itertools.count(2))
    return next(each for each in itertools.chain([name], numbered) if each not in taken)


def scheme_of(spec: str) -> str | None:
    # Two letters at least, so that a Windows drive is a path.
    match = re.match(r"([a-z][\w-]+):", spec)
    return match[1] if match and not Path(spec).exists() else None


def _scheme_opener(scheme: str) -> str:
    if scheme in _SCHEMES:
        return _SCHEMES[scheme]
    added = {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}
    if scheme not in added:
        known = ", ".join(f"{name}:" for name in sorted({*_SCHEMES, *added, "tcp"}))
        raise SourceError(f"unknown kind of source '{scheme}:'; the kinds are {known}")
    return added[scheme]


def _file_opener(spec: str) -> str:
    path = Path(spec)
    suffix = path.suffix.lower()
    if suffix == ".hea" or Path(f"{spec}.hea").is_file():
        return _WFDB
    if path.is_dir():
        raise SourceError(f"{spec} is a folder; name a record or a file in it")
    if spec != "-" and not path.exists():
        raise SourceError(
            f"{spec}: no such file, record or scenario{suggest(spec, scenario_names())}"
        )
    if suffix in (".dat", ".mat") and path.with_suffix(".hea").is_file():
        return _WFDB
    return _EDF if suffix in (".edf", ".bdf") else _TEXT
