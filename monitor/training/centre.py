"""Derive the healthy centre of the physiological plane from `nsr2db`."""

from __future__ import annotations

from detectors.analyses.plane import CENTRES_FILE
from monitor.report.groups import centres_json
from monitor.training.command import parse_folders
from sources.base import SourceOptions

if __name__ == "__main__":
    (data,) = parse_folders(__doc__)
    centres = centres_json(str(data / "nsr2db"), SourceOptions(), print)
    command = "python -m monitor.training.centre DATA"
    CENTRES_FILE.write_text(f'{{"command": "{command}", "centres": {centres}}}\n')
