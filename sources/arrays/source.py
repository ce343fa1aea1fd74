"""A file of named arrays as a source."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from sources.arrays.table import ArrayTable
from sources.arrays.tissue import holds_a_film, open_electrodes, open_film
from sources.arrays.variables import DAMAGE, Variables, reading_as
from sources.base import (
    MEASURED_KINDS,
    Notify,
    Source,
    SourceOptions,
    naming_errors,
    refuse_tissue_options,
)
from sources.tables.animals import interpret_or_advise
from sources.tables.source import TableSource
from sources.tables.table import Column, Rows

_LONGEST_READ_AHEAD = 200_000


class ArraySource(TableSource):
    """A format needs only to list a file's variables."""

    form: str
    """The format, as errors name it."""
    damage: tuple[type[Exception], ...] = DAMAGE

    usual_kind: str | None = None
    """What the format holds, if `--kind` does not say."""

    @staticmethod
    @abstractmethod
    def fill(path: Path, variables: Variables, options: SourceOptions) -> None:
        """Add the file's variables."""

    @classmethod
    def variables_of(cls, path: Path, options: SourceOptions) -> Variables:
        with reading_as(cls.form, cls.damage):
            variables = Variables(path.stat().st_size)
            cls.fill(path, variables, options)
        return variables

    @classmethod
    def open(cls, location: str, options: SourceOptions, notify: Notify) -> Source:
        """For a format that may also hold a film, or many electrodes."""
        with naming_errors(location):
            variables = cls.variables_of(Path(location), options)
        kind = options.kind or cls.usual_kind
        if kind in MEASURED_KINDS or (not kind and holds_a_film(variables, options)):
            guard = partial(reading_as, cls.form, cls.damage)
            open_tissue = open_electrodes if kind == "electrograms" else open_film
            return open_tissue(location, variables, options, notify, guard)
        refuse_tissue_options(location, options)
        return cls(location, options, notify, variables)

    def __init__(
        self, location: str, options: SourceOptions, notify: Notify, listed: Variables | None = None
    ) -> None:
        self.name, self._where = Path(location).stem, location
        with naming_errors(self._where), reading_as(self.form, self.damage):
            variables = listed or self.variables_of(Path(location), options)
            self._table = table = ArrayTable(variables, options)
            meaning = interpret_or_advise(table, replace(options, channel=table.channel))
        self._adopt(table, meaning, options, notify, table.chosen[-60:])
        if not options.kind and any(len(each.shape) == 3 for each in variables.arrays.values()):
            notify(f"{self.name}: if its array of three dimensions is a film, give --kind movie")
        if variables.fault:
            notify(f"{self.name}: {variables.fault}")
        if table.length <= _LONGEST_READ_AHEAD:
            self._end_s = self._read_to_the_end()
        elif meaning.kind == "ecg" and not variables.fault and not meaning.clock:
            self._end_s = table.length / meaning.rate_hz

    def _rows(self, columns: Sequence[Column]) -> Iterator[Rows]:
        with reading_as(self.form, self.damage):
            yield from self._table.read(columns)
