"""Totals over several blocks, which must be those of the blocks as they were resampled."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from support.stats import Z, assert_mean, mean_z

ARRIVAL = {"arrival": ej.Transition("-> X", "r")}
SEEN = {"seen": ej.Binomial("arrival", 0.5)}
DEFINITIONS = {
    "all": "total(X)",
    "square": "total(X) ** 2",
    "share": "X / total(X)",
    "unevenness": "total(abs(X - total(X) / 2))",
}
TOWNS = ej.Metapopulation(
    ej.Model(
        ["X"],
        {"r": 10},
        ARRIVAL,
        definitions=DEFINITIONS,
        observations={**SEEN, "national": ej.Binomial("total(arrival)", 1)},
    ),
    ["a", "b"],
)
DATA = pd.DataFrame({("seen", "a"): [8, 2], ("seen", "b"): [9, 3]}, index=[1, 2])
# Given the reports, those who were not seen are still Poisson, with mean 5 a row in each town.
SEEN_SO_FAR, UNSEEN = np.array([17, 22]), np.array([10, 20])


def filtered(model=TOWNS, data=DATA, **arguments):
    usual = {"start": 0, "blocks": True, "seed": 1, "threads": 1, "particles": 500}
    return ej.log_likelihood(model, {}, data, **usual | arguments)


def test_filtered_means_of_totals():
    def means(name, **arguments):
        fits = (filtered(seed=seed, filters=2, **arguments) for seed in range(16))
        return np.array([fit.filtered(name, threads=1) for fit in fits])

    totals, truth = means("all"), SEEN_SO_FAR + UNSEEN
    assert (totals[..., 0] == totals[..., 1]).all()
    assert_mean(totals[..., 0], truth)
    assert_mean(means("square")[..., 0], truth**2 + UNSEEN)
    assert mean_z(means("all", parameters={"r": 10.5})[..., 0], truth) > Z


def test_filtered_quantiles_of_a_total():
    levels = np.array([[0.15], [0.5], [0.9]])
    found = filtered(particles=4000).filtered("all", levels.ravel(), threads=1)[..., 1]
    assert np.abs(found - SEEN_SO_FAR - stats.poisson.ppf(levels, UNSEEN)).max() <= 1


@pytest.mark.parametrize("method", ["direct", "binomial"])
def test_paths_and_forecasts_add_up(method):
    fit = filtered(method=method, **({"dt": 0.5} if method == "binomial" else {}))
    paths = fit.trajectories(100, threads=1)
    for run in (paths, fit.forecast([2, 3], replicates=100, threads=1)):
        counts = run["X"]
        total = counts.sum(axis=2, keepdims=True)
        assert (run["all"] == total).all()
        assert (run["unevenness"] == np.ptp(counts, axis=2, keepdims=True)).all()
        assert (run["share"][:, 1:] == counts[:, 1:] / total[:, 1:]).all()
        assert (run["national"] == run.incidence("arrival").sum(axis=2)).all()
    record = {"variables": ["all"], "patches": ["b"]}
    assert (fit.trajectories(100, record=record, threads=1)["all"] == paths["all"][..., 1:]).all()


def test_totals_along_an_axis_with_a_parameter_that_changes():
    definitions = {"by_region": "k * total(X, 'age')", "by_age": "total(k * X, 'region')"}
    model = ej.Model(["X"], {"r": 10, "k": 1}, ARRIVAL, definitions=definitions, observations=SEEN)
    country = ej.Metapopulation(ej.Metapopulation(model, 2, axis="age"), 2, axis="region")
    data = pd.DataFrame(8, [1, 2], ["0/0", "0/1", "1/0", "1/1"])
    blocks, change = [{"region": 0}, {"region": 1}], ej.At(1.5, set={"k": 3})
    paths = filtered(country, data, blocks=blocks, interventions=[change]).trajectories(50)
    weighted = paths["X"] * np.reshape([1, 1, 3], (3, 1, 1))
    assert (paths["by_region"] == weighted.sum(axis=3, keepdims=True)).all()
    assert (paths["by_age"] == weighted.sum(axis=2, keepdims=True)).all()


def test_a_forecast_has_the_rates_of_its_own_total():
    """Nothing but the total drives the alarms, and it is constant after the last report."""
    transitions = {**ARRIVAL, "alarm": ej.Transition("-> Y", "total(X)")}
    model = ej.Metapopulation(ej.Model(["X", "Y"], {"r": 10}, transitions, observations=SEEN), 2)
    fit = filtered(model, pd.DataFrame([[9, 9]], index=[1]))
    run = fit.forecast([1, 2], parameters={"r": 0}, threads=1)
    assert_mean(run.incidence("alarm")[:, 1] - run["X"][:, 0].sum(axis=1, keepdims=True), 0)


def with_report(formula, **arguments):
    model = ej.Model(["X"], {"r": 100}, ARRIVAL, observations={"seen": ej.Normal(formula, 0.1)})
    return filtered(ej.Metapopulation(model, ["a", "b"]), particles=50, **arguments)


@pytest.mark.filterwarnings("ignore:the log-likelihood has a standard error")
def test_what_reads_other_blocks_is_called_approximate():
    with pytest.warns(UserWarning, match="observation 'seen' reads a total over several blocks"):
        with_report("arrival / total(X)")
    with pytest.warns(UserWarning, match="At.* reads a total over several blocks"):
        with_report("arrival", interventions=[ej.At(1, set={"r": "total(X)"})])
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        with_report("arrival / total(r)")
    assert not any("approximate" in str(warning.message) for warning in said)


@pytest.mark.parametrize(
    ("formula", "arguments", "advised"),
    [
        ("arrival", {}, True),
        ("arrival + total(X)", {}, False),
        ("total(arrival)", {"data": DATA["seen"][["a"]].set_axis(["seen"], axis=1)}, False),
        ("arrival", {"interventions": [ej.When("X > 1e6", stop=True)]}, False),
    ],
)
def test_blocks_are_advised_only_where_they_serve(formula, arguments, advised):
    with pytest.warns(UserWarning, match="standard error") as said:
        with_report(formula, blocks=False, **arguments)
    assert ("blocks=True" in str(said[0].message)) == advised


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "coupling", [{}, {"contacts": [[1, 1]] * 2}, {"moves": {"R": [[0, 1]] * 2}}]
)
def test_a_posterior_calls_blocks_approximate_only_if_they_interact(coupling):
    sir, reports = ej.models.sir(), {"ill": ej.Poisson("I + 1")}
    local = ej.Model(sir.compartments, sir.parameters, sir.transitions, observations=reports)
    towns, data = ej.Metapopulation(local, ["A", "B"], **coupling), {"A": [5, 6], "B": [4, 7]}
    options = {"chains": 1, "warmup": 0, "draws": 4, "particles": 16, "seed": 1, "threads": 1}
    arguments = {"S": 90, "I": 5}, pd.DataFrame(data, [1, 2]), {"beta": ej.Uniform(0.1, 0.4)}
    text = str(ej.posterior(towns, *arguments, blocks=True, **options))
    assert "in 2 blocks" in text
    assert ("approximate" in text) == bool(coupling)
