import pytest

from sources import SourceError, open_source
from sources.scenario import BUILT_IN, load_scenario, scenario_names

TEXT = 'description = "Ruhe-EKG für µV"\nduration_s = 5\n\n[source]\nkind = "synthetic"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_files_saved_on_windows_load(tmp_path, encoding, newline):
    path = tmp_path / "rest.toml"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    scenario = load_scenario(path)
    assert (scenario.name, scenario.description) == ("rest", "Ruhe-EKG für µV")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("duration_s", "duraton_s"), "'duraton_s'; did you mean 'duration_s'"),
        (TEXT + "[[timeline]]\nat_s = 1\nover = 2\nset = {}", "did you mean 'over_s'"),
        (TEXT.replace("= 5", "= -5"), "duration_s"),
        (TEXT.replace("synthetic", "sinthetic"), "needs kind ="),
        ("version = 2\n" + TEXT, "needs a newer cardiomon"),
        ("duration_s = 5", "either a .source. table"),
        ("duration_s = = 5", "not valid TOML.*line 1"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text, encoding="utf-8")
    with pytest.raises(SourceError, match=message):
        open_source(str(tmp_path / "bad.toml"))


@pytest.mark.parametrize("name", scenario_names())
def test_each_built_in_scenario_is_described_and_has_an_end(name):
    scenario = load_scenario(BUILT_IN / f"{name}.toml")
    assert scenario.description
    assert scenario.duration_s
