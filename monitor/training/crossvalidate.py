"""Score sensing and the alarms on patients that the networks were not fitted to.

python -m monitor.training.crossvalidate DATA FOLDER

Each fold's weights are kept in FOLDER and used again, so empty it after changing the fitting.
The scoring is that of `cardiomon evaluate`. A line of JSON is printed for each record and total.
"""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import detectors.af
import detectors.rhythm.waveform
import sources.sensing.qrs
from detectors.base import Detector
from detectors.rhythm.alarms import Rhythm
from monitor.evaluation.figures import gross
from monitor.evaluation.record import Instructions, Score, evaluate_record
from monitor.evaluation.strips import StripClasses
from monitor.plan import DetectorPlan, StreamPlan
from monitor.training import af_ecg, qrs, waveform
from monitor.training.command import parse_folders, save_weights
from monitor.training.recordings import FOLDS, HANDHELD, ICU, fold_of, read_database
from sources.base import SourceOptions


class _Trial(NamedTuple):
    database: str
    options: SourceOptions

    @property
    def name(self) -> str:
        parts = self.database, self.options.profile, self.options.channel and "first lead"
        return " ".join(filter(None, parts))


_ONE_LEAD = ("mitdb", "svdb", "nstdb", "vfdb")
_TRIALS = (
    *(_Trial(name, SourceOptions()) for name in (*_ONE_LEAD, "qtdb", "cudb", HANDHELD)),
    *(_Trial(name, SourceOptions(channel="0")) for name in _ONE_LEAD),
    _Trial(ICU, SourceOptions(profile="icu")),
    _Trial(ICU, SourceOptions(profile="icu", channel="0")),
    _Trial(ICU, SourceOptions()),
)
_TOGETHER = (("cudb", "vfdb"), ("cudb", "vfdb first lead"))
_ALARMS = ("vf", "vt", "asystole", "af")
_FITTERS = {"qrs": qrs, "waveform": waveform, "af_ecg": af_ecg}


class _AlarmsOnly(DetectorPlan, frozen=True):
    def classes(self) -> list[type[Detector]]:
        return [Rhythm, detectors.af.AtrialFibrillation]


def _fit_folds(name: str, fitter: ModuleType, data: Path, folder: Path) -> None:
    """The examples are made once. A fold is fitted to those of the other folds' patients."""
    paths = {fold: folder / f"{name}-{fold}.json" for fold in range(FOLDS)}
    missing = {fold: path for fold, path in paths.items() if not path.exists()}
    rows = fitter.examples(data) if missing else []
    for fold, path in missing.items():
        kept = [row for row in rows if fold_of(data, row[0]) != fold]
        save_weights(fitter.fit(kept), path, "crossvalidate")


def _use_networks(fold: int, folder: Path) -> None:
    sources.sensing.qrs.WEIGHTS = folder / f"qrs-{fold}.json"
    sources.sensing.qrs.fitted_network.cache_clear()
    detectors.rhythm.waveform.WEIGHTS = folder / f"waveform-{fold}.json"
    detectors.af.ECG_WEIGHTS = folder / f"af_ecg-{fold}.json"


def _score(trial: _Trial, data: Path, folder: Path) -> Iterator[tuple[str, Score]]:
    classes = StripClasses()
    recordings = read_database(data, trial.database)
    for fold in range(FOLDS):
        _use_networks(fold, folder)
        for recording in (each for each in recordings if fold_of(data, each) == fold):
            path = data / trial.database / recording.name
            plan = StreamPlan(spec=str(path), options=trial.options, detectors=_AlarmsOnly())
            (score,) = evaluate_record(plan, Instructions(strip_class=classes.of(path))).scores
            yield recording.name, score


def main(data: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, fitter in _FITTERS.items():
        _fit_folds(name, fitter, data, folder)
    scores: dict[str, list[Score]] = defaultdict(list)
    for trial in _TRIALS:
        for record, score in _score(trial, data, folder):
            scores[trial.name].append(score)
            print(json.dumps({"record": f"{trial.name}/{record}", **gross([score], _ALARMS)}))
    for group in (*zip(scores), *_TOGETHER):
        together = [score for name in group for score in scores[name]]
        print(json.dumps({"gross": "+".join(group), **gross(together, _ALARMS)}))


if __name__ == "__main__":
    main(*parse_folders(__doc__, "FOLDER"))
