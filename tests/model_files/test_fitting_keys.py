"""A model file's reports, data and unknowns mean what they do in Python."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import epijump as ej
from epijump._model.system import system_of
from support.fitting import ARRIVALS, ARRIVALS_DATA, ARRIVALS_FILE

HEAD = ARRIVALS_FILE.partition("[data]")[0]
QUICK = {"particles": 50, "filters": 1, "seed": 1, "threads": 1}


@pytest.fixture
def read(tmp_path):
    def model_file(text):
        (tmp_path / "model.toml").write_text(text)
        return ej.read_model(tmp_path / "model.toml")

    return model_file


def test_the_file_equals_the_call(read):
    file = pickle.loads(pickle.dumps(read(ARRIVALS_FILE)))
    assert file.model.observations == ARRIVALS.observations
    assert file.unknown == {"r": ej.Uniform(1, 30)}
    assert file.data["seen"].to_dict() == {1: 3, 2: 7, 3: 4}
    expected = ej.log_likelihood(ARRIVALS, {}, ARRIVALS_DATA, start=0, **QUICK)
    assert file.log_likelihood(**QUICK).value == expected.value


def test_every_form(read):
    file = read("""
        model = "sir"
        parameters = { beta = 1, rho = 0.5, k = 3 }
        metapopulation.patches = ["a", "b"]
        [reports]
        p.poisson = "rho * infection"
        n.negative_binomial = { mean = "I", size = "k" }
        z.normal = { mean = "total(I)", sd = 2, rounded = true }
        l.lognormal = { mu = "log(S)", sigma = 0.1 }
        [unknown]
        beta = { gamma = [2, "1 / 4"], per_patch = true }
        gamma.lognormal = { mu = -2, sigma = 1 }
        rho.scipy = { name = "beta", a = 2, b = 5 }
        k.exponential = 0.5
        [data]
        times = [2027-01-02, 2027-01-03]
        p.b = [1, nan]
        z = [3, 4]
    """)
    assert system_of(file.model).model.observations == {
        "p": ej.Poisson("rho * infection"),
        "n": ej.NegativeBinomial("I", "k"),
        "z": ej.Normal("total(I)", 2, rounded=True),
        "l": ej.LogNormal("log(S)", 0.1),
    }
    unknown = file.unknown
    assert unknown.pop("rho").mean() == 2 / 7
    assert unknown == {
        "beta": ej.PerPatch(ej.Gamma(2, 0.25)),
        "gamma": ej.LogNormal(-2, 1),
        "k": ej.Exponential(0.5),
    }
    assert list(file.data) == [("p", "b"), ("z", "")]
    np.testing.assert_array_equal(file.data, [[1, 3], [np.nan, 4]])
    assert file.data.index[0] == pd.Timestamp("2027-01-02")


def test_the_start_and_method_are_those_of_the_run_unless_given(read, tmp_path):
    (tmp_path / "cases.csv").write_text("day;date;n;x\n1;2027-01-03;3;a\n2;2027-01-04;7;b")
    text = f"""{HEAD}
        [data]
        file = "cases.csv"
        columns.seen = "n"
        [simulate]
        times = {{ start = 2027-01-01, stop = 2027-01-09 }}
        method = "binomial"
        dt = 0.5
    """
    found = read(text).log_likelihood(**QUICK)
    assert (found.times.tolist(), "'binomial'" in repr(found)) == ([2, 3], True)
    found = read(text + '[fit]\nstart = 0\nmethod = "direct"').log_likelihood(**QUICK)
    assert (found.times.tolist(), "'direct'" in repr(found)) == ([1, 2], True)


def test_initial_counts_follow_the_unknowns(read):
    file = read("""
        compartments = ["X"]
        parameters = { first = 1, mu = 5 }
        transitions.death = { arrow = "X ->", rate = "mu * X" }
        initial.X = "first"
        reports.y.normal = { mean = "X", sd = 1 }
        data = { times = [1, 2], y = [40, 40] }
        unknown = { first.uniform = [1, 100], mu.uniform = [0, 9] }
        fit = { method = "ode", starts = 2, seed = 1, threads = 1 }
    """)
    assert file.fit(parameters={"mu": 0}).parameters == pytest.approx({"first": 40, "mu": 0}, 1e-3)


def test_an_equilibrium_cannot_follow_the_unknowns(read):
    file = read("""
        compartments = ["X"]
        parameters.r = 10
        transitions = { a = { arrow = "-> X", rate = "r" }, d = { arrow = "X ->", rate = "X" } }
        equilibrium = {}
        reports.y.poisson = "X"
        data = { times = [0], y = [10] }
        unknown.r.uniform = [1, 100]
        fit = { start = 0, method = "ode" }
    """)
    assert file.log_likelihood().value == pytest.approx(-2.078562)  # Poisson(10) at 10
    with (
        pytest.warns(UserWarning, match="does not follow"),
        pytest.raises(ValueError, match="starts"),
    ):
        file.fit(starts=0)


@pytest.mark.parametrize(
    ("extra", "points"),
    [("", [3, 7, 4]), ('[[observations]]\nvariable = "X"\ntimes = [1]\nvalues = [9]', [9])],
)
def test_the_plot_has_the_data_or_the_observations(read, extra, points):
    file = read(ARRIVALS_FILE + extra)
    ax = file.plot(file.simulate(range(4), seed=1))
    assert list(ax.lines[-1].get_ydata()) == points
    plt.close(ax.figure)


def test_a_run_needs_no_data_yet(read):
    file = read(HEAD + '[data]\nfile = "later.csv"')
    assert file.simulate([0, 1])["seen"].shape == (1, 2)
    with pytest.raises(OSError, match=r"cannot read .*later.csv"):
        file.log_likelihood()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seen.binomial", "seen.binomal", "in reports.seen: .*did you mean 'binomial'"),
        ('"arrival", prob', '"arival", prob', "trials of observation 'seen'.*'arrival'"),
        ("[reports]", "[observations]", r"in observations.1: .*belong under \[reports\]"),
        ("seen.binomial", "# ", r"in data: say what the data measure"),
        ("[3, 7, 4]", "[3, 7]", "in data.seen: there are 3 times but 2 reports"),
        ("[3, 7, 4]", '[3, "NA", 4]', "in data.seen: 'NA' is not a number; write nan"),
        ("[3, 7, 4]", "[3, -7, 4]", "-7 for 'seen' at t = 2"),
        ("seen = [", "sen = [", "'sen' .* matches no observation"),
        ("[1, 2, 3]", "[1, 3, 2]", "in data.times: .*increasing"),
        ("times = [1, 2, 3]", "", "in data: give file"),
        ("r.uniform", "q.uniform", r"in unknown: .*'q'.*under \[parameters\]"),
        ("r.uniform", "r", "in unknown.r: write a distribution"),
        ("[1, 30]", "[1]", r"in unknown.r.uniform: expected \[low, high\]"),
        ("r.uniform = [1, 30]", "", "no parameter to find"),
        ("start = 0", "particle = 9", "in fit: .*did you mean 'particles'"),
        (
            "start = 0",
            "[posterior]\nstarts = 9",
            "in posterior: starts, the file of an earlier fit",
        ),
    ],
)
def test_refusal(read, old, new, message):
    assert old in ARRIVALS_FILE
    with pytest.raises(ValueError, match=message):
        read(ARRIVALS_FILE.replace(old, new)).fit()
