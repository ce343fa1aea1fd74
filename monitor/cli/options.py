"""The options that several commands share, spelt once."""

from __future__ import annotations

import math
import sys
from typing import Annotated

from typer import BadParameter, Option

from monitor.text import printable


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
Speed = Annotated[str, Option(metavar="X|max", help="A multiple of real time.")]
Start = Annotated[
    float, Option(metavar="S", callback=_not_negative, help="Start at this stream time.")
]
Duration = Annotated[
    float | None, Option(metavar="S", callback=_positive, help="Stop after S stream seconds.")
]
Channel = Annotated[
    str | None, Option(metavar="NAME|INDEX", help="The channel, column or recorded stream.")
]
Rate = Annotated[
    float | None,
    Option(metavar="HZ", callback=_positive, help="The sampling rate, where none is stated."),
]
Beats = Annotated[
    str | None, Option(metavar="ANNOTATOR", help="Take beats from this annotation file.")
]
Kind = Annotated[str | None, Option(metavar="ecg|rr|times", help="What a text file holds.")]
Unit = Annotated[
    str | None, Option(metavar="s|ms|us|ns", help="The unit of a text file's times or intervals.")
]
Encoding = Annotated[str | None, Option(metavar="NAME", help="A text file's encoding.")]
Sensing = Annotated[str | None, Option(metavar="qrs|icd", help="How beats are sensed.")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="A model parameter, or DETECTOR.SETTING."),
]
Detectors = Annotated[
    list[str] | None,
    Option("--detector", metavar="NAME|FILE.py", help="Add a detector to the default set."),
]
