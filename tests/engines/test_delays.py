"""Individuals' clocks, and immediate transitions."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import epijump as ej
from epijump import Transition as T
from support import zoo
from support.stats import (
    SMALLEST_P,
    Z,
    assert_distribution,
    assert_mean,
    assert_same_moments,
    mean_z,
    two_sample_z,
)


def stay(delay, parameters=None, **others):
    return ej.Model(list("EIXY"), parameters, {"onset": T("E -> I", delay=delay), **others})


def run(model, initial, times, replicates=200, **arguments):
    return ej.simulate(model, initial, times, replicates=replicates, seed=1, **arguments)


LAWS = [
    (ej.Exponential(0.4), stats.expon(scale=2.5)),
    (ej.Gamma(4, 2), stats.gamma(4, scale=2)),
    (ej.Gamma(0.4, 3), stats.gamma(0.4, scale=3)),
    (ej.Weibull(1.7, 4), stats.weibull_min(1.7, scale=4)),
    (ej.LogNormal(1, 0.6), stats.lognorm(0.6, scale=np.e)),
    (ej.Uniform(2, 30), stats.uniform(2, 28)),
]


@pytest.mark.parametrize("age", [0, 1.5, 25])
@pytest.mark.parametrize(("delay", "law"), LAWS)
def test_stays_follow_their_law_given_the_age(delay, law, age):
    result = run(
        stay(delay),
        {"E": 50_000},
        [100, 1e4],
        1,
        events=True,
        ages={"E": age},
        method="next-reaction",
    )
    survival = law.sf(result.events["time"] - 100 + age) / law.sf(age)
    assert stats.kstest(survival, "uniform").pvalue > SMALLEST_P


def test_empirical_stays():
    delay = ej.Empirical([3, 1, 2, 9], weights=[1, 4, 3, 0])
    for age, chances in ((0, [0, 4 / 8, 3 / 8, 1 / 8]), (1, [0, 3 / 4, 1 / 4])):
        events = run(stay(delay), {"E": 9000}, [0, 20], 1, events=True, ages={"E": age}).events
        assert_distribution(events["time"].to_numpy(int), chances)


@pytest.mark.parametrize("others", [{}, {"noise": T("-> X", 300), "decay": T("X ->", "9 * X")}])
def test_gamma_stays_ignore_unrelated_events(others):
    left = run(stay(ej.Gamma(shape=4, scale=2), **others), {"E": 1000}, [0, 4, 8, 12], 100)["E"]
    expected = 1000 * stats.gamma(4, scale=2).sf([4, 8, 12])
    np.testing.assert_allclose(expected, [857.1, 433.5, 151.2], atol=0.05)
    assert_mean(left[:, 1:], expected)
    assert mean_z(left[:, 1:], 1000 * stats.gamma(4, scale=2.1).sf([4, 8, 12])) > Z


def test_a_fixed_latency_competes_with_death():
    result = run(stay(ej.Fixed(5), death=T("E ->", "0.1 * E")), {"E": 1000}, [0, 4.999999, 5])
    assert not result["I"][:, 1].any()
    assert_mean(result["I"][:, 2], 606.53)


def test_death_takes_a_random_individual_and_its_clock():
    model = stay(ej.Fixed(5), death=T("E ->", "0.3 * E"))
    result = run(model, {"E": 200}, [0, 1, 5], ages={"E": [4] * 100 + [0] * 100})
    assert_mean(result.incidence("onset")[:, 1:], 100 * np.exp([-0.3, -1.5]))


def test_delays_compete():
    model = stay(ej.Gamma(3, 1), other=T("E -> X", delay=ej.Weibull(2, 3)))
    first, second = stats.gamma(3), stats.weibull_min(2, scale=3)
    wins = integrate.quad(lambda x: first.pdf(x) * second.sf(x), 0, np.inf)[0]
    assert_mean(run(model, {"E": 500}, [0, 100])["I"][:, -1], 500 * wins)


def _outbreak(stages, beta=0.8):
    """Latency and illness of three stages each, as gamma delays or as a chain."""
    if stages:
        names = ["S", "E1", "E2", "E3", "I1", "I2", "I3", "R"]
        steps = {a: T(f"{a} -> {b}", f"{a} * 0.75") for a, b in pairwise(names[1:])}
        force = "(I1 + I2 + I3)"
    else:
        names, force = ["S", "E1", "I1", "R"], "I1"
        steps = {
            a: T(f"{a} -> {b}", delay=ej.Gamma(3, 4 / 3)) for a, b in (("E1", "I1"), ("I1", "R"))
        }
    transitions = {f"leave {name}": step for name, step in steps.items()}
    transitions["infection"] = T("S -> E1", f"{beta} * S * {force} / N")
    result = run(ej.Model(names, {}, transitions), {"S": 150, "I1": 4}, [0, 10, 20, 40], 4000)
    return np.hstack([result["S"], result["R"]])


def test_gamma_stages_equal_a_chain_of_exponential_ones():
    delays = _outbreak(stages=False)
    assert_same_moments(delays, _outbreak(stages=True))
    assert two_sample_z(delays, _outbreak(stages=True, beta=0.84)) > Z


def test_a_change_of_parameter_keeps_ages_and_switches_the_hazard():
    model = stay(ej.Gamma(4, "scale"), {"scale": 2})
    expected = 1000 * stats.gamma(4, scale=2).sf(6) * stats.gamma(4).sf(8) / stats.gamma(4).sf(6)
    resumed = run(model, {"E": 1000}, [0, 6]).resume([8], parameters={"scale": 1})
    stepped = run(model, {"E": 1000}, [0, 8], parameters={"scale": ej.Series([0, 6], [2, 1])})
    restructured = run(model, {"E": 1000}, [0, 6]).resume(
        [8], parameters={"scale": ej.Series([0], [1])}
    )
    for result in (resumed, stepped, restructured):
        assert_mean(result["E"][:, -1], expected)


def test_clocks_keep_their_age_through_other_changes():
    changes = [ej.At(2, {"k": 5, "E": "E + 3"}), ej.At(3, {"X": 9})]
    result = run(stay(ej.Fixed(5), {"k": 1}), {"E": 10}, range(9), 1, interventions=changes)
    assert result["I"][0].tolist() == [0, 0, 0, 0, 0, 10, 10, 13, 13]


def test_those_overdue_leave_at_once():
    result = run(
        stay(ej.Fixed("d"), {"d": 9}), {"E": 4}, range(5), 1, interventions=[ej.At(3, {"d": 2})]
    )
    assert result["I"][0].tolist() == [0, 0, 0, 4, 4]


def test_a_guard_holds_back_clocks_that_have_run_out():
    transitions = {
        "admit": T("E -> I", delay=ej.Fixed(1), when="I < 2 and t >= 1.5"),
        "discharge": T("I -> X", delay=ej.Fixed(2)),
    }
    result = run(ej.Model(list("EIX"), {}, transitions), {"E": 5}, [0, 1, 1.5, 3.4, 3.5, 5.5], 1)
    assert result["E"][0].tolist() == [5, 5, 3, 3, 1, 0]


@pytest.mark.parametrize("padding", [0, 20])
def test_an_arrow_that_leads_back_restarts_the_clock(padding):
    idle = {f"idle{index}": T("Y ->", "Y") for index in range(padding)}
    model = ej.Model(list("EXY"), {}, {"tick": T("E -> E + X", delay=ej.Fixed(2)), **idle})
    assert run(model, {"E": 3}, range(7), 1)["X"][0].tolist() == [0, 0, 3, 3, 6, 6, 9]


def test_a_clock_moves_with_its_owner():
    model = ej.Metapopulation(stay(ej.Fixed(5)), 2, moves={"E": [[0, 1], [1, 0]]})
    result = run(model, {"E": [100, 0]}, [0, 4.99, 5])
    assert not result["I"][:, 1].any()
    assert (result["I"][:, 2].sum(axis=1) == 100).all()
    assert_mean(result["I"][:, 2, 0], 50 * (1 + np.exp(-10)))


def test_immediate_transitions_branch_by_weight_and_take_no_time():
    model = stay(
        ej.Gamma(2, 1), {"w": 3}, mild=T("I -> X", weight="w"), severe=T("I -> Y", weight=1)
    )
    watch = [ej.When("I > 0", stop=True)]
    result = run(model, {"E": 30, "I": 10}, [0, 1, 100], 3000, interventions=watch)
    assert not result["I"].any()
    assert np.isnan(result.stop_times).all()
    assert_distribution(result["X"][:, -1], stats.binom(40, 0.75).pmf(range(41)))


def test_a_whole_population_may_pass_an_immediate_transition():
    model = ej.Model(["A", "B"], {}, {"go": T("A -> B", weight=1)})
    assert run(model, {"A": 1_200_000}, [0], 1)["B"][0, 0] == 1_200_000


@pytest.mark.parametrize("law", [{"weight": 1}, {"delay": ej.Fixed(0)}])
def test_an_endless_loop_is_an_error(law):
    model = ej.Model(["A", "B"], {}, {"there": T("A -> B", **law), "back": T("B -> A", **law)})
    with pytest.raises(ej.SimulationError, match="'(there|back)' is in an endless loop"):
        run(model, {"A": 1}, [0, 1], 1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ej.Gamma(shape=-1, scale=2), "shape=-1.*positive shape"),
        (lambda: ej.Uniform(5, 2), "low <= high"),
        (lambda: ej.Fixed(-1), "0 or more"),
        (lambda: ej.LogNormal(0, float("nan")), "finite"),
        (lambda: ej.Empirical([]), "list of durations"),
        (lambda: ej.Empirical([1, 2], [0, 0]), "not all 0"),
        (lambda: T("A + B -> C", delay=ej.Fixed(1)), "one individual"),
        (
            lambda: run(stay(ej.Gamma("k", 1), {"k": 0}), {}, [0, 1]),
            "'onset' has arguments \\(0, 1\\)",
        ),
        (lambda: run(stay(ej.Fixed("X")), {}, [0, 1]), "may not depend on counts"),
        (
            lambda: run(zoo.staged(), {}, [0, 1], method="tau"),
            "'recovery' has a delay.*next-reaction",
        ),
        (lambda: run(zoo.staged(), {"E": 3}, [0, 1], ages={"E": [1, 2]}), "2 ages"),
        (lambda: run(zoo.staged(), {"S": 3}, [0, 1], ages={"S": 1}), "with a delay 'S'"),
        (lambda: run(zoo.staged(), {"E": 8e9}, [0, 1]), "more than fit in memory"),
    ],
)
def test_bad_delays_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("delay", [ej.Fixed(1), ej.LogNormal(0, 2), ej.Empirical([0.5, 1, 1.5])])
def test_thousands_of_clocks_run_out_in_order_and_resume(delay):
    model = stay(delay, arrival=T("-> E", 4000), death=T("E ->", "0.7 * E"))
    whole = run(model, {"E": 3000}, range(7), 2, events=True)
    assert whole.events.groupby("replicate")["time"].is_monotonic_increasing.all()
    zoo.assert_identical(run(model, {"E": 3000}, range(3), 2).resume(range(3, 7)), whole)


@pytest.mark.parametrize(
    "delay", [ej.Weibull(200, "s"), ej.Gamma(200, "s"), ej.LogNormal("log(s)", 0.001)], ids=repr
)
@pytest.mark.parametrize("scale", [1e-4, 1e-310])
def test_a_clock_far_past_its_new_scale_runs_out(delay, scale):
    model = ej.Model(["E", "I"], {"s": 10}, {"onset": T("E -> I", delay=delay)})
    shrink = [ej.At(5, {"s": scale})]
    result = ej.simulate(model, {"E": 100}, [0, 4, 5.01], interventions=shrink, seed=1)
    assert result["I"][0].tolist() == [0, 0, 100]


def test_labelled_ages_are_matched_by_label():
    local = ej.Model(["E", "I"], {}, {"onset": T("E -> I", delay=ej.Fixed(5))})
    ages = {"E": pd.Series({"b": 4.5, "a": 0.0})}
    result = ej.simulate(ej.Metapopulation(local, ["a", "b"]), {"E": 3}, [0, 1], ages=ages)
    assert result["I"][0, -1].tolist() == [0, 3]
