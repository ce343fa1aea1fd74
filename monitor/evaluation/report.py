"""A study's results as plain data, which is also what `--json` prints, and as CSV."""

from __future__ import annotations

import csv
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TextIO

from monitor.display.text import csv_cell
from monitor.evaluation import bedside
from monitor.evaluation.bootstrap import bedside_interval
from monitor.evaluation.comparison import compare, disagreements, find_contenders
from monitor.evaluation.figures import ALWAYS_LISTED, gross
from monitor.evaluation.study import Record, Study

FORMAT_VERSION = 1
ALL = "all"

Report = dict[str, Any]


def build_report(study: Study, seed: int) -> Report:
    records = study.scored
    seen = {kind for r in records for score in r.scores.values() for kind in score.alarms}
    kinds = [*ALWAYS_LISTED, *sorted(seen - set(ALWAYS_LISTED))]
    groups = _groups(records)
    settings = list(enumerate(study.settings))
    contenders = find_contenders(study)
    return {
        "version": FORMAT_VERSION,
        "records": [
            {
                "group": record.group,
                "record": record.name,
                "setting": label,
                **gross([record.scores[index]], kinds),
                "warnings": record.scores[index].warnings,
            }
            for record in records
            for index, label in settings
        ],
        "gross": [
            {
                "group": group,
                "setting": label,
                "records": len(members),
                **_totals(members, index, kinds, seed),
            }
            for group, members in groups.items()
            for index, label in settings
        ],
        "comparison": [
            {"group": group, **row}
            for group, members in groups.items()
            if contenders
            for row in compare(members, contenders, seed)
        ],
        "disagreements": disagreements(study, contenders) if contenders else [],
        "errors": [{"record": r.title, "error": r.error} for r in study.records if r.error],
    }


def _totals(records: Sequence[Record], setting: int, kinds: Sequence[str], seed: int) -> Report:
    figures = gross([record.scores[setting] for record in records], kinds)
    if bedside.SECTION in figures:
        figures[bedside.SECTION] |= bedside_interval(records, setting, seed)
    return figures


def _groups(records: Sequence[Record]) -> dict[str, list[Record]]:
    """The records of each folder and, where there are several, all of them."""
    groups: dict[str, list[Record]] = {}
    for record in records:
        groups.setdefault(record.group, []).append(record)
    return groups | {ALL: list(records)} if len(groups) > 1 else groups


def write_csv(report: Report, file: TextIO) -> None:
    """A row for each record, total, compared detector and error, told apart by `row`."""
    parts = {"record": "records", "gross": "gross", "comparison": "comparison", "error": "errors"}
    rows = [
        dict(_flatten({"row": name, **row})) for name, key in parts.items() for row in report[key]
    ]
    columns = dict.fromkeys(column for row in rows for column in row)
    writer = csv.DictWriter(file, list(columns), lineterminator="\n")
    writer.writerow({column: csv_cell(column) for column in columns})
    writer.writerows(rows)


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, csv_cell("; ".join(value) if isinstance(value, list) else value)
