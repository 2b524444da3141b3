from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej

MODEL = """
compartments = ["X"]
parameters = { r = 100, c = 0.25 }
transitions.arrival = { arrow = "-> X", rate = "r" }
reports.cases.poisson = "arrival"
data = { times = [1, 2, 3, 4], cases = [95, 104, 47, 30] }

[fit]
start = 0
method = "ode"
seed = 1
complete.cases = ["c", 0.5]
"""
LINE = "fit model.toml --likelihood --save a.h5 "


@pytest.fixture(autouse=True)
def _model_file(tmp_path):
    (tmp_path / "model.toml").write_text(MODEL)


@pytest.mark.parametrize(
    ("options", "means"),
    [
        ("", [100, 100, 50, 25]),
        ("--until 3", [100, 100, 50]),
        ("--until 2", [100, 100]),
        ("--complete cases=0.3,2*c,0.9", [100, 90, 50, 30]),
        ("--complete cases=0.3,0.4,0.9 --until 2", [100, 90]),
        ("""--complete 'cases=["max(c, 0.4)"]'""", [100, 100, 100, 40]),
        ("--complete cases=", [100] * 4),
    ],
)
def test_each_report_keeps_its_share(epijump, options, means):
    epijump(LINE + options)
    expected = stats.poisson.logpmf([95, 104, 47, 30][: len(means)], means)
    np.testing.assert_allclose(ej.load("a.h5").terms, expected)


def test_the_nowcast_and_the_residuals_are_written(epijump):
    out = epijump(LINE + "--nowcast n.csv -n 99 --residuals r.csv --plot a.png")
    found = ej.read_model("model.toml").log_likelihood()
    medians = np.median(found.nowcast("cases", 99), axis=0)
    table = pd.read_csv("n.csv")
    assert list(table.columns[:2]) == ["observation", "time"]
    np.testing.assert_array_equal(table["50%"], medians)
    printed = [line.split() for line in out.split("Nowcast of cases")[1].splitlines()[2:4]]
    assert [(row[0], float(row[3])) for row in printed] == [("3", medians[2]), ("4", medians[3])]
    np.testing.assert_allclose(ej.read_data("r.csv"), found.residuals())
    assert Path("a-residuals.png").read_bytes().startswith(b"\x89PNG")
    assert "taken as final" in epijump(LINE + "--nowcast --complete cases=")


def test_patches_are_named_after_a_slash(epijump):
    Path("towns.csv").write_text("time,A,B\n1,95,99\n2,30,45\n")
    Path("model.toml").write_text(MODEL + '[metapopulation]\npatches = ["A", "B"]')
    out = epijump(
        LINE + "--data towns.csv --complete cases/A=0.25 --complete B=0.5 --nowcast n.csv"
    )
    assert "Nowcast of cases, summed over patches" in out
    medians = pd.read_csv("n.csv").set_index(["patch", "time"])["50%"]
    assert medians.tolist() == pytest.approx([95, 105, 99, 95], abs=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--complete 0.5", "takes NAME=SHARES"),
        ("--complete cases=25,50", "is 25, but must be from 0 to 1"),
        ("--complete deaths=0.5", "unknown observation with data 'deaths'"),
        ("--nowcast model.toml", "would overwrite the input"),
        ("--nowcast -n 0", "--replicates"),
    ],
)
def test_bad_options_are_refused(epijump, options, message):
    assert message in epijump(LINE + options, 1)
