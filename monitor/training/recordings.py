"""The PhysioNet recordings that the networks are fitted to, and their division by patient."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb

from monitor.evaluation.strips import StripClasses
from monitor.training.aliases import Array
from sources.playback.channels import is_ecg_name

BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
FOLDS = 4
ICU, HANDHELD = CHALLENGES = "challenge-2015", "challenge-2017"

# Records of one patient. Those of nstdb are made from mitdb/118 and mitdb/119.
_SAME_PATIENT = {"202": "201"}


@dataclass(frozen=True, eq=False)
class Recording:
    database: str
    name: str
    rate_hz: float
    channels: Array
    times: Array
    symbols: Array
    notes: list[str]
    subtypes: Array
    verdict: str = ""
    """A Challenge's label of the whole record, such as `normal` or `Asystole True alarm`."""

    @property
    def duration_s(self) -> float:
        return len(self.channels[0]) / self.rate_hz

    @functools.cached_property
    def beats(self) -> tuple[Array, Array]:
        """The time and symbol of each labelled beat."""
        chosen = np.isin(self.symbols, BEAT_SYMBOLS)
        return self.times[chosen], self.symbols[chosen]

    @functools.cache  # noqa: B019
    def rhythm(self, *names: str) -> Array:
        """The spans, as rows of start and end, whose rhythm label is one of `names`."""
        changes = np.flatnonzero(self.symbols == "+")
        return self._spans(changes, [self.notes[i].lstrip("(") in names for i in changes])

    @functools.cached_property
    def fibrillation(self) -> Array:
        """The spans of ventricular fibrillation or flutter."""
        if self.database == "vfdb":
            return self.rhythm("VF", "VFIB", "VFL")
        changes = np.flatnonzero(np.isin(self.symbols, ["[", "]"]))
        return self._spans(changes, self.symbols[changes] == "[")

    @functools.cached_property
    def noise(self) -> Array:
        """The spans that the annotators marked as noisy in any channel."""
        if self.database == "vfdb":
            return self.rhythm("NOISE")
        changes = np.flatnonzero(self.symbols == "~")
        return self._spans(changes, self.subtypes[changes] != 0)

    def _spans(self, changes: Array, chosen: Array | list[bool]) -> Array:
        edges = np.append(self.times[changes], self.duration_s)
        steps = np.diff(np.concatenate(([0], np.asarray(chosen, int), [0])))
        return np.column_stack((edges[steps == 1], edges[steps == -1]))


def within(times: Array, spans: Array, margin_s: float = 0.0) -> Array:
    """Which of the times fall in any of the spans, widened by a margin."""
    times = np.asarray(times)[:, None]
    inside = (times >= spans[:, 0] - margin_s) & (times <= spans[:, 1] + margin_s)
    return np.asarray(inside.any(axis=1))


@functools.cache
def read_database(data: Path, database: str) -> list[Recording]:
    if database in CHALLENGES:
        return _read_challenge(data, database)
    recordings = []
    for path in sorted(Path(data, database).glob("*.atr")):
        record = wfdb.rdrecord(str(path.with_suffix("")), return_res=32)
        labels = wfdb.rdann(str(path.with_suffix("")), "atr")
        recordings.append(
            Recording(
                database,
                path.stem,
                record.fs,
                np.ascontiguousarray(record.p_signal.T),
                labels.sample / record.fs,
                np.array(labels.symbol),
                [note.strip("\0") for note in labels.aux_note],
                labels.subtype,
            )
        )
    if not recordings:
        raise SystemExit(f"{data / database} holds no annotated records")
    return recordings


def _read_challenge(data: Path, database: str) -> list[Recording]:
    classes, recordings, nothing = StripClasses(), [], np.empty(0)
    for path in sorted(Path(data, database).glob("*.hea")):
        record = wfdb.rdrecord(str(path.with_suffix("")), return_res=32)
        leads = record.p_signal.T[list(map(is_ecg_name, record.sig_name))]
        verdict = classes.of(path.with_suffix("")) or " ".join(record.comments)
        symbols = nothing.astype(str)
        recordings.append(
            Recording(database, path.stem, record.fs, leads, nothing, symbols, [], nothing, verdict)
        )
    if not recordings:
        raise SystemExit(f"{data / database} holds no records")
    return recordings


def fold_of(data: Path, recording: Recording) -> int:
    """Deal each database's patients out in the order of their names."""
    if recording.database in CHALLENGES:
        # Neighbouring numbers are often one patient.
        return int("".join(filter(str.isdigit, recording.name))) // 10 % FOLDS
    database = "mitdb" if recording.database == "nstdb" else recording.database
    name = recording.name[:3] if database == "mitdb" else recording.name
    names = [each.name for each in read_database(data, database)]
    return names.index(_SAME_PATIENT.get(name, name)) % FOLDS


@functools.cache
def read_noises(data: Path) -> dict[str, list[Array]]:
    """Recorded noise at 360 Hz, without the stretches that nstdb's test records contain."""
    motion, muscle, wander = (
        wfdb.rdrecord(str(Path(data, "nstdb", name))).p_signal.T for name in ("em", "ma", "bw")
    )
    unused = [motion[0, : 300 * 360]]
    unused += [motion[0, start * 360 : (start + 120) * 360] for start in range(420, 1700, 240)]
    return {"motion": [motion[1], *unused], "muscle": list(muscle), "wander": list(wander)}
