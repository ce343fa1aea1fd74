"""From the command line's SOURCE, `--detector` and `--set` to a plan for each stream."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec import Struct, field
from msgspec.structs import replace

from detectors.base import Detector, SettingError, chosen_settings, setting_types
from detectors.outputs import Alert, Reading
from detectors.registry import DEFAULT, OPTIONAL, available, describe_failure, find_detectors
from monitor.engine import Chain, Item, SetAside, drive, run_through
from monitor.review.engine import ReviewEngine
from monitor.review.marks import Marked, MarkFile
from sources.base import Notify, Source, SourceError, SourceOptions
from sources.events import Event, Therapy
from sources.profiles import unprofiled
from sources.registry import RECORDING, WFDB, check_profile, identify, is_path, open_source
from sources.scenario import Expectation, Member, find_scenario, load_scenario

if TYPE_CHECKING:
    from monitor.review.stored import StoredRun

_SLOW_TO_SCAN_BYTES = 30_000_000
_MAX_NESTING = 4
_MAX_STREAMS = 50_000


class DetectorPlan(Struct, frozen=True, kw_only=True):
    """Which detectors run, and with what settings. Plain data, so it can cross processes."""

    added: tuple[str, ...] = ()
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    recorded: dict[str, dict[str, Any]] = field(default_factory=dict)
    """A recording's settings. They yield to `settings`, and apply only where they still exist."""

    def classes(self) -> list[type[Detector]]:
        specs = dict.fromkeys((*DEFAULT, *self.added))
        classes = list(dict.fromkeys(kind for spec in specs for kind in find_detectors(spec)))
        names = [kind.name for kind in classes]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise SettingError(f"two detectors are named '{twice}'; give one another `name`")
        return classes

    def chain(self) -> Chain:
        """Load the detectors and check their settings."""
        classes = self.classes()
        names = [kind.name for kind in classes]
        for name in self.settings.keys() - set(names):
            hint = f"add --detector {name}" if name in available() else f"use {', '.join(names)}"
            raise SettingError(f"there are settings for '{name}', which is not running; {hint}")
        return [(kind, self._settings_of(kind)) for kind in classes]

    def _settings_of(self, kind: type[Detector]) -> dict[str, Any]:
        recorded = self.recorded.get(kind.name, {})
        kept = {key: recorded[key] for key in setting_types(kind) if key in recorded}
        return chosen_settings(kind, kept | self.settings.get(kind.name, {}))

    def overridden_by(self, other: DetectorPlan) -> DetectorPlan:
        names = {**self.settings, **other.settings}
        return DetectorPlan(
            added=tuple(dict.fromkeys((*self.added, *other.added))),
            settings={n: {**self.settings.get(n, {}), **other.settings.get(n, {})} for n in names},
            recorded=self.recorded | other.recorded,
        )


class StreamPlan(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Everything needed to open one stream and watch it."""

    spec: str
    name: str | None = None
    """None to use the source's own name."""
    options: SourceOptions = field(default_factory=SourceOptions)
    start_s: float = 0.0
    duration_s: float | None = None
    detectors: DetectorPlan = field(default_factory=DetectorPlan)
    expect: tuple[Expectation, ...] = ()
    as_recorded: bool = False
    """Give a recording's own readings and alerts, and run no detectors."""

    def open(self, notify: Notify = lambda text: None) -> Source:
        from sources.species.hint import with_hint

        source = with_hint(open_source(self.spec, self.options, notify))
        return Marked(source, kept, notify) if (kept := self.mark_file()) else source

    def mark_file(self) -> MarkFile | None:
        return MarkFile.of(self.spec, self.options.channel)

    def stored_run(self) -> StoredRun | None:
        """None unless the source is a recording."""
        if identify(self.spec) is not RECORDING:
            return None
        from monitor.review.stored import StoredRun

        return StoredRun(self.spec, self.options.channel)

    def whole_results(self, chain: Chain) -> StoredRun | None:
        """The recording, if it is known to hold the results that this plan would give."""
        stored = self.stored_run()
        is_same = stored and (
            self.as_recorded or stored.is_repeated_by(chain, self.options.profile)
        )
        return stored if is_same else None

    def chain(self) -> Chain:
        return () if self.as_recorded else self.detectors.chain()

    def engine(self, chain: Chain, treat: Callable[[Therapy], None]) -> ReviewEngine:
        engine = ReviewEngine(() if self.as_recorded else chain, treat)
        engine.earlier = self.stored_run() if self.as_recorded else None
        return engine

    def items(self, source: Source, chain: Chain) -> Iterator[Item]:
        """Each event of the opened source, followed by its results."""
        return run_through(
            self.engine(chain, source.command), source, self.start_s, self.duration_s
        )

    def drive(
        self, chain: Chain, set_aside: SetAside | None = None
    ) -> Iterator[Event | Reading | Alert]:
        """Open the source, and run it through these detectors in this process."""
        return drive(self.open(), chain, self.start_s, self.duration_s, set_aside)

    def explain(self, error: Exception) -> str:
        """Why the stream failed, in one line."""
        if isinstance(error, SourceError | SettingError):
            return str(error)
        if isinstance(error, OSError):
            return f"{error.filename or self.spec}: {error.strerror or error}"
        return f"{self.spec}: {describe_failure(error, None)}"


def parse_assignments(pairs: Iterable[str]) -> dict[str, str]:
    """`KEY=VALUE` arguments as a table."""
    table = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals or not key.strip():
            raise SettingError(f"'{pair}' should be KEY=VALUE")
        table[key.strip()] = value.strip()
    return table


def plan_streams(
    spec: str,
    options: SourceOptions | None = None,
    *,
    detectors: Sequence[str] = (),
    assignments: Mapping[str, Any] | None = None,
    start_s: float = 0.0,
    duration_s: float | None = None,
    as_recorded: bool = False,
    notify: Notify = lambda text: None,
) -> list[StreamPlan]:
    """The streams of one SOURCE. Its own detector settings apply, unless `assignments` differ."""
    base = StreamPlan(
        spec=spec, options=options or SourceOptions(), start_s=start_s, duration_s=duration_s
    )
    check_profile(base.options.profile)
    if as_recorded:
        if detectors or assignments or base.options.profile:
            raise SourceError(
                "--as-recorded runs no detectors: drop --detector, --set and --profile"
            )
        base = replace(base, as_recorded=True)
    return [_assign(plan, detectors, assignments or {}) for plan in _expand(base, notify, depth=0)]


def plan_stream(spec: str, options: SourceOptions | None = None, **choices: Any) -> StreamPlan:
    """Like `plan_streams`, for a SOURCE that must hold one stream."""
    plans = plan_streams(spec, options, **choices)
    if len(plans) != 1:
        can_choose = identify(spec) is RECORDING
        hint = "; choose one with --channel" if can_choose else ", and one is needed here"
        raise SourceError(f"{spec} holds {len(plans)} streams{hint}")
    return plans[0]


def _expand(plan: StreamPlan, notify: Notify, depth: int) -> list[StreamPlan]:
    kind = identify(plan.spec)
    if kind is RECORDING:
        return _recorded_streams(plan, notify)
    if plan.options.reference and not (kind is WFDB or kind.name == "physionet"):
        raise SourceError(f"--reference needs a WFDB record, and {plan.spec} is not one")
    if not (path := kind.is_scenario and find_scenario(plan.spec)):
        return _refusing_as_recorded(plan)
    if depth > _MAX_NESTING:
        raise SourceError(f"{path}: scenarios list each other in a circle")
    scenario = load_scenario(path)
    added = [str(path.parent / s) if s.endswith(".py") else s for s in scenario.add_detectors]
    own = DetectorPlan(added=tuple(added), settings=scenario.detectors)
    plan = replace(plan, detectors=own.overridden_by(plan.detectors), expect=scenario.expect)
    if not scenario.streams:
        return _refusing_as_recorded(plan)
    plan = replace(plan, duration_s=plan.duration_s or scenario.duration_s)
    plans: list[StreamPlan] = []
    for member in scenario.streams:
        member_plan = _member_plan(plan, member, path.parent, scenario.profile)
        for each in _expand(member_plan, notify, depth + 1):
            if len(plans) + member.copies > _MAX_STREAMS:
                raise SourceError(f"{path}: a scenario may hold at most {_MAX_STREAMS:,} streams")
            each = _assign(each, (), _flatten(member.set))
            for copy in range(1, member.copies + 1):
                stem = each.name or Path(each.spec).stem
                plans.append(replace(each, name=f"{stem}-{copy}") if member.copies > 1 else each)
    return plans


def _refusing_as_recorded(plan: StreamPlan) -> list[StreamPlan]:
    if plan.as_recorded:
        raise SourceError(
            f"--as-recorded needs a file made by --record, and {plan.spec} is not one"
        )
    return [plan]


def _recorded_streams(plan: StreamPlan, notify: Notify) -> list[StreamPlan]:
    """A plan for each stream of a recording, with the detectors and settings that it had."""
    from sources.recording.container import is_finished
    from sources.recording.reader import read_contents
    from sources.recording.replay import choose_streams

    path = Path(plan.spec)
    if path.is_file() and path.stat().st_size > _SLOW_TO_SCAN_BYTES and not is_finished(path):
        notify(f"{path} has no index, so it is read through first")
    contents = read_contents(path)
    if not contents.finished:
        notify(f"{path} was cut short; replaying the part that is whole")
    installed = available()
    plans, from_files = [], set()
    for channel in choose_streams(contents, plan.options.channel):
        header = contents.streams[channel]
        # A recording never makes us run a file: the user has to name it again.
        from_files |= header.detectors.keys() - installed.keys()
        added = tuple(n for n in header.detectors if n in installed and n not in DEFAULT)
        recorded = unprofiled(header.detectors) if plan.options.profile else header.detectors
        detectors = DetectorPlan(added=added, recorded=recorded)
        options = replace(plan.options, channel=header.name)
        plans.append(
            replace(plan, options=options, detectors=detectors.overridden_by(plan.detectors))
        )
    for name in () if plan.as_recorded else sorted(from_files):
        notify(f"{path} was made with the detector '{name}', which runs only if --detector adds it")
    return plans


def _member_plan(ward: StreamPlan, member: Member, folder: Path, profile: str | None) -> StreamPlan:
    spec = str(folder / member.source) if is_path(member.source) else member.source
    options = replace(
        ward.options,
        channel=ward.options.channel if member.channel is None else str(member.channel),
        rate_hz=member.rate_hz or ward.options.rate_hz,
        beats=member.beats or ward.options.beats,
        kind=member.kind or ward.options.kind,
        polarity=member.polarity or ward.options.polarity,
        mask=str(folder / member.mask) if member.mask else ward.options.mask,
        grid=ward.options.grid if member.grid is None else str(member.grid),
        positions=str(folder / member.positions) if member.positions else ward.options.positions,
        profile=ward.options.profile or member.profile or profile,
    )
    start_s = ward.start_s + member.start_s
    return replace(ward, spec=spec, name=member.name, options=options, start_s=start_s)


def _flatten(table: Mapping[str, Any]) -> dict[str, Any]:
    """TOML reads `a.b = 1` as a nested table; `--set` spells it as one key."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{inner}": item for inner, item in _flatten(value).items()}
        else:
            flat[key] = value
    return flat


def _assign(plan: StreamPlan, added: Sequence[str], values: Mapping[str, Any]) -> StreamPlan:
    """Send each `--set` key to the detectors that have it, or else to the source."""
    detectors = plan.detectors.overridden_by(DetectorPlan(added=tuple(added)))
    if not values:
        return replace(plan, detectors=detectors)
    extras = [kind for spec in detectors.added for kind in find_detectors(spec)]
    names = {*available(), *(kind.name for kind in extras)}
    settings: dict[str, dict[str, Any]] = {}
    parameters = dict(plan.options.parameters)
    for key, value in values.items():
        prefix, _, setting = key.partition(".")
        owners = [kind.name for kind in extras if key in setting_types(kind)]
        if setting and prefix in names:
            settings.setdefault(prefix, {})[setting] = value
        elif len(owners) == 1 or (owners and not _may_be_a_parameter(plan, key)):
            for owner in owners:
                settings.setdefault(owner, {})[key] = value
        else:
            parameters[key] = value
    return replace(
        plan,
        options=replace(plan.options, parameters=parameters),
        detectors=detectors.overridden_by(DetectorPlan(settings=settings)),
    )


def _may_be_a_parameter(plan: StreamPlan, key: str) -> bool:
    """Only a scenario has parameters, and none is named as a built-in rule's setting is."""
    built_in = (kind for name in OPTIONAL for kind in find_detectors(name))
    return identify(plan.spec).is_scenario and not any(key in setting_types(k) for k in built_in)
