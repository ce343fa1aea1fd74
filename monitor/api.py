"""The monitor as a Python function, with no sockets or processes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from os import PathLike, fspath
from typing import Any

from detectors.base import Detector, chosen_settings
from detectors.outputs import Alert, Reading
from monitor.engine import drive
from monitor.plan import plan_stream
from sources.base import Source, SourceError, SourceOptions
from sources.events import Event
from sources.registry import with_profile
from sources.species.hint import with_hint


def watch(
    source: str | PathLike[str] | Source,
    options: SourceOptions | None = None,
    *,
    detectors: Sequence[str | type[Detector]] = (),
    settings: Mapping[str, Any] | None = None,
    start_s: float = 0.0,
    duration_s: float | None = None,
) -> Iterator[Event | Reading | Alert]:
    """Yield each event of a source, followed by the readings and alerts that come of it.

    Parameters
    ----------
    source
        A SOURCE as on the command line, or a `Source` of your own.
    options
        How to read it.
    detectors
        Names, Python files or classes to run after the default detectors, as `--detector` does.
    settings
        Detectors' settings and a scenario's parameters, with the keys of `--set`.
    start_s, duration_s
        Where to start and how long to run, in seconds of stream time.

    Examples
    --------
    >>> items = watch("sinus", settings={"heart_rate_bpm": 30}, duration_s=30)
    >>> [item.kind for item in items if isinstance(item, Alert)]
    ['bradycardia']
    """
    classes = {kind.name: kind for kind in detectors if not isinstance(kind, str)}
    own: dict[str, dict[str, Any]] = {name: {} for name in classes}
    others = {}
    for key, value in (settings or {}).items():
        name, _, setting = key.partition(".")
        if name in own:
            own[name][setting] = value
        else:
            others[key] = value
    plan = plan_stream(
        "" if isinstance(source, Source) else fspath(source),
        options,
        detectors=[name for name in detectors if isinstance(name, str)],
        assignments=others,
    )
    if isinstance(source, Source) and plan.options.parameters:
        raise SourceError(f"'{next(iter(plan.options.parameters))}' is not a detector's setting")
    added = [(kind, chosen_settings(kind, own[name])) for name, kind in classes.items()]
    chain = [*plan.detectors.chain(), *added]
    if isinstance(source, Source):
        profiled = with_hint(with_profile(source, plan.options.profile))
        return drive(profiled, chain, start_s, duration_s)
    return drive(plan.open(), chain, start_s, duration_s)
