"""The classes that calls return have public names."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import epijump as ej
from support.pickles import KINDS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TYPES = {
    "comparison": "Comparison",
    "estimate": "Estimate",
    "extinction": "Extinction",
    "solution": "MasterSolution",
    "reproduction": "ReproductionNumber",
    "likelihood": "Likelihood",
    "fit": "Fit",
    "profile": "Profile",
    "pmcmc": "Posterior",
    "abc": "Posterior",
    "model file": "ModelFile",
    "sbml": "SbmlModel",
}


@pytest.mark.parametrize(("kind", "name"), TYPES.items())
def test_a_result_is_of_its_public_class(kind, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert isinstance(KINDS[kind](), getattr(ej, name))
    assert name in ej.__all__
    assert getattr(ej, name).__name__ == name


def test_a_type_checker_sees_every_export():
    """It would else take a name that is imported on first use for Any."""
    nodes = ast.walk(ast.parse(Path(ej.__file__).read_text()))
    imports = (node for node in nodes if isinstance(node, ast.ImportFrom))
    assert {alias.name for node in imports for alias in node.names} >= {*ej.__all__}


def test_importing_the_package_does_not_import_fitting():
    code = "import sys, epijump; sys.exit('epijump._fit' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
