"""Exponential and gamma delays under the methods that have no clocks."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import epijump as ej
from epijump import Transition as T
from support import zoo
from support.stats import Z, assert_distribution, assert_mean, assert_same_moments, mean_z

LAW = stats.gamma(3, scale=0.5)
TIMES = np.array([0, 0.5, 1, 2])
METHODS = {
    "direct": {},
    "tau": {},
    "dtmc": {"dt": 2e-5},
    "binomial": {"dt": 1e-3},
    "sde": {"dt": 1e-3},
}


def waiting(**more):
    steps = {"onset": T("E -> I", delay=ej.Gamma("shape", "scale")), **more}
    return ej.Model(["E", "I", "D"], {"shape": 3, "scale": 0.5}, steps)


@pytest.mark.parametrize("method", METHODS)
def test_survival_is_that_of_the_gamma_law(method):
    people = 10**5 if method in ("tau", "sde") else 200
    options = {"replicates": 4 if people > 200 else 300, "seed": 1, **METHODS[method]}
    run = ej.simulate(waiting(), {"E": people}, TIMES, method=method, **options)
    if people > 200:
        np.testing.assert_allclose(run["E"].mean(axis=0) / people, LAW.sf(TIMES), atol=0.005)
    else:
        assert_mean(run["E"], people * LAW.sf(TIMES))
        assert mean_z(run["E"], people * LAW.sf(TIMES * 1.05)) > Z
    np.testing.assert_allclose(run.incidence("onset").cumsum(axis=1), run["I"])
    np.testing.assert_allclose(run.n_events, run["I"][:, -1])
    assert run.compartments == ("E", "I", "D")


def test_the_ode_keeps_the_far_tail():
    times = [0, 1, 5, 60]
    run = ej.simulate(waiting(), {"E": 1e6}, times, method="ode")
    np.testing.assert_allclose(run["E"][0], 1e6 * LAW.sf(times), rtol=1e-5)


def test_the_master_equation():
    solved = ej.master_equation(waiting(), {"E": 4}, [0, 1])
    np.testing.assert_allclose(solved.marginal("E")[1], stats.binom(4, LAW.sf(1)).pmf(range(5)))
    assert solved.states.shape[1] == 3


def test_the_event_log_has_only_the_ends_of_delays():
    run = ej.simulate(waiting(), {"E": 3000}, [0, 99], method="direct", events=True, seed=1)
    assert len(run.events) == 3000
    assert stats.kstest(run.events["time"], LAW.cdf).pvalue > 1e-5


@pytest.mark.parametrize(
    ("other", "survival"),
    [
        (T("E -> D", "0.7 * E"), stats.expon(scale=1 / 0.7).sf),
        (T("E -> D", "0.7 * min(E, 1e9)"), stats.expon(scale=1 / 0.7).sf),
        (T("E -> D", delay=ej.Gamma(2, 1)), stats.gamma(2).sf),
        (T("E -> D", delay=ej.Exponential(0.7)), stats.expon(scale=1 / 0.7).sf),
    ],
)
def test_competing_exits(other, survival):
    share = integrate.quad(lambda x: LAW.pdf(x) * survival(x), 0, 40)[0]
    model = waiting(other=other)
    ode = ej.simulate(model, {"E": 20}, [0, 40], method="ode")
    assert ode["I"][0, -1] == pytest.approx(20 * share, rel=1e-6)
    run = ej.simulate(model, {"E": 20}, [0, 40], method="direct", replicates=3000, seed=1)
    assert_distribution(run["I"][:, -1], stats.binom(20, share).pmf(range(21)))
    assert (run.incidence("other")[:, -1] == run["D"][:, -1]).all()


@pytest.mark.parametrize("method", ["direct", "ode"])
def test_interventions_take_at_random_and_add_to_the_first_stage(method):
    actions = [
        ej.At(1, move={"E -> D": 0.5}, patches=[0]),
        ej.Movements({"time": [1], "origin": [0], "destination": [1], "share": [0.4]}),
        ej.At(1.5, {"E": "E + 10"}, patches=[1]),
    ]
    model, options = ej.Metapopulation(waiting(), 2), {"replicates": 4000, "seed": 1}
    if method == "ode":
        options = {}
    run = ej.simulate(
        model, {"E": [60, 0]}, [0, 2], method=method, interventions=actions, **options
    )
    expected = [18 * LAW.sf(2), 12 * LAW.sf(2) + 10 * LAW.sf(0.5)]
    if method == "ode":
        np.testing.assert_allclose(run["E"][0, -1], expected, rtol=1e-6)
    else:
        assert_mean(run["E"][:, -1], expected)


def test_stages_and_clocks_agree_on_coupled_towns():
    start, options = {"S": 40, "I": [4, 0, 1]}, {"replicates": 2500, "interventions": zoo.NATIONAL}
    staged = ej.simulate(zoo.erlang(), start, [0, 5, 12], method="direct", seed=1, **options)
    clocked = ej.simulate(
        zoo.erlang(), start, [0, 5, 12], method="next-reaction", seed=2, **options
    )
    for name in staged.transitions:
        assert_same_moments(staged.incidence(name), clocked.incidence(name))


def test_a_staged_compartment_can_be_infected():
    steps = {"waning": T("V -> S", delay=ej.Gamma(3, 0.5)), "case": ej.Infection("V -> C", "I", 2)}
    model = ej.Metapopulation(ej.Model(list("VSCI"), {}, steps), 2, contacts=np.ones((2, 2)))
    run = ej.simulate(model, {"V": 30, "I": 10}, [0, 1], method="direct", replicates=2000, seed=1)
    assert_mean(run["V"][:, -1], 30 * LAW.sf(1) * np.exp(-1))


def test_stages_go_from_method_to_method():
    first = ej.simulate(waiting(), {"E": 1000}, [0, 0.7], method="ode", replicates=300)
    run = first.resume([1], method="direct").resume([2], method="exact")
    assert abs(run["E"][:, -1].mean() - 1000 * LAW.sf(2)) < 1 + Z * 14 / np.sqrt(300)
    assert (run["E"][:, -1] + run["I"][:, -1] == 1000).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"shape": 2.5}}, "shape of transition 'onset' is 2.5"),
        ({"parameters": {"shape": ej.PerReplicate([2])}}, "shape of transition 'onset' varies"),
        ({"interventions": [ej.At(1, {"shape": 2})]}, "varies"),
        ({"parameters": {"shape": 5000}}, "more than 1,000 stages"),
        ({"ages": {"E": 1}}, "ages= cannot place"),
        ({"model": waiting(pair=T("2 E -> D", "E"))}, "takes 2 at once"),
        ({"model": waiting(late=T("I ->", delay=ej.Exponential(1), when="D < 1"))}, "a guard"),
        ({"model": waiting(late=T("I ->", delay=ej.Fixed(1)))}, "not exponential or gamma"),
    ],
)
def test_what_stages_cannot_mean_is_refused(arguments, message):
    arguments = {"model": waiting(), "initial": {"E": 5}, "times": [0, 2], **arguments}
    with pytest.raises(ValueError, match=message + '.*"exact"'):
        ej.simulate(**arguments, method="tau")


def test_a_papers_mean_and_sd_are_refused_with_the_nearest_whole_shape():
    onset = T("E -> I", delay=ej.Gamma(mean=5.2, sd=2.8))
    model = ej.Model(["E", "I"], {}, {"onset": onset})
    with pytest.raises(ValueError, match="is 3.44.*the shape 3 with the same mean"):
        ej.simulate(model, {"E": 5}, [0, 2], method="binomial", dt=1)


def test_running_clocks_do_not_become_stages():
    with pytest.raises(ValueError, match="running clocks"):
        ej.simulate(waiting(), {"E": 5}, [0, 1]).resume([2], method="tau")
    with pytest.raises(ValueError, match="cannot change in mid-run"):
        ej.simulate(waiting(), {"E": 5}, [0, 1], method="tau").resume([2], parameters={"shape": 4})
    ageless = ej.simulate(waiting(), {"E": 5}, [0, 1], method="tau", parameters={"shape": 0.1 * 10})
    with pytest.raises(ValueError, match="cannot change in mid-run"):
        ageless.resume([2], parameters={"shape": 2}, method="next-reaction")


def _stay(delay, **more):
    return ej.Model(["E", "I"], {"k": 2}, {"onset": T("E -> I", delay=delay), **more})


@pytest.mark.parametrize(
    ("model", "arguments", "method"),
    [
        (_stay(ej.Gamma(3, 0.5)), {}, "direct"),
        (_stay(ej.Gamma(3, "1 / 2")), {"initial": {"E": 10**5}}, "batch-leap"),
        (_stay(ej.Exponential("k")), {"ages": {"E": 1}}, "direct"),
        (_stay(ej.Gamma(1, "k")), {}, "direct"),
        (_stay(ej.Gamma(3, "k")), {}, "next-reaction"),
        (_stay(ej.Gamma("k", 1)), {}, "next-reaction"),
        (_stay(ej.Gamma(2.5, 1)), {}, "next-reaction"),
        (_stay(ej.Gamma(30, 1)), {}, "next-reaction"),
        (_stay(ej.Gamma(2, 1e-12)), {}, "next-reaction"),
        (_stay(ej.Exponential(1e15)), {}, "next-reaction"),
        (_stay(ej.Gamma(3, 0.5)), {"ages": {"E": 1}}, "next-reaction"),
        (_stay(ej.Gamma(3, 0.5), pair=T("2 E -> I", "E")), {}, "next-reaction"),
    ],
)
def test_exact_takes_stages_only_where_nothing_could_tell_them_from_clocks(
    model, arguments, method
):
    assert ej.simulate(model, **{"initial": {"E": 9}, **arguments}, times=[0, 1]).method == method


def test_exact_keeps_the_clocks_of_a_run_or_job_that_began_with_them(tmp_path):
    model = ej.Model(
        ["E", "I"], {}, _stay(ej.Gamma(3, 0.5)).transitions, observations={"y": ej.Poisson("I")}
    )
    call = {"model": model, "initial": {"E": 9}, "seed": 1}
    first = ej.simulate(**call, times=[0, 1], method="next-reaction", out=tmp_path / "run.h5")
    again = ej.simulate(**call, times=[0, 1], out=tmp_path / "run.h5")
    assert again.method == first.resume([2], method="exact").method == "next-reaction"
    call |= {
        "data": pd.DataFrame({"time": [1, 2], "y": [3, 7]}),
        "start": 0,
        "out": tmp_path / "fit.h5",
    }
    begun = ej.log_likelihood(**call, particles=200, method="next-reaction")
    assert str(ej.log_likelihood(**call, particles=200)) == str(begun)
