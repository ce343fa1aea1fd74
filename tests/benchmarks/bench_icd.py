"""The tables of docs/results-icd.md, on the patients that nothing was tuned on.

python -m tests.benchmarks.bench_icd rules|sensing [DATA]
"""

import sys
from pathlib import Path
from unittest.mock import patch

from detectors.registry import DEFAULT
from monitor.evaluation.comparison import Contender, compare
from monitor.evaluation.report import build_report
from monitor.evaluation.study import plan_study, run_study
from monitor.training.halves import record_paths
from monitor.training.icd_skew import DATABASES
from sources.base import SourceOptions
from tests.support import DATA

DETECTORS = ("icd", "icd_duration", "icd_skew", str(Path(__file__).with_name("icd_controls.py")))
RULES = ICD, _, SKEW, PROPOSED, RUN = [
    Contender("icd", 0, "`icd`"),
    Contender("icd_duration", 0, "`icd_duration`"),
    Contender("icd_skew", 0, "`icd_skew`"),
    Contender("as_proposed", 0, "as proposed"),
    Contender("run_alone", 0, "run alone"),
]


def evaluate(paths, detectors, sensing=None):
    options = SourceOptions(sensing=sensing)
    study = plan_study(list(map(str, paths)), options, {}, None, detectors=detectors)
    # The rules read only these, and the other default detectors would take most of the time.
    with patch.dict(DEFAULT, {name: DEFAULT[name] for name in ("skewness", "benford")}, clear=True):
        run_study(study, None, None, lambda text: None, processes=1)
    if faults := [record.error for record in study.records if record.error]:
        raise SystemExit(faults[0])
    return study


def cell(estimate, sign=""):
    if estimate["value"] is None:
        return "–"
    return "{value:{0}.1f} [{low:.1f}, {high:.1f}]".format(sign, **estimate)


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def rules(data):
    paths = [path for name in DATABASES for path in record_paths(data, name, "held out")]
    study = evaluate(paths, DETECTORS)
    groups = {name: [r for r in study.records if r.group == name] for name in DATABASES}
    for name, records in (groups | {"all": study.records}).items():
        for rule, row in zip(RULES, compare(records, RULES, seed=0), strict=True):
            time = row["median_lead_s" if name == "mvtdb" else "median_delay_s"]
            print_row(
                f"{name} ({row['patients']})",
                rule.label,
                f"{row['found']}/{row['episodes']}",
                cell(time),
                row["inappropriate"],
                cell(row["inappropriate_per_day"]),
            )
    print()
    for pair in ((ICD, PROPOSED), (ICD, SKEW), (RUN, SKEW)):
        difference = compare(study.records, pair, seed=0)[1]["difference"]
        print_row(
            f"{pair[1].label} − {pair[0].label}", *(cell(d, "+") for d in difference.values())
        )


def sensing(data):
    for name in ("mitdb", "cudb"):
        # The sensing was tuned on every other record from the first. 202 is the patient of 201.
        paths = [p for p in sorted(Path(data, name).glob("*.hea"))[1::2] if p.stem != "202"]
        for method in ("qrs", "icd"):
            report = build_report(evaluate(paths, ("icd",), sensing=method), seed=0)
            qrs, row = report["gross"][0]["qrs"], report["comparison"][0]
            print_row(
                f"{name} ({len(paths)})",
                f"`{method}`",
                f"{qrs['se']:.2f}",
                f"{qrs['ppv']:.2f}",
                f"{row['found']}/{row['episodes']}",
                cell(row["median_delay_s"]),
                row["inappropriate"],
            )


if __name__ == "__main__":
    {"rules": rules, "sensing": sensing}[sys.argv[1]](sys.argv[2] if sys.argv[2:] else DATA)
