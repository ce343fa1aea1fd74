"""Measured tissue through the commands: filming, running, recording, publishing and scoring."""

import json

import numpy as np
import pytest

from monitor import watch
from sources import Beat, SourceError, SourceOptions
from sources.tissue.film_file import write_film
from tests.sources import made_tissue as made
from tests.support import cardiomon, in_process, json_lines

STRIP = {"duration_s": 3, "camera.pixels": 48, "camera.tissue_radius": 1}


def test_the_simulators_film_gives_the_beats_of_its_probes(tmp_path):
    settings = [part for key, value in STRIP.items() for part in ("--set", f"{key}={value}")]
    result = cardiomon("film", "pacing-ramp", tmp_path / "a.tif", *settings)
    assert "cardiomon run" in result.stderr
    write_film("pacing-ramp", tmp_path / "a.npy", STRIP, None, print)
    assert np.load(tmp_path / "a.npy").shape == (1500, 12, 48)
    filmed = [
        [item for item in items if type(item) is Beat]
        for items in (
            watch(tmp_path / "a.tif", SourceOptions(grid="4")),
            watch(tmp_path / "a.npy", SourceOptions(grid="4", rate_hz=500)),
            watch("pacing-ramp", SourceOptions(grid="4"), settings=STRIP | {"beats": "film"}),
        )
    ]
    assert filmed[0] == filmed[1] == filmed[2]
    seen, probed = map(made.beats_by_site, (filmed[0], watch("pacing-ramp", duration_s=3)))
    for site in range(16):
        times, true = ([beat.t for beat in each[site][1:7]] for each in (seen, probed))
        assert times == pytest.approx(true, abs=0.008)
        assert seen[site][4].apd == pytest.approx(probed[site][4].apd, abs=0.015)


@pytest.mark.parametrize(
    ("scenario", "name", "cause"),
    [
        ("sinus", "a.npy", "not a scenario that simulates tissue"),
        ("optical-mapping", "a.avi", r"written as \.npy or \.tif"),
        ("optical-mapping", "kept.npy", "exists already"),
    ],
)
def test_filming_overwrites_nothing_and_names_a_fault(tmp_path, scenario, name, cause):
    (tmp_path / "kept.npy").write_text("mine")
    with pytest.raises(SourceError, match=cause):
        write_film(scenario, tmp_path / name, {}, None, print)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_both_kinds_record_replay_publish_and_are_scored(launch, address, tmp_path):
    voltage = made.periodic(made.spiral_delays((16, 16), 0.2), 0.2, 0.13, 5, 250)
    np.save(tmp_path / "film.npy", made.filmed(voltage, 250))
    signals = made.unipolar(made.paced(9, 0.3, 5), 0.18, 5)
    signals[0] = 0
    np.save(tmp_path / "sock.npy", signals)
    (both := tmp_path / "both.toml").write_text(
        '[[streams]]\nsource = "film.npy"\nrate_hz = 250\ngrid = 4\n'
        '[[streams]]\nsource = "sock.npy"\nrate_hz = 1000\nkind = "electrograms"\ngrid = 3\n'
    )

    def by_stream(*arguments):
        rows = json_lines(in_process("run", *arguments, "--json"))
        return sorted(rows, key=lambda row: row["stream"])

    recording = tmp_path / "both.mcap"
    played = by_stream(both, "--speed", "max", "--record", recording)
    rates = {row["stream"]: row["value"] for row in played if row.get("name") == "heart_rate"}
    assert rates == pytest.approx({"film": 300, "sock": 200}, abs=1)
    launch("publish", recording, "--bind", address, "--speed", "max")
    assert by_stream(address) == played
    info = next(watch(recording, SourceOptions(channel="sock")))
    assert (info.left_out, len(info.positions), info.apd_name) == ((0,), 9, "ARI")

    scored = in_process("evaluate", both, "--json")
    assert scored.returncode == 0, scored.stderr
    assert "steady" in json.dumps(json.loads(scored.stdout))
