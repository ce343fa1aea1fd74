"""The scoring rules, on timelines whose answers can be worked out by eye."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors.outputs import Alert
from monitor.collector.spans import Spans
from monitor.evaluation.beats import match_beats, score_beats
from monitor.evaluation.figures import SECTIONS
from monitor.evaluation.record import observe
from monitor.evaluation.reference import build_reference, patient_of
from monitor.evaluation.scoring import Scorer, score_expectations
from monitor.plan import StreamPlan
from sources.events import Annotation, Beat, Gap, StreamInfo, Tick
from sources.scenario import Expectation
from tests.support import DATA, needs_data


def observed(events, end_s=1000.0, kind="ecg", spec="record", profile="adult"):
    ordered = sorted(events, key=lambda event: event.t)
    seen = observe(
        StreamPlan(spec=spec), [StreamInfo(0.0, kind, profile=profile), *ordered, Tick(end_s)]
    )
    return seen, build_reference(seen, spec)


def scorer(events, learning_s=0.0, **options):
    seen, reference = observed(events, **options)
    return Scorer(seen, reference, Spans([(learning_s, seen.end_s)]))


def rhythms(*labels):
    return [Annotation(t, n) if n in "[]" else Annotation(t, "+", n) for t, n in labels]


def alarms(kind, *spans, detector="rhythm"):
    return [
        Alert(t, kind, state, "high", "", detector)
        for span in spans
        for t, state in zip(span, ("raised", "cleared"), strict=False)
    ]


def figures(tallies, key):
    return SECTIONS[key].figures(tallies[key])


stretches = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), max_size=6)


@given(stretches, stretches)
def test_spans_behave_as_sets_of_seconds(first, second):
    def seconds(spans):
        return {t for start, end in spans for t in range(int(start), int(end))}

    a, b = Spans(first), Spans(second)
    assert seconds(a | b) == seconds(first) | seconds(second)
    assert seconds(a & b) == seconds(first) & seconds(second)
    assert seconds(a - b) == seconds(first) - seconds(second)
    assert a.seconds == len(seconds(first))
    assert set(np.flatnonzero(a.covers(np.arange(31.0)))) == seconds(first)
    assert {t for t in range(31) if t in a} == seconds(first)
    assert {t for t in range(31) if a.overlaps(t, t + 1)} == seconds(first)


def wfdb_counts(reference, test, rate_hz):
    from wfdb.processing import compare_annotations

    # wfdb's window excludes its edge, and EC57's includes it.
    comparison = compare_annotations(reference, test, int(0.15 * rate_hz) + 1)
    return comparison.tp, comparison.fn, comparison.fp


@pytest.mark.parametrize("seed", range(5))
def test_beat_matching_agrees_with_wfdb(seed):
    rng = np.random.default_rng(seed)
    reference = np.cumsum(rng.integers(120, 400, 2000))
    kept = reference[rng.random(2000) > 0.05]
    extra = rng.integers(0, reference[-1], 150)
    test = np.unique([*(kept + rng.normal(0, 25, len(kept)).astype(int)), *extra])
    hits = int((match_beats((reference / 360).tolist(), (test / 360).tolist()) >= 0).sum())
    assert (hits, 2000 - hits, len(test) - hits) == wfdb_counts(reference, test, 360)


@needs_data
@pytest.mark.parametrize("name", ["mitdb/203", "nstdb/118e00"])
def test_exported_beats_score_the_same_in_wfdb(name, tmp_path):
    import wfdb

    from monitor.evaluation.record import Instructions, evaluate_record

    plan = StreamPlan(spec=str(DATA / name), duration_s=420.0)
    result = evaluate_record(plan, Instructions(learning_s=0.0, export=True))
    (tmp_path / "r.cmon").write_bytes(result.annotations)
    ours, theirs = wfdb.rdann(str(tmp_path / "r"), "cmon"), wfdb.rdann(plan.spec, "atr")
    test = ours.sample[np.isin(ours.symbol, list("NVQ/"))]
    is_beat = np.isin(theirs.symbol, list("NRAaVFQ")) & (theirs.sample < 420 * 360)
    qrs = result.scores[0].sections["qrs"]
    assert ours.fs == 360
    assert (qrs["tp"], qrs["fn"], qrs["fp"]) == wfdb_counts(theirs.sample[is_beat], test, 360)


def test_beats_are_not_scored_while_learning_or_in_vf():
    truth = [Annotation(float(t), "N") for t in (100, 400, 401, 402, 700)]
    other = [Annotation(403.0, "~"), Annotation(404.0, "|"), *rhythms((500, "["), (600, "]"))]
    found = [Beat(t) for t in (50.0, 400.15, 401.16, 402.0, 402.1, 550.0, 700.0)]
    seen, reference = observed(truth + other + found)
    tallies = score_beats(seen, reference, Spans([(300, 1000)]))
    assert tallies["qrs"].counts == {"tp": 3, "fn": 1, "fp": 2}


def test_paced_beats_leave_their_fusion_out():
    pairs = ["//", "//", "/N", "/-", "N/", "-/", "V/", "f/", "fN", "NN"]
    events = [Annotation(t + 1.0, p[0]) for t, p in enumerate(pairs) if p[0] != "-"]
    events += [Beat(t + 1.0, paced=p[1] == "/") for t, p in enumerate(pairs) if p[1] != "-"]
    seen, reference = observed(events)
    tally = score_beats(seen, reference, seen.whole)["paced_beats"]
    assert tally.counts == {"tp": 2, "fn": 2, "fp": 3}


def test_marks_of_waves_are_scored_only_from_their_first_beat_to_their_last():
    waves = ((-0.2, "p"), (-0.05, "("), (0, "N"), (0.05, ")"), (0.3, "t"))
    events = [Annotation(t + delay, symbol) for t in (2, 3, 4) for delay, symbol in waves]
    events += [Beat(t, paced=True) for t in (1.0, 1.9, 3.0, 3.5, 4.1, 5.0)]
    seen, reference = observed(events)
    tallies = score_beats(seen, reference, seen.whole)
    assert {key: each.counts for key, each in tallies.items()} == {
        "qrs": {"tp": 3, "fn": 0, "fp": 1}
    }


@pytest.mark.parametrize(
    ("profile", "matched", "pauses", "runs"), [("adult", 1, 0, 1), ("mouse", 0, 1, 0)]
)
def test_the_references_durations_shrink_with_the_tempo(profile, matched, pauses, runs):
    events = [Annotation(1.0, "N"), *(Annotation(2 + 0.12 * i, "V") for i in range(5)), Beat(1.05)]
    seen, reference = observed(events, profile=profile)
    assert score_beats(seen, reference, seen.whole)["qrs"]["tp"] == matched
    assert (len(reference.pauses), len(reference.ventricular_runs)) == (pauses, runs)


def test_ventricular_beats_leave_fusion_out():
    pairs = ["VV", "EV", "VN", "V-", "NV", "-V", "FV", "QV", "NN"]
    labels = {"V": "ventricular", "N": "normal"}
    events = [Annotation(t + 1.0, p[0]) for t, p in enumerate(pairs) if p[0] != "-"]
    events += [Beat(t + 1.0, label=labels[p[1]]) for t, p in enumerate(pairs) if p[1] != "-"]
    seen, reference = observed(events)
    tally = score_beats(seen, reference, seen.whole)["ventricular_beats"]
    assert tally.counts == {"tp": 2, "fn": 2, "fp": 2}


@pytest.mark.parametrize(
    ("marks", "episodes"),
    [
        (rhythms((100, "[")), [(100, 1000)]),
        (rhythms((100, "(VF"), (100, "["), (200, "]")), [(100, 200)]),
        (rhythms((100, "(VFL"), (110, "(VFIB"), (120, "(VF\0"), (130, "(N")), [(100, 130)]),
        (rhythms((100, "(VF"), (110, "(NOISE"), (120, "(VF")), [(100, 110), (120, 1000)]),
        ([*rhythms((100, "(VF")), Annotation(150.0, "~", "(N")], [(100, 1000)]),
    ],
)
def test_the_databases_spellings_of_vf(marks, episodes):
    assert list(observed(marks)[1].rhythms["vf"]) == episodes


def test_episodes_and_duration_leave_vt_and_noise_out():
    marks = rhythms(
        (100, "(VT"), (120, "(VF"), (160, "(N"), (300, "(NOISE"), (330, "(VF"), (350, "(N")
    )
    alerts = alarms("vf", (110, 115), (130, 170), (305, 310), (600, 605))
    vf = figures(scorer(marks).episodes(alerts), "vf")
    assert (vf["tp_s"], vf["fn_s"], vf["fp_s"], vf["tn_s"]) == (30, 30, 15, 875)
    assert (vf["episode_se"], vf["episode_ppv"], vf["duration_se"]) == (50, 50, 50)
    assert vf["duration_sp"] == pytest.approx(100 * 875 / 890)
    judged = scorer(marks).alarms(alerts)["vf"]
    assert judged.counts == {"raised": 4, "true": 1, "false": 1}


def test_an_alarm_is_due_in_ten_seconds():
    ends = {100: 130, 200: 230, 300: 330, 400: 430, 500: 509}
    marks = [mark for start, end in ends.items() for mark in rhythms((start, "["), (end, "]"))]
    alerts = alarms("vt", (95, 105), (311, 320)) + alarms("vf", (204, 230), (501, 509))
    assert figures(scorer(marks).episodes(alerts), "vf_alarmed") == {
        "episodes": 4,
        "alarmed": 3,
        "already_active": 1,
        "in_time": 2,
        "in_time_percent": 50,
        "median_delay_s": 4,
    }


def test_alarms_for_brief_runs_and_annotated_pauses_are_true():
    beats = [Annotation(float(t), "N") for t in (*range(100), *range(105, 1000)) if t // 2 != 150]
    run = [Annotation(300 + 0.4 * i, "V") for i in range(5)]
    alerts = alarms("vt", (302, 305), (311, 315)) + alarms("asystole", (103, 105), (700, 701))
    judged = scorer(beats + run).alarms(alerts)
    assert judged["vt"].counts == judged["asystole"].counts == {"raised": 2, "true": 1, "false": 1}


def test_af_leaves_out_flutter_and_the_learning_period():
    marks = rhythms((0, "(AFIB"), (400, "(AFL"), (500, "(N"), (800, "(AFIB"))
    alerts = alarms("af", (350, 520), (900,)) + alarms("transition", (10, 20), (830, 840))
    af = figures(scorer(marks, learning_s=300).episodes(alerts), "af")
    assert (af["tp_s"], af["fn_s"], af["fp_s"], af["tn_s"]) == (150, 150, 20, 280)
    # A record that starts in AF shows no onset.
    onsets = scorer(marks).transitions(alerts)["transition_af"]
    assert (onsets.counts, onsets.delays_s) == ({"onsets": 1, "found": 1}, [30])


def icd_log(name):
    return scorer([Beat(float(t)) for t in range(1001)], kind="beats", spec=name)


@pytest.mark.parametrize(("raised_s", "in_tail"), [(940, 0), (941, 1), (1000, 1)])
def test_the_tail_of_an_icd_log_is_sixty_intervals(raised_s, in_tail):
    alerts = alarms("transition", (raised_s,))
    expected = {"series": 1, "in_tail": in_tail, "anywhere": 1}
    assert icd_log("0003.vf1").transitions(alerts)["transition_episodes"].counts == expected
    assert icd_log("0003.mra").transitions(alerts)["transition_controls"].counts == expected


def test_time_in_an_icd_log_counts_back_from_the_devices_detection():
    alerts = alarms("fast", (100, 110), (997,), detector="rule")
    episode = icd_log("0003.vt1").detections(alerts, "rule")
    assert [each.time_s for each in episode.episodes] == [-3]
    assert (episode.inappropriate_s, episode.free_s) == ([], 0)
    control = icd_log("0003.mr1").detections(alerts, "rule")
    assert (control.episodes, control.inappropriate_s, control.free_s) == ([], [100, 997], 1000)
    assert patient_of("a/0003.vt1") == patient_of("a/0003.mr2") != patient_of("a/0008.vt1")


def test_an_escalating_detection_counts_once():
    alerts = alarms("icd_vt", (10, 20), detector="icd") + alarms("icd_vf", (20, 30), detector="icd")
    assert scorer(rhythms((0, "(N"))).detections(alerts, "icd").inappropriate_s == [10]


def test_holes_are_not_monitored_time_and_unlabelled_time_is_not_judged():
    def series(label):
        beats = [Beat(float(t), label=label) for t in (*range(101), *range(700, 1001))]
        return scorer([*beats, Gap(100.0)], kind="beats")

    assert series("normal").time().counts == {"monitored_s": 400, "judged_s": 400}
    assert series("unknown").time().counts == {"monitored_s": 400, "judged_s": 0}
    in_the_hole = alarms("asystole", (104, 700))
    assert series("normal").alarms(in_the_hole)["asystole"]["false"] == 1
    assert series("unknown").alarms(in_the_hole)["asystole"].counts == {"raised": 1}


def test_expectations():
    expected = [
        Expectation(kind="vt", from_s=10, to_s=20),
        Expectation(kind="vf", from_s=30, to_s=40),
        Expectation(kind="af", from_s=500, to_s=math.inf),
    ]
    alerts = alarms("vt", (14, 25)) + alarms("vf", (41, 50))
    tally = score_expectations(alerts, expected, Spans([(0, 100)]))
    assert (tally.counts, tally.delays_s) == ({"expected": 2, "met": 1, "unexpected": 1}, [4])
