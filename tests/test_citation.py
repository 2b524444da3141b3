"""The citation file describes the release that it comes with."""

import tomllib

import pytest

from support.shared import ROOT


@pytest.mark.parametrize("key", ["version", "license"])
def test_it_agrees_with_the_package(key):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert f"{key}: {project[key]}" in (ROOT / "CITATION.cff").read_text().splitlines()
