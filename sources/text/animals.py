"""Naming the profile for a table that holds an animal's signal."""

from __future__ import annotations

import numpy as np
from msgspec.structs import replace

from sources.base import SourceError, SourceOptions
from sources.profiles import PROFILES
from sources.species.signs import species_named, species_of_intervals, species_stated
from sources.text.meaning import Meaning, interpret
from sources.text.table import Table, TooFewRowsError
from sources.text.vocabulary import role_of

_FASTEST = max(PROFILES, key=lambda name: PROFILES[name].usual_bpm)
_FEWEST_INTERVALS, _MOST_INTERVALS = 4, 512


def interpret_or_advise(table: Table, options: SourceOptions) -> Meaning:
    """Like `interpret`, but a refusal names the profile with which the table would be read."""
    try:
        return interpret(table, options)
    except TooFewRowsError:
        raise
    except SourceError as error:
        if options.profile or not (name := _species_of(table, options)):
            raise
        raise SourceError(f"{error}; if these are a {name}'s beats, try --profile {name}") from None


def stated_species(table: Table, meaning: Meaning) -> str | None:
    """What the header says. A lone title over the numbers may be a patient's name."""
    title = meaning.column.name
    named = species_named(title) if role_of(title) in ("ecg", "rr") else None
    return named or species_stated([*table.preamble, title])


def _species_of(table: Table, options: SourceOptions) -> str | None:
    try:
        meaning = interpret(table, replace(options, profile=_FASTEST))
    except SourceError:
        return None
    values = meaning.column.head[~np.isnan(meaning.column.head)][:_MOST_INTERVALS] * meaning.unit_s
    if meaning.kind == "ecg" or len(values) <= _FEWEST_INTERVALS:
        return None
    intervals_s = values if meaning.kind == "rr" else np.diff(values)
    return stated_species(table, meaning) or species_of_intervals(intervals_s)
