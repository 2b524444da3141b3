import numpy as np
import pytest
from scipy import stats

import epijump as ej
from epijump import Transition as T
from support import zoo
from support.leaping import CASES
from support.stats import Z, assert_distribution, assert_mean, assert_same_moments, assert_variance


def leap(model, initial, times, replicates, **arguments):
    return ej.simulate(
        model, initial, times, method="tau", replicates=replicates, seed=1, **arguments
    )


@pytest.mark.parametrize("mean", [15, 21, 70, 3000])
def test_constant_arrivals_are_poisson(mean):
    model = zoo.arrivals(mean)
    counts = leap(model, {}, [0, 1], 100_000)["X"][:, -1]
    assert_distribution(counts, stats.poisson(mean).pmf(range(2 * mean + 40)))


def test_huge_means_keep_their_variance():
    counts = leap(zoo.arrivals(1e14), {}, [0, 1], 20_000)["X"][:, -1]
    assert_mean(counts - 1e14, 0)
    assert_variance(counts - 1e14, 1e14)


def test_a_still_system_returns_at_once():
    assert leap(
        ej.models.seasonal_sir(B=0, mu=0), {"S": 10**9}, [0, 1e12], 2
    ).n_events.tolist() == [0, 0]


def test_the_error_falls_with_epsilon():
    start, times = {"S": 10**10, "I": 10**6}, [0, 30, 60]
    truth = ej.simulate(ej.models.sir(), start, times, method="ode")["I"][0, 1:]
    errors = [
        np.abs(
            leap(ej.models.sir(), start, times, 200, epsilon=epsilon)["I"][:, 1:].mean(0) / truth
            - 1
        ).max()
        for epsilon in (0.4, 0.2, 0.1)
    ]
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert_mean(leap(ej.models.sir(), start, times, 200, epsilon=0.005)["I"][:, 1:], truth)


def test_an_outbreak_agrees_with_the_exact_engine():
    start, times = {"S": 49_950, "I": 50}, [0, 15, 30, 45, 90]
    exact = ej.simulate(ej.models.sir(), start, times, replicates=2500, seed=2, method="direct")
    assert_same_moments(leap(ej.models.sir(), start, times, 2500)["I"], exact["I"])


def test_extinction_from_a_few_cases_beside_busy_demography():
    model = ej.models.sir(0.2, 0.1, mu=1e-4)
    done = [ej.When("I == 0 or I > 60", stop=True)]
    cases = leap(model, {"S": 10**7, "I": 3}, [0, 1000], 6000, interventions=done)["I"][:, -1]
    assert_mean(cases == 0, (0.1001 / 0.2) ** 3)


def test_forcing_is_not_leapt_over():
    model = ej.Model(
        ["X"], {}, {"arrival": T("-> X", "1e4 * (1 + cos(2 * pi * t)) + 1e6 * (3.3 < t < 3.31)")}
    )
    assert_mean(leap(model, {}, [0, 5.25], 100)["X"][:, -1], 1e4 * (6.25 + 1 / (2 * np.pi)))


def test_an_equilibrium_keeps_its_variance():
    model = ej.Model(["X"], {}, {"arrival": T("-> X", "2e5 - X"), "death": T("X ->", "X")})
    counts = leap(model, {"X": 100_000}, [0, 20], 4000)["X"][:, -1]
    assert_mean(counts, 1e5)
    assert_variance(counts, 5e4)


def test_a_stiff_model_takes_implicit_leaps():
    # Explicit leaps would need about 1e9 steps for each replicate.
    transitions = {
        "on": T("A -> B", "1e7 * A"),
        "off": T("B -> A", "1e7 * B"),
        "loss": T("B ->", "0.1 * B"),
    }
    result = leap(ej.Model(["A", "B"], {}, transitions), {"A": 10**6}, [0, 20], 1000)
    left = stats.binom(10**6, np.exp(-1) / 2)
    assert_mean(result["A"][:, -1], left.mean())
    assert_variance(result["A"][:, -1], left.var())


@pytest.mark.parametrize(
    ("rate", "guard", "law"),
    [
        ("(A - B) ** 2 / 10", None, lambda a: (2 * a - 4000) ** 2 / 10),
        ("10 * abs(A - B)", None, lambda a: 10 * abs(2 * a - 4000)),
        ("1000", "A > 2030", lambda a: 1000 * (a > 2030)),
    ],
)
def test_a_rate_that_notices_the_noise_of_a_fast_pair(rate, guard, law):
    steps = {
        "on": T("A -> B", "100 * A"),
        "off": T("B -> A", "100 * B"),
        "seen": T("-> C", rate, when=guard),
    }
    run = leap(ej.Model(list("ABC"), {}, steps), {"A": 2000, "B": 2000}, [0, 0.03, 0.53], 40)
    counts = np.arange(4001)
    mean = 0.5 * stats.binom(4000, 0.5).pmf(counts) @ law(counts)
    assert_mean(run["C"][:, 2] - run["C"][:, 1], mean)


def test_a_very_stiff_model_gets_past_a_threshold():
    steps = {
        "on": T("A -> B", "1e7 * A"),
        "off": T("B -> A", "1e7 * B"),
        "loss": T("B ->", "0.1 * B"),
        "low": T("-> C", 100, when="A < 3e5"),
    }
    run = leap(ej.Model(list("ABC"), {}, steps), {"A": 10**6}, [0, 20], 10)
    assert_mean(run["C"][:, -1], 100 * (20 - 20 * np.log(5 / 3)))


def test_towns_agree_with_the_exact_engine():
    start = {"S": [9000, 3000, 500], "I": [150, 0, 0]}
    exact = ej.simulate(zoo.towns(), start, [0, 25], replicates=500, seed=2, method="direct")["S"][
        :, -1
    ]
    leaped = leap(zoo.towns(), start, [0, 25], 500)["S"][:, -1]
    assert_same_moments(leaped, exact)
    wrong = leap(zoo.towns(), start, [0, 25], 500, parameters={"K0": 2.1})["S"][:, -1]
    assert stats.ttest_ind(exact, wrong).statistic.max() > Z


def test_thresholds_are_not_leapt_over():
    transitions = {
        "arrival": T("-> W", 1000),
        "admission": T("W -> H", "5 * W * (H < 2000)"),
        "discharge": T("H ->", "H / 5"),
    }
    assert leap(ej.Model(["W", "H"], {}, transitions), {}, range(30), 20)["H"].max() == 2000
    halt = [ej.When("I >= 50000", stop=True)]
    stopped = leap(ej.models.sir(), {"S": 10**6, "I": 1000}, [0, 99], 50, interventions=halt)
    assert (stopped["I"][:, -1] == 50_000).all()


def _final(result):
    return np.column_stack([result[name][:, -1] for name in result.compartments])


@pytest.mark.parametrize("case", CASES)
def test_leaps_overlook_nothing_that_a_rate_depends_on(case):
    exact = _final(CASES[case].run("direct", replicates=80, seed=2))
    for rows in (1, 40):
        assert_same_moments(_final(CASES[case].run("tau", rows, replicates=80, seed=1)), exact)


@pytest.mark.parametrize("case", CASES)
def test_resuming_changes_no_leap(case, tmp_path):
    model, start, end = CASES[case]
    times = np.linspace(0, end, 4)
    leap(model, start, times[:2], 2).save(tmp_path / "run.h5")
    resumed = ej.load(tmp_path / "run.h5").resume(times[2:])
    assert np.array_equal(_final(resumed), _final(leap(model, start, times, 2)))


@pytest.mark.parametrize(
    ("contact_rate", "k", "exposure"),
    [
        ("0.001 * (1 + k * cos(2 * pi * t))", [0, 1], 0.01),
        ("0.001 * k * k", [0, ej.Series([0, 3, 10], [0, 2, 0], "linear")], 0.04 / 3),
    ],
)
def test_the_season_of_infection_from_another_patch(contact_rate, k, exposure):
    local = ej.Model(list("SIR"), {"k": 0}, {"case": ej.Infection("S -> R", "I", contact_rate)})
    model = ej.Metapopulation(local, 2, contacts=[[1, 0], [1, 1]], parameters={"k": k})
    cases = leap(model, {"S": [0, 100_000], "I": [10_000, 0]}, [0, 10], 400)["R"][:, -1, 1]
    assert_mean(cases, -1e5 * np.expm1(-exposure))


@pytest.mark.parametrize("members", [9, 11])
@pytest.mark.parametrize("stiff", [False, True])
def test_a_rare_transition_is_second_order(members, stiff):
    steps = {"grow": T("X -> 2 X", "X"), "rare": T("A -> B", "1e-7 * A * X")}
    if stiff:
        steps |= {"on": T("C -> D", "1e4 * C"), "off": T("D -> C", "1e4 * D")}
    start = {"A": members, "X": 1e6, "C": 1e6, "D": 1e6}
    # At this epsilon, freezing the rate for each leap would lose 4%.
    run = leap(ej.Model(list("XABCD"), {}, steps), start, [0, 1.5], 12_000, epsilon=0.2)
    assert_mean(run["B"][:, -1], -members * np.expm1(-0.1 * np.expm1(1.5)))


def test_an_implicit_leap_keeps_the_decline_of_a_rare_transition():
    steps = {
        "on": T("A -> B", "1e4 * A"),
        "off": T("B -> A", "1e4 * B"),
        "loss": T("B ->", "B"),
        "rare": T("-> Y", "2e-6 * A"),
    }
    start = {"A": 1e6, "B": 1e6}
    run = leap(ej.Model(list("ABY"), {}, steps), start, [0, 4], 12_000, epsilon=0.2)
    assert_mean(run["Y"][:, -1], -4 * np.expm1(-2))


def test_a_rare_pulse_beside_busy_transitions():
    steps = {"busy": T("-> X", 1e6), "rare": T("-> Y", "0.2 * max(0, 1 - abs(t - 7))")}
    assert_mean(leap(ej.Model(["X", "Y"], {}, steps), {}, [0, 30], 2000)["Y"][:, -1], 0.2)


def test_a_line_of_patches_evens_out_under_implicit_leaps():
    # Neighbours start in balance, though the ends are far apart.
    size = 8
    moves = 100 * (np.eye(size, k=1) + np.eye(size, k=-1))
    model = ej.Metapopulation(ej.Model(["X"], {}, {}), size, moves={"X": moves})
    start = np.round(1e6 * 1.04 ** np.arange(size))
    counts = leap(model, {"X": start}, [0, 100], 300)["X"][:, -1]
    law = stats.binom(start.sum(), 1 / size)
    assert_mean(counts, law.mean())
    assert_variance(counts, law.var())


@pytest.mark.parametrize(
    ("condition", "cases"),
    [
        ("I == 50000", 50_000),
        ("I % 30000 == 0", 30_000),
        ("floor(I / 20000) == 2", 40_000),
        ("abs(I - 50000) < 3", 49_998),
        ("(I - 1000) ** 2 >= 100 ** 2", 1100),
        ("I == 50000 and t > 1", 50_000),
    ],
)
def test_a_condition_fires_as_it_is_reached(condition, cases):
    halt = [ej.When(condition, stop=True)]
    stopped = leap(ej.models.sir(), {"S": 10**6, "I": 1000}, [0, 99], 20, interventions=halt)
    assert (stopped["I"][:, -1] == cases).all()


def test_a_threshold_that_moves_with_time_is_met():
    model = ej.Model(["X"], {}, {"arrival": T("-> X", 1e4)}, definitions={"now": "t"})
    halt = [ej.When("X >= 30000 - 5000 * t", stop=True)]
    counts = leap(model, {}, [0, 9], 100, interventions=halt)["X"][:, -1]
    assert_mean(counts, 20_000)


@pytest.mark.parametrize(("condition", "slack"), [("A == 20000", 0), ("A <= 20000", 500)])
def test_a_threshold_on_a_count_that_only_fast_transitions_change(condition, slack):
    steps = {
        "on": T("A -> B", "300 * A"),
        "off": T("B -> A", "300 * B"),
        "loss": T("B ->", "0.1 * B"),
    }
    halt = [ej.When(condition, stop=True)]
    run = leap(ej.Model(["A", "B"], {}, steps), {"A": 10**5}, [0, 50], 10, interventions=halt)
    assert np.abs(run["A"][:, -1] - 20_000).max() <= slack
