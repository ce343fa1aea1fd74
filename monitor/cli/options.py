"""The options that several commands share, spelt once."""

from __future__ import annotations

import functools
import inspect
import math
import sys
from collections.abc import Callable
from typing import Annotated, Any

from typer import BadParameter, Option

from monitor.display.text import printable
from monitor.plan import StreamPlan, parse_assignments, plan_streams
from sources.base import SourceOptions
from sources.profiles import PROFILES


def tell(text: str) -> None:
    """Say one line on standard error."""
    print(f"cardiomon: {printable(text)}", file=sys.stderr, flush=True)


def _not_negative(value: float) -> float:
    if not 0 <= value <= 1e9:
        raise BadParameter("it must be 0 or more seconds")
    return value


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value <= 1e9:
        raise BadParameter("it must be a number above 0")
    return value


def plans_of(
    sources: list[str], reading: SourceOptions, assignments: list[str] | None, **choices: Any
) -> list[StreamPlan]:
    """The streams of every SOURCE. `choices` are those of `plan_streams`."""
    choices |= {"assignments": parse_assignments(assignments or ()), "notify": tell}
    return [plan for spec in sources for plan in plan_streams(spec, reading, **choices)]


def parse_speed(text: str) -> float:
    """`max` is infinity."""
    try:
        speed = math.inf if text == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise BadParameter(f"'{text}' is neither a number above 0 nor 'max'", param_hint="--speed")
    return speed


Json = Annotated[bool, Option("--json", help="Write JSON to standard output.")]
AsRecorded = Annotated[
    bool,
    Option(
        "--as-recorded", help="Use a recording's own readings and alerts, and run no detectors."
    ),
]
Speed = Annotated[str, Option(metavar="X|max", help="A multiple of real time.")]
Start = Annotated[
    float, Option(metavar="S", callback=_not_negative, help="Start at this stream time.")
]
Duration = Annotated[
    float | None, Option(metavar="S", callback=_positive, help="Stop after S stream seconds.")
]
Sensing = Annotated[str | None, Option(metavar="qrs|icd", help="How beats are sensed.")]
Profile = Annotated[
    str | None, Option(metavar="NAME", help=f"What kind of heart it is: {', '.join(PROFILES)}.")
]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="A model parameter, or DETECTOR.SETTING."),
]
Detectors = Annotated[
    list[str] | None,
    Option("--detector", metavar="NAME|FILE.py", help="Add a detector to the default set."),
]


def _text(metavar: str, help_text: str) -> object:
    return Annotated[str | None, Option(metavar=metavar, help=help_text)]


READING = SourceOptions()
"""As the default of a command's `reading`, it stands for the options below."""
_READING_OPTIONS = {
    "channel": _text("NAME|INDEX", "The channel, column, variable, sheet or recorded stream."),
    "rate_hz": Annotated[
        float | None,
        Option(
            "--rate",
            metavar="HZ",
            callback=_positive,
            help="The sampling rate, where none is stated.",
        ),
    ],
    "beats": _text("ANNOTATOR", "Take beats from this annotation file."),
    "reference": _text("ANNOTATOR", "Take the reference from this annotation file, not atr."),
    "kind": _text("KIND", "What a file holds: ecg, rr, times, movie or electrograms."),
    "unit": _text("s|ms|us|ns", "The unit of a table's times or intervals."),
    "encoding": _text("NAME", "A text file's encoding."),
    "polarity": _text("NAME", "A film: dims or brightens. Electrodes: unipolar or bipolar."),
    "mask": _text("FILE", "0 at each pixel or electrode to leave out."),
    "grid": _text("N|RxC", "The sites to place on a film, or the layout of electrodes."),
    "positions": _text("FILE", "Each electrode's x and y, and perhaps z."),
    "sensing": Sensing,
    "profile": Profile,
}


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer an option for each field of `SourceOptions`, in place of `reading`."""
    parameters = dict(inspect.signature(command, eval_str=True).parameters)
    if not (reading := parameters.pop("reading", None)):
        return command
    for name, option in _READING_OPTIONS.items():
        parameters[name] = reading.replace(name=name, default=None, annotation=option)

    @functools.wraps(command)
    def call(**given: Any) -> None:
        command(reading=SourceOptions(**{k: given.pop(k) for k in _READING_OPTIONS}), **given)

    call.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    call.__annotations__ = {name: each.annotation for name, each in parameters.items()}
    return call
