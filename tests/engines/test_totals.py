"""total() and cumulative()."""

import numpy as np
import pytest
from scipy import stats

import epijump as ej
from epijump import Transition as T
from support import zoo
from support.stats import Z, assert_distribution, assert_mean, mean_z

EXACT = ["direct", "next-reaction", "local-direct", "local-next-reaction"]
STEPPED = {"tau": {}, "dtmc": {"dt": 1e-4}, "binomial": {"dt": 0.002}, "sde": {"dt": 0.002}}
ARRIVAL = ej.Model(["H"], {"k": 1, "cap": 40}, {"arrival": T("-> H", "k")})
WARDS = ej.Metapopulation(ARRIVAL, 4, parameters={"k": [1, 2, 3, 4]})


def grid(model, **parameters):
    ages = ej.Metapopulation(model, ["young", "old"], axis="age")
    return ej.Metapopulation(ages, list("ABC"), axis="region", parameters=parameters)


@pytest.mark.parametrize("method", [*EXACT, "tau"])
@pytest.mark.parametrize("condition", ["total(H) >= cap", "total(cumulative(arrival)) == 40"])
def test_a_trigger_stops_at_exactly_its_count_and_is_logged_once(method, condition):
    stop = [ej.When(condition, stop=True)]
    run = ej.simulate(
        WARDS, {}, [0, 99], method=method, interventions=stop, replicates=4000, seed=1
    )
    assert (run["H"][:, -1].sum(axis=1) == 40).all()
    assert_mean(run.stop_times, 4)
    assert mean_z(run.stop_times, 4 * 1.05) > Z
    assert_mean(run["H"][:, -1], [4, 8, 12, 16])
    assert run.intervention_times["replicate"].tolist() == list(range(4000))
    assert run.intervention_times["patch"].isna().all()


@pytest.mark.parametrize("method", [*EXACT, "batch-leap", "tau", "binomial"])
def test_a_ratio_of_totals_may_be_undefined_where_only_a_condition_reads_it(method):
    """It is 0 / 0 until the first arrival, and no comparison with that holds."""
    stop = [ej.When("H > 2 * total(H) / total(H)", stop=True)]
    options = {"method": method, "replicates": 20, "seed": 1, **STEPPED.get(method, {})}
    found = ej.simulate(WARDS, {}, [0, 99], interventions=stop, **options)
    assert (found["H"][:, -1].max(axis=1) == 3).all()


def test_long_leaps_stop_at_the_count():
    stop, options = [ej.When("total(H) == 5e7", stop=True)], {"replicates": 20, "seed": 1}
    run = ej.simulate(WARDS, {}, [0, 1e9], method="tau", interventions=stop, **options)
    assert (run["H"][:, -1].sum(axis=1) == 5e7).all()


def test_the_ode_stops_at_the_total():
    stop = [ej.When("total(H) > cap", stop=True)]
    run = ej.simulate(WARDS, {}, [0, 99], method="ode", interventions=stop)
    assert run.stop_times[0] == pytest.approx(4, rel=1e-9)
    assert len(run.intervention_times) == 1


@pytest.mark.parametrize("method", [*EXACT, "ode"])
def test_a_threshold_by_patch_fires_in_each_patch_at_its_own_count(method):
    shut = ej.When("total(H) >= cap", {"k": 0})
    values = {"cap": [10, 20, 30, 40]}
    run = ej.simulate(
        WARDS, {}, [0, 99], method=method, parameters=values, interventions=[shut], seed=1
    )
    assert run.intervention_times["patch"].tolist() == [0, 1, 2, 3]
    assert run["H"][0, -1].sum() == pytest.approx(40)


def test_a_threshold_that_an_earlier_leg_made_local_stays_local():
    copy = ej.At(0, {"cap": "10 * k"})
    first = ej.simulate(WARDS, {}, [0, 0.01], interventions=[copy], seed=1)
    run = first.resume(
        [99], parameters={"k": 1}, interventions=[ej.When("total(H) >= cap", {"k": 0})]
    )
    assert run.intervention_times["patch"].tolist()[1:] == [0, 1, 2, 3]
    assert run["H"][0, -1].sum() == 40


@pytest.mark.parametrize(("method", "options"), [*((each, {}) for each in EXACT), *STEPPED.items()])
def test_a_rate_that_follows_a_total_is_a_yule_process(method, options):
    """Each of four patches gains at a quarter of the total."""
    model = ej.Metapopulation(ej.Model(["X"], {}, {"birth": T("-> X", "total(X) / 4")}), 4)
    run = ej.simulate(model, {"X": 5}, [0, 1], method=method, replicates=1500, seed=1, **options)
    totals = run["X"][:, -1].sum(axis=1)
    assert_mean(totals, 20 * np.e)
    assert mean_z(totals, 20 * np.exp(1.05)) > Z
    if method in EXACT:
        assert_distribution(totals - 20, stats.nbinom(20, 1 / np.e).pmf(range(200)))


@pytest.mark.parametrize("method", ["direct", "next-reaction", "tau", "ode"])
def test_an_empty_patch_adds_nothing_to_a_total_of_shares(method):
    model = ej.Metapopulation(ej.Model(["X", "Y"], {}, {"step": T("X -> Y", "X")}), 3)
    options = {"initial": {"X": [64, 64, 0]}, "times": [0, 9], "method": method, "seed": 1}
    run = ej.simulate(model, interventions=[ej.When("total(X / N) <= 0.5", stop=True)], **options)
    assert run["X"][0, -1].sum() == pytest.approx(32)
    with pytest.raises(ej.SimulationError, match=r"total\(\) is NaN.*patch '2'"):
        ej.simulate(model, interventions=[ej.When("total(sqrt(N - 1)) < 1", stop=True)], **options)


@pytest.mark.parametrize("duration", [None, 2])
def test_a_total_that_would_have_to_follow_a_measure_is_refused(duration):
    actions = [ej.At(1, {"k": "k / 2"}, duration=2), ej.At(2, {"k": "total(k)"}, duration=duration)]
    with pytest.raises(ValueError, match=r"k inside total\(\)"):
        ej.simulate(WARDS, {}, [0, 5], interventions=actions)


def test_the_others_in_a_total_are_never_negative():
    steps = {"visit": T("-> Y", "total(X) - X"), "birth": T("-> X", 9)}
    model = ej.Metapopulation(ej.Model(["X", "Y"], {}, steps), 2, moves={"X": [[0, 3], [1, 0]]})
    run = ej.simulate(model, {}, [0, 1], replicates=2000, seed=1)
    assert_mean(run["Y"][:, -1].sum(axis=1), 9)


def test_totals_over_each_axis_in_definitions_and_actions():
    sums = {"all": "total(X * t)", "ages": "total(X, 'age')", "places": 'total(X, "region")'}
    sums["shares"] = "total(X / total(X, 'age'))"
    model = grid(ej.Model(["X"], {}, {"none": T("X ->", 0)}, definitions=sums))
    counts = np.array([[1, 2], [3, 4], [5, 6]])
    actions = [ej.At(2, {"X": "total(X)"}), ej.At(2, {"X": "total(X, 'age')"}, patches=["A"])]
    run = ej.simulate(model, {"X": counts}, [0, 1, 2], interventions=actions)
    assert (run["all"][0, 1] == 21).all()
    assert run["ages"][0, 1].tolist() == [[3, 3], [7, 7], [11, 11]]
    assert run["places"][0, 1].tolist() == [[9, 12]] * 3
    np.testing.assert_allclose(run["shares"], 3)
    assert run["X"][0, 2].tolist() == [[42, 42], [21, 21], [21, 21]]


def beds(guard):
    steps = {"admit": T("W -> H", "k * W", when=guard), "leave": T("H ->", "H")}
    return grid(ej.Model(["W", "H"], {"k": 1}, steps), k=[1, 2, 5])


def test_the_ode_shares_a_national_cap_in_proportion_to_demand():
    run = ej.simulate(beds("total(H) < 80"), {"W": 1e9}, [0, 1, 2], method="ode")
    np.testing.assert_allclose(run["H"][0, 1:], [[[5, 5], [10, 10], [25, 25]]] * 2, rtol=1e-5)


def test_patches_compete_by_weight_for_a_national_cap():
    steps = {"admit": T("W -> H", weight="k", when="total(H) < 20")}
    model = ej.Metapopulation(ej.Model(["W", "H"], {"k": 1}, steps), 3, parameters={"k": [1, 2, 5]})
    run = ej.simulate(model, {"W": 50}, [0], replicates=2000, seed=1)
    assert_mean(run["H"][:, 0], [2.5, 5, 12.5])


def test_a_national_waiting_list_serves_the_longest_overdue():
    steps = {"admit": T("W -> H", delay=ej.Fixed("k"), when="total(H) < beds")}
    model = ej.Metapopulation(ej.Model(["W", "H"], {"k": 1, "beds": 0}, steps), 3)
    opening = {"parameters": {"k": [3, 1, 2]}, "interventions": [ej.At(5, {"beds": 6})]}
    assert ej.simulate(model, {"W": 4}, [0, 9], **opening)["H"][0, -1].tolist() == [0, 4, 2]


def test_a_cap_on_each_region():
    model = beds("total(H, 'age') < 30")
    ode = ej.simulate(model, {"W": {"young": 1e9, "old": 2e9}}, [0, 1], method="ode")
    np.testing.assert_allclose(ode["H"][0, 1], [[10, 20]] * 3, rtol=1e-6)
    exact = ej.simulate(model, {"W": 3000}, np.linspace(0, 2, 50), replicates=5, seed=1)
    assert exact["H"].sum(axis=3).max() == 30


def test_the_ode_notices_that_a_total_has_run_out():
    steps = {"first": T("Old -> V", 10), "then": T("Young -> V", 10, when="total(Old) == 0")}
    model = ej.Metapopulation(ej.Model(["Old", "Young", "V"], {}, steps), 2)
    run = ej.simulate(model, {"Old": [10, 30], "Young": 100}, [0, 5], method="ode")
    np.testing.assert_allclose(run["Young"][0, -1], 80)


def test_the_ode_counts_the_patches_over_a_level():
    stop = [ej.When("total(H > 12) >= 3", stop=True)]
    run = ej.simulate(WARDS, {}, [0, 99], method="ode", interventions=stop)
    assert run.stop_times[0] == pytest.approx(6, rel=1e-9)


def test_the_master_equation_with_a_total_and_a_counter():
    steps = {"arrival": T("-> H", 1, when="total(cumulative(arrival)) < 3"), "leave": T("H ->", 0)}
    model = ej.Metapopulation(ej.Model(["H"], {}, steps), 2)
    solved = ej.master_equation(model, {}, [0, 1])
    poisson = stats.poisson(2)
    np.testing.assert_allclose(
        solved.marginal("H")[1], [*poisson.pmf(range(3)), poisson.sf(2)], atol=1e-8
    )


@pytest.mark.parametrize(("method", "options"), [("direct", {}), ("ode", {}), *STEPPED.items()])
def test_a_counter_equals_the_incidence_and_is_no_part_of_n(method, options):
    steps = {"first case": T("S -> I", "0.6 * S * I / N"), "cure": T("I -> S", "0.2 * I")}
    shown = {"cases": "cumulative('first case')", "size": "N"}
    model = ej.Model(["S", "I"], {}, steps, definitions=shown)
    run = ej.simulate(model, zoo.START, range(9), method=method, replicates=9, seed=1, **options)
    np.testing.assert_allclose(run["size"], 200)
    np.testing.assert_allclose(run["cases"], run.incidence("first case").cumsum(axis=1), atol=1e-6)


def test_a_pairing_stops_at_a_count_of_cases():
    stop = [ej.When("cumulative(infection) >= 30", stop=True)]
    run = ej.simulate(ej.Pairing(dt=0.01), zoo.START, [0, 99], interventions=stop, seed=1)
    assert 30 <= run.incidence("infection").sum() <= 32


@pytest.mark.parametrize("method", ["direct", "next-reaction", "tau"])
@pytest.mark.parametrize("at", [None, 2.5])
def test_a_resumption_counts_from_the_start(method, at, tmp_path):
    first = ej.simulate(WARDS, {}, range(4), method=method, replicates=6, seed=1)
    stop = ej.When("total(cumulative(arrival)) >= 70", stop=True)
    run = first.resume([5, 6], at=at, interventions=[stop])
    run.save(tmp_path / "run.h5")
    loaded = ej.load(tmp_path / "run.h5")
    for later in (run.resume([99]), loaded.resume([99]), loaded.resume([99], at=5)):
        assert (later["H"][:, -1].sum(axis=1) == 70).all()
    if method != "tau":
        assert (loaded.resume([99], at=5)["H"][:, -1] == run.resume([99])["H"][:, -1]).all()


def test_a_resumption_that_cannot_count_says_so():
    first = ej.simulate(WARDS, {}, range(4), record=["H"], seed=1)
    with pytest.raises(ValueError, match=r"did not keep cumulative\(arrival\).*record="):
        first.resume([9], interventions=[ej.When("cumulative(arrival) > 9", stop=True)])


def test_the_words_are_free_as_names():
    steps = {"a": T("-> total", "cumulative")}
    model = ej.Model(["total"], {"cumulative": 2}, steps, definitions={"both": "total(total)"})
    run = ej.simulate(ej.Metapopulation(model, 2), {}, [0, 3], method="ode")
    np.testing.assert_allclose(run["both"][0, -1], 12)


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("total(H, 'ages') > 1", "unknown axis 'ages'.*age"),
        ("total(H, 1) > 1", r"total\(formula, 'axis'\)"),
        ("total(Q) > 1", "unknown name 'Q'"),
        ("cumulative(arival) > 1", "unknown transition 'arival'.*arrival"),
        ("cumulative(H + 1) > 1", "the name of one transition"),
        ("total(H * t) > 1", "may not depend on t"),
        ("'H' > 1", "not plain arithmetic"),
    ],
)
def test_bad_sums(condition, message):
    with pytest.raises(ValueError, match=message):
        ej.simulate(grid(ARRIVAL), {}, [0, 1], interventions=[ej.When(condition, stop=True)])


def test_reproduction_numbers_read_totals_and_counters():
    def towns(rate):
        steps = {"infection": T("S -> I", rate), "recovery": T("I -> R", "I / 2")}
        return ej.Metapopulation(ej.Model(list("SIR"), {}, steps), 2)

    wary = towns("S * I / N * total(S) / total(N) / (1 + cumulative(infection) / 50)")
    start = {"S": [80, 40], "I": 1, "R": [19, 59]}
    assert ej.reproduction_number(wary, start).value == pytest.approx(2 * 0.8 * 0.6)
    run = ej.simulate(wary, start, [0, 9], method="ode")
    left, cases = run["S"][0, -1], run.incidence("infection")[0, -1]
    expected = (2 * left / 100 * left.sum() / 200 / (1 + cases / 50)).max()
    assert run.reproduction_number()[0, -1] == pytest.approx(expected)
    mixed = ej.reproduction_number(towns("S * total(I) / 200"), start)
    assert mixed.value == pytest.approx(2 * 0.6)


@pytest.mark.parametrize(
    ("onset", "ages"),
    [(T("E -> I", delay=ej.Uniform(1, 2)), {"E": 3}), (T("E -> I", weight=1), None)],
)
def test_a_counter_from_a_resumption_has_the_firings_of_the_first_instant(onset, ages):
    model = ej.Model(["E", "I", "Z"], {}, {"onset": onset})
    first = ej.simulate(model, {"E": 10}, [0, 1], ages=ages, replicates=2, seed=1)
    run = first.resume([1, 2], interventions=[ej.At(1.5, {"Z": "cumulative(onset)"})])
    assert run["Z"][:, -1].tolist() == [10, 10]
