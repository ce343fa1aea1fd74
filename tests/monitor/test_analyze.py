"""`analyze` and its report, `compare` and `centre`."""

import json
import math
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy import stats

from detectors import analyses
from monitor.collector.observation import Observation
from monitor.collector.waveform import Waveform
from monitor.display.svg import Chart
from monitor.plan import DetectorPlan, plan_stream
from monitor.report import groups
from monitor.report.analysis import analyse, read_record
from monitor.report.page import as_html
from monitor.report.summary import as_json, as_text
from sources.base import SourceError, SourceOptions
from sources.events import Beat, Samples, StreamInfo
from tests.detectors.systems import correlated_noise, logistic
from tests.support import DATA, cardiomon, needs_data

READINGS = (
    *("heart_rate", "skewness", "skew_ratio", "benford_ks", "benford_chi2", "digit_skewness"),
    *("lyapunov", "entropy_delta", "entropy_pi", "plane_distance", "box_dimension", "chaos"),
)
HOSTILE = '</title></svg><script>alert(1)</script><img src=x onerror="a"> {name} \x1b[31m'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.words, self.charts = set(), [], {}, {}
        self._section = "head"
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes
        if tag == "section":
            self._section = dict(attributes)["id"]
        if tag == "svg" and (title := dict(attributes).get("aria-label")):
            self.charts.setdefault(self._section, []).append(title)

    def handle_data(self, data):
        self.words[self._section] = self.words.get(self._section, "") + data


def analysis_of(spec, **choices):
    plan = plan_stream(str(spec), **choices)
    chain = plan.detectors.chain()
    return analyse(*read_record(plan, chain), chain)


def write_intervals(path, intervals_s):
    np.savetxt(path, 1000 * np.asarray(intervals_s), "%.6f", header="RR (ms)", comments="")
    return path


def test_the_command_gives_one_object_and_a_whole_page(tmp_path):
    page = tmp_path / "tour.html"
    result = cardiomon("analyze", "arrhythmias", "--json", "--report", page)
    assert result.returncode == 0, result.stderr
    values = json.loads(result.stdout, parse_constant=pytest.fail)
    assert all(isinstance(values[name], float) for name in READINGS)
    assert "vf" in [alert["kind"] for alert in values["alerts"]]
    parsed = Page(page.read_text(encoding="utf-8"))
    assert len(parsed.charts.pop("alerts")) == len(values["alerts"])
    assert parsed.charts.keys() == {
        *("trends", "leading-digits", "diffusion-entropy", "physiological-plane"),
        *("phase-portrait", "wave-fit", "forecast", "variability"),
    }
    links = [value for name, value in parsed.attributes if name in ("href", "src")]
    assert all(link.startswith("#") for link in links)
    assert not [value for name, value in parsed.attributes if name == "d" and "nan" in value]


def test_whole_record_values_of_a_chaotic_series(tmp_path):
    intervals = 0.7 + 0.12 * logistic(4000)
    path = write_intervals(tmp_path / "rr.txt", intervals)
    values = as_json(analysis_of(path, assignments={"lyapunov.epsilon_s": 0.005}))
    assert values["heart_rate"] == pytest.approx(60 / intervals.mean())
    assert values["sdnn_s"] == pytest.approx(intervals.std(ddof=1))
    assert values["skewness"] == pytest.approx(stats.skew(intervals), abs=1e-6)
    assert values["lyapunov"] == pytest.approx(math.log(2), rel=0.1)
    assert values["lyapunov_wolf"] == pytest.approx(math.log(2), rel=0.05)
    assert (values["chaos_verdict"], values["embedding_dimension"]) == ("chaotic", 1)
    assert (values["box_dimension"], values["notes"]["box_dimension"]) == (None, "needs an ECG")


def test_with_too_little_each_section_says_how_much_it_needs():
    analysis = analysis_of("sinus", duration_s=1.5)
    values, page = as_json(analysis), Page(as_html(analysis))
    assert [values[name] for name in READINGS[1:]] == [None] * 11
    assert values.keys() == as_json(analysis_of("sinus")).keys()
    needs = {
        "leading-digits": "32 intervals",
        "diffusion-entropy": "256 normal-to-normal intervals",
        "physiological-plane": "256 normal-to-normal intervals",
        "phase-portrait": "5 s of ECG",
        "wave-fit": "3 whole normal beats",
        "forecast": "128 intervals",
    }
    for section, amount in needs.items():
        assert f"needs {amount}" in page.words[section]


def test_a_constant_rhythm_is_periodic_and_otherwise_undefined(tmp_path):
    analysis = analysis_of(write_intervals(tmp_path / "paced.txt", [0.857] * 600))
    values = as_json(analysis)
    assert values["chaos_verdict"] == "periodic"
    assert [values[name] for name in READINGS[1:]] == [None] * 11
    assert "too regular" in Page(as_html(analysis)).words["physiological-plane"]


def test_tissue_is_analysed_by_site_and_has_no_plane():
    apds = [0.05 + 0.1 * logistic(300, x=0.11 + site / 10) for site in range(4)]
    record = Observation(StreamInfo(0, "tissue", sites=5))
    for site, series in enumerate(apds):
        for beat, apd in enumerate(series):
            record.add(Beat(beat / 4, 0.1 * (site + 1) + apd, site, apd))
    analysis = analyse("sheet", record, DetectorPlan().chain())
    values = as_json(analysis)
    assert values["skewness"] == pytest.approx(stats.skew(apds, axis=1).mean())
    assert values["lyapunov"] == analyses.spatial_lyapunov(apds).value
    assert (values["chaos_verdict"], values["plane_distance"]) == ("chaotic", None)
    assert values["memory_strips_s"][4] == pytest.approx(0.005)
    assert "not to tissue" in Page(as_html(analysis)).words["physiological-plane"]


def test_text_from_files_stays_text(tmp_path):
    (tmp_path / "rule.py").write_text(
        "from detectors import Detector\n"
        "class Rule(Detector):\n"
        "    def on_beat(self, beat):\n"
        f"        self.alert({HOSTILE!r}, True, {HOSTILE!r})\n"
    )
    (path := tmp_path / "odd.toml").write_text(
        f"name = {json.dumps(HOSTILE)}\ndescription = {json.dumps(HOSTILE)}\nduration_s = 8\n"
        'add_detectors = ["rule.py"]\n[source]\nkind = "synthetic"\n'
    )
    analysis = analysis_of(path)
    page = Page(html := as_html(analysis))
    assert not page.tags & {"script", "img"}
    for section in ("head", "summary", "trends", "alerts"):
        assert HOSTILE[:-5] in page.words[section]
    assert "\x1b" not in html + as_text(analysis)


def test_a_hole_in_the_samples_keeps_their_times():
    waveform = Waveform()
    waveform.add(Samples.of(10, 2, [1, 2, 3, 4]))
    waveform.add(Samples.of(1e6, 2, [5, 6]))
    offsets = waveform.offsets_s(np.array([10.5, 1e6 + 0.5]))
    assert waveform.values[(2 * offsets).astype(int)].tolist() == [2, 6]
    times, values = waveform.between(11, 1e6 + 0.2)
    known = ~np.isnan(values)
    assert (times[known].tolist(), values[known].tolist()) == ([11, 11.5, 1e6], [3, 4, 5])


def test_a_long_line_keeps_its_spikes():
    values = np.zeros(100_000)
    values[54_321] = 1
    chart = Chart("spike", (0, 100_000), (0, 1))
    chart.line(np.arange(100_000), values)
    path = [value for name, value in Page(chart.svg()).attributes if name == "d"][-1]
    assert len(path) < 20_000
    assert path.count(" 0.0L") == 1


def test_an_endless_source_needs_a_duration(tmp_path):
    (path := tmp_path / "endless.toml").write_text('[source]\nkind = "synthetic"\n')
    with pytest.raises(SourceError, match="--duration"):
        analysis_of(path)
    assert as_json(analysis_of(path, duration_s=6))["duration_s"] == 6


@pytest.mark.parametrize("target", ["rr.txt", "missing/report.html", "."])
def test_a_bad_place_for_the_report_is_refused_before_the_work(tmp_path, target):
    before = write_intervals(tmp_path / "rr.txt", [0.8, 0.9] * 50).read_bytes()
    result = cardiomon("analyze", "rr.txt", "--report", target, cwd=tmp_path)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert (tmp_path / "rr.txt").read_bytes() == before


@pytest.fixture
def two_groups(tmp_path):
    for name, spread in (("varied", 0.03), ("steady", 0.01)):
        (tmp_path / name).mkdir()
        for seed in range(4):
            intervals = 0.8 + spread * correlated_noise(600, seed=seed)
            write_intervals(tmp_path / name / f"{seed}.txt", intervals)
    write_intervals(tmp_path / "steady" / "short.txt", [0.8, 0.81] * 20)
    return tmp_path / "varied", tmp_path / "steady"


def test_groups_are_compared_and_a_member_is_left_out_of_its_own_centre(two_groups):
    result = cardiomon("compare", *two_groups, "--json")
    assert "leaving out" in result.stderr
    comparison = json.loads(result.stdout)
    sdnn = comparison["tests"]["sdnn_s"]
    assert (sdnn["auc"], sdnn["p"]) == (0, pytest.approx(2 / math.comb(8, 4)))
    records = comparison["records"]
    points = np.array([(record["entropy_delta"], record["entropy_pi"]) for record in records])
    assert records[0]["plane_distance"] == pytest.approx(math.dist(points[0], points[1:4].mean(0)))
    assert records[5]["plane_distance"] == pytest.approx(math.dist(points[5], points[:4].mean(0)))
    assert "0.029" in groups.comparison_text(comparison)


def test_the_centre_of_a_group_is_its_mean_position(two_groups):
    centres = json.loads(cardiomon("centre", two_groups[0] / "*.txt").stdout)
    series = groups.read_group(str(two_groups[0]), SourceOptions(), print).values()
    expected = np.mean([analyses.plane_position(each.normal_s[:512]).delta for each in series])
    assert [centre["intervals"] for centre in centres] == [256, 512]
    assert centres[1]["delta"] == pytest.approx(expected, abs=1e-4)


def test_a_group_with_no_records_is_named(tmp_path):
    with pytest.raises(SourceError, match="no records"):
        groups.find_records(str(tmp_path))


@needs_data
def test_r_waves_of_a_healthy_subject_are_within_the_papers_range():
    values = as_json(analysis_of(DATA / "ptbdb/s0302lre", options=SourceOptions(channel="ii")))
    assert 1.82 <= values["r_k_e"] <= 3.63


def test_therapy_that_is_asked_for_at_the_last_beat_does_not_lengthen_the_record(tmp_path):
    path = write_intervals(tmp_path / "rr.txt", [0.8] * 20 + [0.25] * 30)
    values = as_json(analysis_of(path, detectors=["icd"]))
    assert (values["alerts"][-1]["kind"], values["alerts"][-1]["t"]) == (
        "icd_vf",
        pytest.approx(23.5),
    )
    assert values["duration_s"] == pytest.approx(23.5)
