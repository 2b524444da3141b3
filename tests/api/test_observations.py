"""Drawn observations: their laws, their shapes, and how results show them."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from epijump._cli.main import main
from epijump._store.description import describe
from support import zoo
from support.fitting import ARRIVALS, DEATHS, DEATHS_START
from support.stats import SMALLEST_P, Z, assert_distribution, assert_mean, fit_p

REGIONS, AGES = ["north", "east", "west"], ["young", "old"]
COUNTRY = zoo.observed(zoo.country(REGIONS, visits=zoo.VISITS), zoo.REPORTS)
START = {"S": 40, "I": 3}


def simulate(model=COUNTRY, **changes):
    arguments = {"seed": 3, "replicates": 4, "threads": 1, **changes}
    return ej.simulate(model, START, range(6), **arguments)


@pytest.fixture(scope="module")
def run():
    yield simulate()
    plt.close("all")


def draws(observation, **arguments):
    model = zoo.observed(DEATHS, {"y": observation})
    return ej.simulate(model, {"X": 20}, [0], replicates=20_000, seed=1, **arguments)["y"][:, 0]


COUNTS = np.arange(400)


@pytest.mark.parametrize(
    ("observation", "law"),
    [
        (ej.Poisson("X / 4"), lambda k: stats.poisson(5 * k).pmf(COUNTS)),
        (ej.Poisson("X * 9"), lambda k: stats.poisson(180 * k).pmf(COUNTS)),
        (ej.NegativeBinomial("X", 2.5), lambda k: stats.nbinom(2.5, 1 / (1 + 8 * k)).pmf(COUNTS)),
        (ej.Binomial("X", 0.3), lambda k: stats.binom(20, 0.3 * k).pmf(COUNTS)),
        (
            ej.Normal("X / 5", 3, rounded=True),
            lambda k: np.diff(stats.norm(4 * k, 3).cdf(COUNTS + 0.5), prepend=0),
        ),
    ],
)
def test_counts_follow_their_law(observation, law):
    reports = draws(observation)
    assert reports.dtype == np.int64
    assert_distribution(reports, law(1))
    assert fit_p(reports, law(1.05)) < SMALLEST_P


@pytest.mark.parametrize(
    ("observation", "law"),
    [
        (ej.Normal("X", 4), lambda k: stats.norm(20 * k, 4)),
        (ej.LogNormal("log(X)", 0.5), lambda k: stats.lognorm(0.5, scale=20 * k)),
    ],
)
def test_measurements_follow_their_law(observation, law):
    reports = draws(observation)
    assert stats.kstest(reports, law(1).cdf).pvalue > SMALLEST_P
    assert stats.kstest(reports, law(1.05).cdf).pvalue < SMALLEST_P


def test_thinned_arrivals_are_independent_poisson_counts():
    towns = ej.Metapopulation(ARRIVALS, 2)
    seen = ej.simulate(towns, {}, [0, 1, 3], replicates=5000, seed=1)["seen"]
    assert not seen[:, 0].any()
    for row, mean in (1, 5), (2, 10):
        assert_distribution(seen[:, row].ravel(), stats.poisson(mean).pmf(COUNTS))
        assert fit_p(seen[:, row].ravel(), stats.poisson(1.05 * mean).pmf(COUNTS)) < SMALLEST_P
    correlations = np.corrcoef(seen[:, 1:].reshape(-1, 4).T)[np.triu_indices(4, 1)]
    assert np.abs(correlations).max() < Z / np.sqrt(len(seen))


def test_an_ode_gives_whole_reports_of_the_right_mean():
    seen = ej.simulate(DEATHS, DEATHS_START, [0, 2], method="ode", replicates=3000, seed=1)["seen"]
    assert seen.dtype == np.int64
    assert_mean(seen, [10, 6.4])


def test_a_total_is_drawn_once():
    towns = ej.Metapopulation(zoo.observed(ARRIVALS, {"y": ej.Binomial("total(arrival)", 0.5)}), 3)
    run = ej.simulate(towns, {}, [0, 1], replicates=5000, seed=1)
    assert_distribution(run.total("y")[:, 1], stats.poisson(15).pmf(COUNTS))


def test_shapes_and_access(run):
    shapes = {name: run[name].shape[2:] for name in run.observations}
    assert shapes == {
        "cases": (3, 2),
        "beds": (3, 2),
        "regional": (3,),
        "by age": (2,),
        "national": (),
        "sewage": (),
    }
    assert [run[name].dtype.kind for name in run.observations] == list("ifiiif")
    assert "national" in run
    assert "national (total)" in repr(run)
    assert "sewage (at end)" in repr(run)
    with pytest.raises(KeyError, match="'beds' was not recorded"):
        simulate(record="cases")["beds"]


def test_reports_keep_their_labels_when_patches_are_chosen():
    exact = {
        "regional": ej.Binomial("total(I, 'age')", 1),
        "by age": ej.Binomial("total(I, 'region')", 1),
    }
    model = zoo.observed(COUNTRY, exact)
    whole = simulate(model)
    part = simulate(model, record={"patches": {"region": ["west", "north"], "age": ["old"]}})
    np.testing.assert_array_equal(part["regional"], whole["I"].sum(axis=3)[:, :, [2, 0]])
    np.testing.assert_array_equal(part["by age"], whole["I"].sum(axis=2)[:, :, [1]])
    line = part.plot("regional", patches="north").get_lines()[0]
    np.testing.assert_array_equal(line.get_ydata(), np.median(whole["regional"][:, :, 0], axis=0))


def test_sums_count_a_report_once(run):
    national, regional = run["national"], run["regional"]
    for over in None, "age", ["region", "age"], []:
        np.testing.assert_array_equal(run.total("national", over), national)
    np.testing.assert_array_equal(run.total("regional", "age"), regional)
    np.testing.assert_array_equal(run.total("regional", "region"), regional.sum(axis=2))
    np.testing.assert_array_equal(run.final_sizes("national"), national.sum(axis=1))
    np.testing.assert_array_equal(run.final_sizes("sewage"), run["sewage"][:, -1])
    np.testing.assert_array_equal(run.peak("national").size, national.max(axis=1))
    medians = run.quantiles("regional", 0.5, over=[])
    assert list(medians) == ["time", "region", "quantile", "value"]
    np.testing.assert_array_equal(medians["value"], np.median(regional, axis=0).ravel())


def test_tables_count_a_report_once(run, tmp_path):
    run.to_csv(tmp_path / "run.csv")
    for table in run.to_pandas(), pd.read_csv(tmp_path / "run.csv"):
        sums = table.groupby(["replicate", "time"])
        for name in run.observations:
            np.testing.assert_allclose(sums[name].sum().to_numpy(float), run.total(name).ravel())
        west = table[table["region"] == "west"]["regional"].dropna()
        np.testing.assert_array_equal(west.to_numpy(int), run["regional"][:, :, 2].ravel())
    data = run.to_xarray()
    assert data["by age"].dims == ("replicate", "time", "age")
    assert data["national"].dims == ("replicate", "time")
    simulate(record=["national", "by age"]).to_csv(tmp_path / "few.csv")
    few = pd.read_csv(tmp_path / "few.csv")
    assert list(few) == ["replicate", "time", "age", "by age", "national"]
    np.testing.assert_array_equal(few["by age"], run["by age"].ravel())


def test_plots(run):
    def drawn(ax):
        return ax.get_lines()[0].get_ydata()

    medians = np.median(run["national"], axis=0)
    np.testing.assert_array_equal(drawn(run.plot("national")), medians[1:])
    medians = np.median(run["by age"], axis=0)
    np.testing.assert_array_equal(drawn(run.plot("by age", by="age")), medians[:, 0])
    np.testing.assert_array_equal(drawn(run.plot("by age", patches="old")), medians[:, 1])
    assert [each.get_text() for each in run.plot_heatmap("regional").get_yticklabels()] == REGIONS
    for refused in (
        lambda: run.plot("national", patches="north"),
        lambda: run.plot("regional", patches="north/old"),
        lambda: run.plot("regional", by="age"),
        lambda: run.plot_heatmap("national"),
    ):
        with pytest.raises(ValueError, match="is a total over"):
            refused()


def test_comparisons(run):
    less = run.resume([2, 3, 4, 5], at=2, parameters={"beta": 0.05})
    both = ej.compare({"base": run, "less": less})
    averted = (run["regional"] - less["regional"]).sum(axis=1).mean(axis=0)
    np.testing.assert_allclose(both.averted("regional", by="region")["mean"], averted)
    with pytest.raises(ValueError, match="is a total over 'age'"):
        both.averted("regional", by="age")


def test_files_streams_and_executors(run, tmp_path, monkeypatch):
    monkeypatch.setattr("epijump._store.result_reader._READ_AT_ONCE_BYTES", 0)
    run.save(tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        labels = [each.label for each in file["observations/by age"].dims]
    assert labels == ["replicate", "time", "age"]
    loaded = ej.load(tmp_path / "run.h5")
    simulate(replicates=2, out=tmp_path / "streamed.h5")
    with ThreadPoolExecutor(2) as executor:
        spread = simulate(executor=executor)
    streamed = simulate(out=tmp_path / "streamed.h5")
    for other in loaded, pickle.loads(pickle.dumps(loaded)), streamed, spread, simulate(threads=2):
        zoo.assert_identical(other, run)
        assert all(other[name].dtype == run[name].dtype for name in run.observations)
    zoo.assert_identical(loaded.select(slice(1, 3)), run.select(slice(1, 3)))


def test_the_command_line(run, tmp_path, capsys):
    saved, table, image = (str(tmp_path / name) for name in ("a.h5", "a.csv", "a.png"))
    run.save(saved)
    main(["resume", saved, "--until", "7", "--csv", table, "--plot", image, "--show", "national"])
    assert "national (total)" in capsys.readouterr().out
    later = run.resume([6, 7])
    assert pd.read_csv(table)["national"].sum() == later["national"].sum()


def test_an_axis_cannot_take_the_place_of_the_observations():
    with pytest.raises(ValueError, match="rename that axis"):
        ej.Metapopulation(DEATHS, 2, axis="observations")


BY_REGION = {"region": dict(zip(REGIONS, [0.1, 0.2, 0.3], strict=True))}
HALVE = {"gamma": "gamma / 2"}


@pytest.mark.parametrize(
    ("changes", "same_in_a_region"),
    [
        ({"parameters": {"gamma": BY_REGION}}, True),
        ({"parameters": {"gamma": {"young": 0.1, "old": 0.2}}}, False),
        ({"parameters": {"gamma": ej.PerReplicate([[0.1, 0.1]] * 3 + [[0.1, 0.2]])}}, False),
        ({"parameters": {"gamma": ej.Series([0, 2], [[0.1, 0.1, 0.1], [0.1, 0.2, 0.1]])}}, True),
        ({"interventions": [ej.At(2, HALVE, patches={"region": ["east"]})]}, True),
        ({"interventions": [ej.At(2, HALVE, patches={"age": ["old"]}, duration=1)]}, False),
        ({"interventions": [ej.When("I > 5", HALVE)]}, False),
        ({"interventions": [ej.When("total(I, 'age') > 9", HALVE)]}, True),
        ({"interventions": [ej.When("total(I, 'region') > 9", HALVE)]}, False),
        ({"interventions": [ej.At(2, {"gamma": "beta"}), ej.At(1, {"beta": "I / N"})]}, False),
    ],
)
def test_a_parameter_outside_a_total_must_not_differ(changes, same_in_a_region):
    with pytest.raises(ValueError, match=r"'national' is one report .* reads gamma outside total"):
        simulate(record="national", **changes)
    if same_in_a_region:
        assert simulate(record="regional", **changes)["regional"].any()
    else:
        with pytest.raises(ValueError, match="'regional' is one report"):
            simulate(record="regional", **changes)


def test_a_parameter_outside_a_total_may_change_everywhere_at_once(run):
    equal = simulate(parameters={"gamma": dict.fromkeys(REGIONS, 0.2)})
    zoo.assert_identical(equal, run)
    acts = [ej.When("total(I) > 20", HALVE), ej.At(2, HALVE, patches=REGIONS)]
    assert simulate(interventions=acts, parameters={"gamma": zoo.TERMS})["national"].any()
    with pytest.raises(ValueError, match="its values differ"):
        run.resume([9], parameters={"gamma": BY_REGION})


def test_a_filter_refuses_such_a_parameter_too():
    towns = ej.Metapopulation(zoo.observed(ARRIVALS, {"y": ej.Poisson("r * total(X)")}), 2)
    data = pd.DataFrame({"y": [190]}, index=[1])
    with pytest.raises(ValueError, match="reads r outside total"):
        ej.log_likelihood(towns, {}, data, start=0, parameters={"r": [9, 10]}, particles=10)


def test_analyses_ignore_observations():
    reports = {
        "a": ej.Poisson("total(infection) + cumulative(infection)"),
        "never valid": ej.Poisson("-1 - I"),
    }
    plain = ej.models.sir(0.6, 0.2, mu=0.02)
    model, start = zoo.observed(plain, reports), {"S": 990, "I": 10}
    assert ej.endemic_equilibrium(model, start) == ej.endemic_equilibrium(plain, start)
    assert ej.forced_cycle(model, start, 5, cycles=2) == ej.forced_cycle(plain, start, 5, cycles=2)
    ours, theirs = (
        (
            float(ej.reproduction_number(each, start)),
            ej.simulate(each, start, [0, 5], seed=1, record=list("SIR")).reproduction_number(),
            ej.master_equation(each, {"S": 4, "I": 1}, [0, 1]).mean("I"),
        )
        for each in (model, plain)
    )
    np.testing.assert_equal(ours, theirs)
    with pytest.raises(ej.SimulationError, match="observation 'never valid'"):
        ej.simulate(model, start, [0, 1])


def test_a_pairing_is_described_as_before_without_observations():
    for model in ej.Pairing(), ej.Pairing(observations={}):
        assert list(describe(model)) == ["type", "scores", "recovery_rate", "dt"]
    with pytest.raises(ValueError, match="unknown name 'E'"):
        ej.Pairing(observations={"y": ej.Poisson("E")})
