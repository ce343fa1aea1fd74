"""The API reference is current and complete, links work, and weights name their origin."""

import importlib.util
import inspect
import json
import re

import pytest

from detectors.base import setting_types
from detectors.icd import Device, Icd
from docs import make_api
from tests.support import ROOT

FUNCTIONS = {
    name: thing
    for package in make_api.PACKAGES
    for name, thing in make_api.public_names(package).items()
    if inspect.isfunction(thing)
}
DETECTORS = make_api.built_in_detectors()


def documented(thing):
    """The names that a docstring's section on parameters lists."""
    section = inspect.getdoc(thing).partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    return {name for line in re.findall(r"(?m)^\S.*", section) for name in re.findall(r"\w+", line)}


def test_the_api_reference_is_current():
    assert make_api.PAGE.read_text(encoding="utf-8") == make_api.page(), "run `make docs`"


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_has_its_parameters_and_an_example(name):
    assert documented(FUNCTIONS[name]) == set(inspect.signature(FUNCTIONS[name]).parameters)
    assert ">>> " in FUNCTIONS[name].__doc__


@pytest.mark.parametrize("name", DETECTORS)
def test_a_detector_has_its_settings_and_an_example(name):
    kind = DETECTORS[name]
    inherited = [documented(base) for base in (Device, Icd) if issubclass(kind, base)]
    assert documented(kind).union(*inherited) == set(setting_types(kind))
    assert ">>> " in kind.__doc__


def anchors(page):
    """As GitHub makes them from headings, with a number for a repeated one."""
    found = []
    for heading in re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8")):
        anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        found.append(f"{anchor}-1" if anchor in found else anchor)
    return found


def test_every_link_leads_to_a_file_and_a_heading():
    links = [
        (page, *link.partition("#")[::2])
        for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"))
        for link in re.findall(r"\]\((?!https:)([^)]+)\)", page.read_text(encoding="utf-8"))
    ]
    assert len(links) > 50
    for page, file, anchor in links:
        target = page.parent / file if file else page
        assert target.exists(), (page.name, file)
        assert not anchor or anchor in anchors(target), (page.name, file, anchor)


def test_every_weights_file_names_the_command_that_makes_it():
    files = [path for name in ("sources", "detectors") for path in (ROOT / name).rglob("*.json")]
    assert files
    for path in files:
        _, _, module, _ = json.loads(path.read_bytes())["command"].split()
        assert importlib.util.find_spec(module), path
