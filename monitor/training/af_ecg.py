"""Fit the network that recognises AF in an ECG, to what the detector sees of sensed records."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from detectors.af import ECG_WEIGHTS, AtrialFibrillation
from detectors.rhythm.alarms import Rhythm
from monitor.engine import Engine
from monitor.training.aliases import Array, Layers
from monitor.training.command import parse_folders, save_weights
from monitor.training.recordings import HANDHELD, Recording, read_database, within
from monitor.training.small_models import fit_tanh_ensemble
from sources.base import SourceOptions
from sources.registry import open_source

_STRIDE, _LATER_S = 2, 10
_LAG_S = 10.0
"""The middle of the detector's window is about this long ago."""

Row = tuple[Recording, Array, bool]


class _Witness(AtrialFibrillation):
    """Keeps what the network is shown."""

    def start(self) -> None:
        super().start()
        self.seen: list[tuple[float, Array]] = []

    def ecg_features(self, features: Array, log_odds: float) -> None:
        if (seen := super().ecg_features(features, log_odds)) is not None:
            self.seen.append((self.now, seen))


def _watch(
    data: Path, recording: Recording, channel: str | None = None, start_s: float = 0.0
) -> list[tuple[float, Array]]:
    engine = Engine([(Rhythm, {}), (_Witness, {})])
    spec = str(data / recording.database / recording.name)
    for event in open_source(spec, SourceOptions(channel=channel)).events(start_s):
        engine.process(event)
    witness = engine.detectors[1]
    assert isinstance(witness, _Witness)
    return witness.seen


def examples(data: Path) -> list[Row]:
    rows = [
        (recording, features, recording.verdict == "af")
        for recording in read_database(data, HANDHELD)
        # Each later start gives further short windows.
        for start_s in range(0, max(1, int(recording.duration_s) - _LATER_S + 1), _LATER_S)
        for _, features in _watch(data, recording, None, start_s)[:: _STRIDE if start_s else 1]
    ]
    for recording in read_database(data, "mitdb"):
        af, flutter = recording.rhythm("AFIB"), recording.rhythm("AFL")
        for channel in (None, "0"):
            for t, features in _watch(data, recording, channel)[::_STRIDE]:
                middle = np.array([t - _LAG_S])
                if not within(middle, flutter, _LAG_S)[0]:
                    rows.append((recording, features, bool(within(middle, af)[0])))
    return rows


def fit(rows: Sequence[Row]) -> Layers:
    features, is_af = np.array([row[1] for row in rows]), np.array([row[2] for row in rows])
    return fit_tanh_ensemble(features, is_af, 8, 0.5, members=5)


if __name__ == "__main__":
    save_weights(fit(examples(*parse_folders(__doc__))), ECG_WEIGHTS, "af_ecg", ".5f")
