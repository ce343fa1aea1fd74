"""Derive the healthy centre of the physiological plane from `nsr2db`."""

from __future__ import annotations

import json

from msgspec.structs import asdict

from detectors.analyses.plane import CENTRES_FILE, derive_centres
from monitor.report.groups import read_group
from monitor.training.command import parse_folders
from sources.base import SourceOptions

if __name__ == "__main__":
    (data,) = parse_folders(__doc__)
    records = read_group(str(data / "nsr2db"), SourceOptions(), print)
    rows = (f"  {json.dumps(asdict(each))}" for each in derive_centres(list(records.values())))
    head = '{"command": "python -m monitor.training.centre DATA", "centres": [\n'
    CENTRES_FILE.write_text(head + ",\n".join(rows) + "\n]}\n")
