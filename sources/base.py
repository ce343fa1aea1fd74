"""What every source is, and the options that it is opened with."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from msgspec import Struct

from sources.events import Command, Event

Notify = Callable[[str], None]
"""Tells the user something while a source opens, such as what was understood of a file."""


MEASURED_KINDS = ("movie", "electrograms")
"""The values of `--kind` that are measured tissue."""


class SourceError(ValueError):
    """Bad input. The message is one line that names the cause and, if there is one, the cure."""


@contextmanager
def naming_errors(where: str) -> Iterator[None]:
    """Start each error's line with the file's name, if it does not yet."""
    try:
        yield
    except SourceError as error:
        raise SourceError(f"{where}: {str(error).removeprefix(f'{where}: ')}") from None
    except OSError as error:
        raise SourceError(f"{where}: {error.strerror}") from None


class SourceOptions(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """How to read a source. Each field is the command-line option of the same name."""

    channel: str | None = None
    """A channel's, column's, variable's or sheet's name, or its index from 0."""
    rate_hz: float | None = None
    """The sampling rate, where the source states none. The option is `--rate`."""
    beats: str | None = None
    """Take beats from this WFDB annotator instead of sensing them."""
    kind: str | None = None
    """What a table or an array holds: `ecg`, `rr`, `times`, `movie` or `electrograms`."""
    unit: str | None = None
    """The unit of a table's intervals or times."""
    encoding: str | None = None
    """A text file's encoding."""
    sensing: str | None = None
    """`qrs` (the default) or `icd`."""
    parameters: dict[str, Any] = {}
    """Overrides of a scenario's settings and model parameters; values may be unparsed text."""
    profile: str | None = None
    """What kind of heart it is: `adult`, `icu`, `athlete`, `dog`, `rabbit`, `rat`, `mouse` or
    `culture`. By default the source's own, or `adult`."""
    reference: str | None = None
    """Take a WFDB record's reference annotations from this annotator instead of `atr`."""
    polarity: str | None = None
    """Whether depolarisation `dims` or `brightens` a film, or whether electrodes are `unipolar` or
    `bipolar`. By default it is found from the signal."""
    mask: str | None = None
    """A file that is 0 at each pixel or electrode to leave out."""
    grid: str | None = None
    """`N` or `ROWSxCOLUMNS`: the sites to place on a film, or how electrodes are laid out."""
    positions: str | None = None
    """A file with each electrode's x and y, and perhaps z."""


def refuse_tissue_options(spec: str, options: SourceOptions) -> None:
    """For a source that is not read as measured tissue."""
    for name in ("polarity", "mask", "grid", "positions"):
        if getattr(options, name) is not None:
            raise SourceError(f"{spec}: --{name} needs a film, or --kind electrograms")


class Source(ABC):
    """One stream of events. The constructor checks its input and raises `SourceError`."""

    name: str
    """The stream's name."""

    @abstractmethod
    def events(self, start_s: float = 0.0) -> Iterator[Event]:
        """Yield a `StreamInfo`, then the stream from `start_s` on, as fast as it is taken.

        Times count from the start of the whole record. Each call starts afresh. A live source
        yields at least a few times a second, so that it can be stopped.
        """

    def command(self, command: Command) -> None:  # noqa: B027
        """Queue a command for its stream time. Called between events, and only if `treatable`."""
