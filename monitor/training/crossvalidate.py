"""Score sensing and the rhythm alarms on patients that the networks were not fitted to.

python -m monitor.training.crossvalidate DATA FOLDER

Each fold's weights are kept in FOLDER and used again, so empty it after changing the fitting.
The scoring is that of `cardiomon evaluate`.
"""

from __future__ import annotations

import functools
import json
from collections import defaultdict
from pathlib import Path

import detectors.rhythm.waveform
import sources.sensing.qrs
from detectors.base import Detector
from detectors.rhythm.alarms import Rhythm
from monitor.evaluation.figures import gross
from monitor.evaluation.record import Instructions, Score, evaluate_record
from monitor.plan import DetectorPlan, StreamPlan
from monitor.training import qrs, waveform
from monitor.training.command import parse_folders, save_weights
from monitor.training.recordings import FOLDS, Recording, fold_of, read_database

_DATABASES = ("mitdb", "nstdb", "qtdb", "cudb", "vfdb")
_TOGETHER = (("cudb", "vfdb"), ("cudb", "vfdb", "mitdb"))
_ALARMS = ("vf", "vt", "asystole")

_waveform_examples = functools.cache(waveform.examples)


class _RhythmOnly(DetectorPlan, frozen=True):
    def classes(self) -> list[type[Detector]]:
        return [Rhythm]


def _use_networks_without(fold: int, data: Path, folder: Path) -> None:
    def is_kept(recording: Recording) -> bool:
        return fold_of(data, recording) != fold

    qrs_path, waveform_path = folder / f"qrs-{fold}.json", folder / f"waveform-{fold}.json"
    if not qrs_path.exists():
        save_weights(qrs.fit(data, is_kept), qrs_path, "crossvalidate")
    if not waveform_path.exists():
        rows = [row for row in _waveform_examples(data) if is_kept(row[0])]
        save_weights(waveform.fit(rows), waveform_path, "crossvalidate")
    sources.sensing.qrs.WEIGHTS, detectors.rhythm.waveform.WEIGHTS = qrs_path, waveform_path
    sources.sensing.qrs.fitted_network.cache_clear()


def main(data: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    scores: dict[str, list[Score]] = defaultdict(list)
    for fold in range(FOLDS):
        _use_networks_without(fold, data, folder)
        for database in _DATABASES:
            for recording in read_database(data, database):
                if fold_of(data, recording) == fold:
                    spec = str(Path(data, database, recording.name))
                    plan = StreamPlan(spec=spec, detectors=_RhythmOnly())
                    (score,) = evaluate_record(plan, Instructions()).scores
                    scores[database].append(score)
                    print(json.dumps({"record": recording.name, **gross([score], _ALARMS)}))
    for group in (*zip(_DATABASES), *_TOGETHER):
        together = [score for database in group for score in scores[database]]
        print(json.dumps({"gross": "+".join(group), **gross(together, _ALARMS)}))


if __name__ == "__main__":
    main(*parse_folders(__doc__, "FOLDER"))
