"""The PhysioNet 2017 Challenge: short strips, each with a class in `REFERENCE.csv`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from detectors.outputs import Alert
from monitor.evaluation.label_files import read_rows, read_text
from monitor.evaluation.tally import Tally
from sources.base import SourceError

SECTION = "strips"
CLASSES = {"N": "normal", "A": "af", "O": "other", "~": "noisy"}
COUNTED = {"af": ("af",), "lethal": ("vf", "vt", "asystole"), "poor_signal": ("poor_signal",)}

_LABELS = ("REFERENCE.csv", *(f"REFERENCE-v{version}.csv" for version in (3, 2, 1, 0)))
_RECORD_NAME = re.compile(r"\S*\d\S*")
_NUMBER = re.compile(r"-?\d+")


class StripClasses:
    """Looks records up in the labels of their folder or the one above, reading each file once."""

    def __init__(self) -> None:
        self._by_folder: dict[Path, dict[str, str]] = {}

    def of(self, record: Path) -> str | None:
        folder = record.parent.resolve()
        if folder not in self._by_folder:
            self._by_folder[folder] = _classes_in(folder)
        return self._by_folder[folder].get(record.name.casefold())


def score_strip(truth: str, alerts: Sequence[Alert]) -> dict[str, Tally]:
    """The monitor answers AF by raising `af`, and normal by raising nothing at all."""
    raised = {alert.kind for alert in alerts if alert.state == "raised"}
    counts = {name: int(not raised.isdisjoint(kinds)) for name, kinds in COUNTED.items()}
    answers: dict[str, float] = {"strips": 1}
    for name, is_called in (("af", "af" in raised), ("normal", not raised)):
        answers[f"{name}_right"] = int(is_called and truth == name)
        answers[f"{name}_named"] = is_called + (truth == name)
    return {f"{SECTION}_{truth}": Tally({"strips": 1, **counts}), SECTION: Tally(answers)}


def _classes_in(folder: Path) -> dict[str, str]:
    path = _labels_in(folder)
    # The originals are in folders such as A00, under one file of labels for them all.
    if not path and (above := _labels_in(folder.parent)) and folder.name in read_text(above):
        path = above
    listed = _read_classes(path) if path else {}
    # A record that has been moved out of its folder is still found, by its name alone.
    ordered = sorted(listed, key=lambda entry: entry.parent.name in ("", folder.name))
    return {entry.name.casefold(): listed[entry] for entry in ordered}


def _labels_in(folder: Path) -> Path | None:
    return next((folder / name for name in _LABELS if (folder / name).is_file()), None)


def _read_classes(path: Path) -> dict[Path, str]:
    classes: dict[Path, str] = {}
    rows = {line: [*filter(None, row), ""][:2] for line, row in read_rows(path).items()}
    # Other Challenges have a file of this name too, and number their classes.
    numbered = sum(bool(_NUMBER.fullmatch(label)) for _, label in rows.values())
    if numbered and not any(label in CLASSES for _, label in rows.values()):
        return {}
    for line, cells in rows.items():
        name, label = cells[::-1] if cells[0] in CLASSES and cells[1] else cells
        truth = CLASSES.get(label.upper())
        if truth is None and not (classes or _RECORD_NAME.fullmatch(name)):
            continue  # A title, or the columns' names.
        if truth is None:
            raise SourceError(
                f"{path}, line {line}: expected a record and its class "
                f"({', '.join(CLASSES)}), and found '{name[:30]}' and '{label[:30]}'"
            )
        entry = Path(re.sub(r"\.(hea|mat|dat)$", "", name.replace("\\", "/")))
        if classes.setdefault(entry, truth) != truth:
            raise SourceError(f"{path}, line {line}: {name} is listed again, with another class")
    if not classes:
        raise SourceError(f"{path} lists no records; its rows should be like A00001,N")
    return classes
