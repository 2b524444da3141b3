"""Distributions in a model file, as values and as priors."""

import numpy as np
import pandas as pd
import pytest

import epijump as ej
from epijump._cli.main import main

FILE = """
compartments = ["X"]
[parameters]
r = 5
size = { uniform = [10, "4 * r"], per_patch = true }
weekday.series = { times = [1, 2], values = [1, 1], period = 2 }
[transitions]
arrival = { arrow = "-> X", rate = "r" }
[metapopulation]
patches = ["gamma", "b"]
[initial]
X = "round(size)"
[simulate]
times = [0, 1, 2]
replicates = 4
seed = 1
[reports]
seen.poisson = "weekday * arrival"
[data]
times = [1, 2]
seen = { gamma = [3, 9], b = [4, 7] }
[unknown]
r = { lognormal = ["mu", 0.3], per_patch = true }
mu.normal = [2, 1]
weekday = { per_knot = true, by_label = { gamma.gamma = [9, "1 / 9"], b.uniform = [0.5, 2] } }
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "model.toml").write_text(FILE)
    return tmp_path / "model.toml"


def test_the_file_equals_the_call(path):
    file = ej.read_model(path)
    assert file.unknown == {
        "r": ej.PerPatch(ej.LogNormal("mu", 0.3)),
        "mu": ej.Normal(2, 1),
        "weekday": ej.PerKnot(ej.PerPatch({"gamma": ej.Gamma(9, 1 / 9), "b": ej.Uniform(0.5, 2)})),
    }
    run = file.simulate(parameters=file.unknown | {"mu": 3})
    assert np.array_equal(run["X"][:, 0], run["size"][:, 0].round())
    assert np.unique(run["weekday"]).size == 4 * 2 * 2


@pytest.mark.filterwarnings("ignore:the chains have not mixed")
def test_the_command_line(path, tmp_path, capsys):
    saved, table = str(tmp_path / "run.h5"), str(tmp_path / "ahead.csv")
    assert not main(["run", str(path), "--set", "r={uniform=[5,6]}", "--out", saved])
    assert np.unique(ej.load(saved)["r"]).size == 4
    effort = ["--chains", "1", "--warmup", "10", "--draws", "10", "--particles", "20"]
    ahead = ["--forecast", "4", "--replicates", "3", "--csv", table]
    assert not main(["fit", str(path), "--posterior", "--set", "size=10", *effort, *ahead])
    assert "weekday[1, gamma]" in capsys.readouterr().out
    assert len(pd.read_csv(table))
