"""The table of sources and file formats. A new one is a file with its reader, and a row here.

Readers are named by import path, so that only the one in use is imported.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Container
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

from msgspec.structs import replace

from sources import signatures
from sources.base import Notify, Source, SourceError, SourceOptions, refuse_tissue_options
from sources.profiles import PROFILES
from sources.scenario import find_scenario, generator_of, load_scenario, scenario_names, suggest
from sources.streams import Profiled

ENTRY_POINT_GROUP = "cardiomon.sources"
MARKS_SUFFIX = ".marks"
"""Of the file beside a source that holds its marks. It is no source itself."""


class SourceKind(NamedTuple):
    """One row: how a kind of source is listed, opened, recognised and run."""

    name: str
    description: str
    opener: str = ""
    """Called with a location (or a loaded scenario), `SourceOptions` and `Notify`."""
    prefix: str = ""
    """The start of a SOURCE that is not a file. The rest is the location."""
    suffixes: tuple[str, ...] = ()
    recognises: Callable[[Path], bool] | None = None
    """Knows a file by its content or its neighbours. That outranks any row's suffixes."""
    is_scenario: bool = False
    """Its name is the `kind` in a scenario's [source] table."""
    own_process: bool = False
    """It may block or use a whole core, so `run` does not let it share a process."""
    is_device: bool = False
    """Its data cannot wait, so `publish` starts it before any monitor has connected."""
    is_table: bool = False
    """Such files hold all sorts of things, so a folder of records may have some that are none."""
    needs_signature: bool = False
    """Its suffixes are also given to plain text."""
    electrodes: str = ""
    """Takes the place of `opener` with `--kind electrograms`."""
    holds_films: bool = False
    """Its opener is an `ArraySource`'s `open`, which also reads films and electrodes."""
    can_be_replaced: bool = False
    """Another package's source of this name is used instead, since it may be older than ours."""
    scanner: str = ""
    """For `list --scan`. Called with a location, it gives each SOURCE in reach and what it is."""


# fmt: off
SCENARIO = SourceKind("scenario", "Several sources, as the [[streams]] of a scenario",
                      suffixes=(".toml",), is_scenario=True)
WFDB = SourceKind("wfdb", "A WFDB record", "sources.playback.wfdb_record:WfdbSource",
                  suffixes=(".hea",), recognises=signatures.is_wfdb,
                  electrodes="sources.measured.electrodes.files:open_wfdb")
EDF = SourceKind("edf", "An EDF, EDF+ or BDF file", "sources.playback.edf:EdfSource",
                 suffixes=(".edf", ".bdf"), recognises=signatures.is_edf,
                 electrodes="sources.measured.electrodes.files:open_edf")
RECORDING = SourceKind("recording", "A file from --record", "sources.recording.replay:ReplaySource",
                       suffixes=(".mcap",), recognises=signatures.is_mcap)
TEXT = SourceKind("text", "An ECG, intervals or beat times; any other file is read as this",
                  "sources.text.source:TextSource", suffixes=(".txt", ".csv", ".tsv", ".rr"),
                  is_table=True, electrodes="sources.measured.electrodes.files:open_text")
STDIN = SourceKind("stdin", "Text on standard input, named as -", TEXT.opener, own_process=True)
PUBLISHER = SourceKind("publisher", "`cardiomon publish`, at HOST:PORT", prefix="tcp://")

TABLE = (
    SourceKind("tissue", "A scenario that simulates a sheet of heart muscle",
               "sources.tissue.source:TissueSource", is_scenario=True, own_process=True),
    SourceKind("patient", "A scenario that draws a virtual patient's tissue from a seed",
               "sources.cohort.source:PatientSource", is_scenario=True, own_process=True),
    SourceKind("synthetic", "A scenario that draws an ECG",
               "sources.synthetic.source:SyntheticSource", is_scenario=True),
    SCENARIO,
    WFDB,
    EDF,
    # It claims no suffix, since WFDB's annotation files can be named .ecg too.
    SourceKind("ishne", "An ISHNE Holter recording, usually named .ecg",
               "sources.playback.ishne:IshneSource", recognises=signatures.is_ishne),
    SourceKind("acq", "A BIOPAC AcqKnowledge file", "sources.playback.acq:AcqSource",
               suffixes=(".acq",), recognises=signatures.is_acq),
    SourceKind("xdf", "An ECG or intervals from LabRecorder", "sources.playback.xdf:open_xdf",
               suffixes=(".xdf", ".xdfz"), recognises=signatures.is_xdf),
    RECORDING,
    SourceKind("numpy", "numpy's arrays", "sources.arrays.numpy_file:NumpySource.open",
               suffixes=(".npy", ".npz"), recognises=signatures.is_numpy, is_table=True,
               holds_films=True),
    SourceKind("matlab", "A MATLAB file, up to version 7.3",
               "sources.arrays.matlab:MatlabSource.open", suffixes=(".mat",),
               recognises=signatures.is_matlab, is_table=True, holds_films=True),
    SourceKind("tiff", "An optical-mapping film", "sources.arrays.tiff:TiffSource.open",
               suffixes=(".tif", ".tiff"), recognises=signatures.is_tiff, is_table=True,
               holds_films=True),
    SourceKind("workbook", "Excel or OpenDocument sheets", "sources.text.workbook:WorkbookSource",
               suffixes=(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
               recognises=signatures.is_workbook, is_table=True, needs_signature=True),
    SourceKind("json", "JSON from a sensor's app", "sources.arrays.json_file:JsonSource",
               suffixes=(".json", ".jsonl"), recognises=signatures.is_json, is_table=True,
               needs_signature=True),
    SourceKind("fit", "A sports watch's intervals", "sources.arrays.fit:FitSource",
               suffixes=(".fit",), recognises=signatures.is_fit, is_table=True),
    SourceKind("icd-log", "An ICD's intervals, named like 0003.vt1", TEXT.opener,
               recognises=signatures.is_icd_log),
    TEXT,
    STDIN,
    SourceKind("physionet", "DB/RECORD, downloaded once",
               "sources.playback.physionet:open_physionet", prefix="physionet:"),
    SourceKind("serial", "A board on a serial PORT", "sources.devices.source:SerialSource",
               prefix="serial:", own_process=True, is_device=True),
    SourceKind("ble", "A Bluetooth strap: the one in range, or by NAME or ADDRESS",
               "sources.devices.bluetooth.source:StrapSource", prefix="ble:", own_process=True,
               is_device=True, can_be_replaced=True,
               scanner="sources.devices.bluetooth.radio:list_straps"),
    SourceKind("lsl", "The Lab Streaming Layer stream of this NAME",
               "sources.devices.lsl.source:LslSource", prefix="lsl:", own_process=True,
               is_device=True, can_be_replaced=True,
               scanner="sources.devices.lsl.finder:list_streams"),
    PUBLISHER,
)
# fmt: on


def installed_kinds() -> list[SourceKind]:
    """The rows that other packages add through entry points."""
    from importlib.metadata import entry_points

    ours = {kind.prefix.rstrip("/") for kind in TABLE if not kind.can_be_replaced}
    return [
        SourceKind(each.name, each.value, each.value, f"{each.name}:", own_process=True)
        for each in entry_points(group=ENTRY_POINT_GROUP)
        if f"{each.name}:" not in ours
    ]


def identify(spec: str) -> SourceKind:
    """The row of a SOURCE. Its faults are left for `open_source` to explain.

    >>> [identify(spec).name for spec in ("demo", "ward", "night.EDF", "serial:COM3", "-")]
    ['tissue', 'scenario', 'edf', 'serial', 'stdin']
    """
    if spec == "-":
        return STDIN
    # Two letters at least, so that a Windows drive is a path.
    if (scheme := re.match(r"([a-z][\w-]+):", spec)) and not Path(spec).exists():
        for kind in _prefixed_kinds(spec):
            if spec.startswith(kind.prefix):
                return kind
        return SourceKind(scheme[1], "An unknown kind of source", prefix=scheme[0])
    if scenario := find_scenario(spec):
        name = generator_of(scenario)
        return next((kind for kind in TABLE if kind.is_scenario and kind.name == name), SCENARIO)
    return format_of(Path(spec)) or TEXT


def _prefixed_kinds(spec: str) -> list[SourceKind]:
    """Looking for entry points is slow, so it is done only if one could be meant."""
    ours = [kind for kind in TABLE if kind.prefix]
    is_ours = spec.startswith(tuple(kind.prefix for kind in ours if not kind.can_be_replaced))
    return ours if is_ours else installed_kinds() + ours


def format_of(path: Path) -> SourceKind | None:
    """The row that claims a file by its content or, failing that, by its suffix."""
    if path.name.endswith((MARKS_SUFFIX, f"{MARKS_SUFFIX}.old")):
        return None
    by_content = (kind for kind in TABLE if kind.recognises and kind.recognises(path))
    by_suffix = (k for k in TABLE if path.suffix.lower() in k.suffixes and not k.needs_signature)
    return next(itertools.chain(by_content, by_suffix), None)


def is_path(spec: str) -> bool:
    """Whether a SOURCE names a file, and so depends on the working folder."""
    kind = identify(spec)
    return not (kind.prefix or kind is STDIN or spec in scenario_names())


def can_be_read_again(spec: str) -> bool:
    """Not a pipe, whose data would go to whichever reader came first."""
    return identify(spec) is not STDIN and not (Path(spec).exists() and not Path(spec).is_file())


def may_block(spec: str) -> bool:
    """Whether its next event can be long in coming, so that it needs a thread of its own."""
    return identify(spec).own_process or not can_be_read_again(spec)


def open_source(
    spec: str, options: SourceOptions | None = None, notify: Notify = lambda text: None
) -> Source:
    """Open one stream, or raise `SourceError` with the reason why it cannot be read.

    Parameters
    ----------
    spec
        A SOURCE as on the command line: a scenario, a file, `-` or `SCHEME:LOCATION`.
    options
        How to read it.
    notify
        Takes each line for the user, such as what was understood of a file.

    Examples
    --------
    >>> info = next(open_source("sinus", SourceOptions(rate_hz=500)).events())
    >>> info.has_waveform, info.rate_hz
    (True, 500.0)
    """
    kind, options = identify(spec), options or SourceOptions()
    location: object = spec.removeprefix(kind.prefix)
    if path := kind.is_scenario and find_scenario(spec):
        location = scenario = load_scenario(path)
        options = replace(options, profile=options.profile or scenario.profile)
        if scenario.streams:
            raise SourceError(f"{spec} lists several streams, and one is needed here")
        if not kind.opener:
            names = (repr(each.name) for each in TABLE if each.is_scenario and each.opener)
            raise SourceError(f"{spec}: [source] needs kind = {' or '.join(names)}")
    elif kind is PUBLISHER:
        raise SourceError(f"{spec}: only `cardiomon run` can watch a publisher")
    elif not kind.opener:
        known = ", ".join(sorted({each.prefix for each in _prefixed_kinds(spec)}))
        raise SourceError(f"unknown kind of source '{kind.prefix}'; the kinds are {known}")
    elif not kind.prefix:
        _check_file(spec, kind, options)
    check_profile(options.profile)
    return with_profile(open_as(kind, location, options, notify), options.profile)


def open_as(kind: SourceKind, location: object, options: SourceOptions, notify: Notify) -> Source:
    """With the row's reader for what `--kind` says that it holds."""
    opener = kind.opener
    # The others look at `--kind` themselves, or have no use for it.
    if not (kind.prefix or kind.is_scenario or kind.holds_films or kind is RECORDING):
        if options.kind == "movie":
            raise SourceError(f"{location}: a film is read from a numpy, MATLAB or TIFF file")
        if options.kind != "electrograms":
            refuse_tissue_options(str(location), options)
        elif not (opener := kind.electrodes):
            raise SourceError(
                f"{location}: electrodes are read from numpy, MATLAB, WFDB, EDF or text"
            )
    source: Source = resolve_name(opener)(location, options, notify)
    return source


def with_profile(source: Source, name: str | None) -> Source:
    check_profile(name)
    return Profiled(source, name) if name else source


def check_profile(name: str | None) -> None:
    if name is not None and name not in PROFILES:
        raise SourceError(f"unknown profile '{name}'; the profiles are {', '.join(PROFILES)}")


def _check_file(spec: str, kind: SourceKind, options: SourceOptions) -> None:
    if kind not in (WFDB, STDIN):
        if Path(spec).is_dir():
            raise SourceError(f"{spec} is a folder; name a record or a file in it")
        if not Path(spec).exists():
            hint = suggest(spec, scenario_names())
            raise SourceError(f"{spec}: no such file, record or scenario{hint}")
    # A recording ignores both options, so that the command which made it can also replay it.
    if options.parameters and kind is not RECORDING:
        key = next(iter(options.parameters))
        raise SourceError(
            f"--set {key}: {spec} has no parameters; a detector's setting is DETECTOR.KEY=VALUE"
        )
    if options.beats and kind not in (WFDB, RECORDING):
        raise SourceError(f"--beats needs a WFDB record, and {spec} is not one")


def unique_name(name: str, taken: Container[str]) -> str:
    """The name, numbered if another stream has it already."""
    numbered = (f"{name}-{number}" for number in itertools.count(2))
    return next(each for each in itertools.chain([name], numbered) if each not in taken)
