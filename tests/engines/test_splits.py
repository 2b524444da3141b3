"""Compartments whose only exits are unguarded weights, under the methods that have no clocks."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import epijump as ej
from epijump import Transition as T
from epijump._fit.likelihood.functions import likelihood_of
from epijump._fit.problem.problem import Problem
from support.stats import Z, assert_mean, assert_same_moments, mean_z

LEFT = stats.gamma(2, scale=0.5).cdf([0, 0.5, 2])
METHODS = [
    *((name, {}) for name in ("direct", "local-direct", "exact-leap", "tau", "ode")),
    *((name, {"dt": 2e-3}) for name in ("ode", "sde", "binomial")),
    ("dtmc", {"dt": 2e-5}),
]


def branching(mild="3 * P", severe="w * P", **more):
    """By default a quarter are severe, of whom 2 in 5 die."""
    steps = {
        "death": T("Q -> D", weight=2),
        "onset": T("E -> P", delay=ej.Gamma(2, 0.5)),
        "mild": T("P -> M", weight=mild),
        "severe": T("P -> Q", weight=severe),
        "admission": T("Q -> H", weight=3),
    }
    definitions = {"admitted": "cumulative(admission)"}
    return ej.Model(list("EPQMHD"), {"w": 1}, steps, definitions=definitions, **more)


@pytest.mark.parametrize(("method", "options"), METHODS)
def test_every_method_splits_and_counts(method, options):
    people, replicates = (10**5, 4) if method in ("tau", "sde", "ode") else (200, 300)
    run = ej.simulate(
        branching(),
        {"E": people},
        [0, 0.5, 2],
        method=method,
        replicates=replicates,
        seed=1,
        **options,
    )
    for name, share in {"M": 0.75, "H": 0.15, "D": 0.1}.items():
        if people > 200:
            near = 1e-6 if method == "ode" else 0.005
            np.testing.assert_allclose(run[name].mean(axis=0) / people, share * LEFT, atol=near)
        else:
            assert_mean(run[name], people * share * LEFT)
    assert people > 200 or mean_z(run["M"], people * 0.75 * 1.05 * LEFT) > Z
    fired = {name: run.incidence(name).cumsum(axis=1) for name in run.transitions}
    counts = run["D"], people - run["E"], run["M"], run["H"] + run["D"], run["H"]
    np.testing.assert_allclose(list(fired.values()), counts, atol=1e-6)
    np.testing.assert_allclose(run["admitted"], run["H"], atol=1e-6)
    np.testing.assert_allclose(run.n_events, sum(fired.values())[:, -1])
    assert not (run["P"] + run["Q"]).any()


def test_the_master_equation_reads_the_counts_after_the_arrival():
    """The last to leave E finds it empty, and the first finds one person there."""
    steps = {"onset": T("E -> P", "E"), "a": T("P -> A", weight="E"), "b": T("P ->", weight=1)}
    solved = ej.master_equation(ej.Model(list("EPA"), {}, steps), {"E": 2}, [0, 40])
    np.testing.assert_allclose(solved.marginal("A")[1][:2], [0.5, 0.5], atol=1e-8)


def test_a_weight_that_is_a_cap_is_warned_of():
    with pytest.warns(UserWarning, match="'mild' has a condition that stops it at a limit"):
        run = ej.simulate(branching("M < 5"), {"E": 999}, [0, 9], method="binomial", dt=1, seed=1)
    assert run["M"][0, 1] > 5


def test_the_master_equation_and_the_event_log():
    solved = ej.master_equation(branching(), {"E": 4}, [0, 2])
    np.testing.assert_allclose(solved.marginal("D")[1], stats.binom(4, 0.1 * LEFT[2]).pmf(range(5)))
    run = ej.simulate(branching(), {"E": 99}, [0, 99], method="direct", events=True, seed=1)
    paths = run.events.groupby("time")["transition"].agg(lambda names: " ".join(names))
    assert set(paths) == {"onset mild", "onset severe death", "onset severe admission"}


@pytest.mark.parametrize(("method", "mild"), [("direct", "total(E)"), ("flat-direct", "E")])
def test_weights_read_the_counts_after_the_arrival(method, mild):
    model = ej.Metapopulation(branching(mild, "1 + M"), 2)
    ours, theirs = (
        ej.simulate(model, {"E": 2}, [0, 99], method=name, replicates=4000, seed=1)["M"][:, 1]
        for name in (method, "next-reaction")
    )
    assert_same_moments(ours, theirs)


@pytest.mark.filterwarnings("ignore:.*stops it at a limit")
@pytest.mark.parametrize("options", [{}, {"dt": 0.002}])
def test_the_ode_follows_weights_of_counts(options):
    run = ej.simulate(branching("M < 30", "M >= 30"), {"E": 100}, [0, 30], method="ode", **options)
    assert run["M"][0, 1] == pytest.approx(30, abs=0.5 if options else 1e-6)
    assert run["D"][0, 1] == pytest.approx(0.4 * (100 - run["M"][0, 1]))


def towns(split, **more):
    steps = {"recovery": T("I -> R", "I / 2")}
    if split:
        steps["infection"] = ej.Infection("S -> P", "I", 2)
        steps |= {"ill": T("P -> I", weight="p"), "well": T("P -> R", weight="1 - p")}
    else:
        steps["ill"] = ej.Infection("S -> I", "I", 2, susceptibility="p")
        steps["well"] = ej.Infection("S -> R", "I", 2, susceptibility="1 - p")
    model = ej.Model(list("SPIR"), {"p": 0.5}, steps, **more)
    return ej.Metapopulation(
        model, 2, visits=[[0.8, 0.2], [0.1, 0.9]], parameters={"p": [0.4, 0.9]}
    )


@pytest.mark.parametrize(
    ("method", "options"), [("direct", {}), ("ode", {}), ("binomial", {"dt": 0.5})]
)
def test_an_infection_between_patches_splits(method, options):
    ours, theirs = (
        ej.simulate(
            towns(split),
            {"S": 90, "I": 5},
            range(5),
            method=method,
            replicates=400,
            seed=1,
            **options,
        )
        for split in (True, False)
    )
    if method == "ode":
        np.testing.assert_allclose(ours.incidence("ill"), theirs.incidence("ill"), rtol=1e-6)
    else:
        assert_same_moments(ours.incidence("ill")[:, 1:], theirs.incidence("ill")[:, 1:])
    first = [run.select(0).reproduction_number(infected=list("PI"))[0, 0] for run in (ours, theirs)]
    assert first[0] == pytest.approx(first[1])


@pytest.mark.parametrize(
    ("method", "dt"), [("ode", None), ("ode", 0.01), ("sde", 2e-3), ("binomial", 2e-3)]
)
def test_weights_read_counts_after_an_infection_between_patches(method, dt):
    steps = {
        "infection": ej.Infection("S -> P", "I", 2),
        "ill": T("P -> I", weight="S"),
        "well": T("P -> R", weight="3 * I + total(R)"),
    }
    contacts, start = np.array([[0.8, 0.2], [0.1, 0.6]]), np.array([[9e4, 8e4], [1e4, 2e4], [0, 0]])

    def slopes(_, counts):
        S, I, R = counts.reshape(3, 2)
        infections, ill = 2 * S * (contacts @ I) / 1e5, S / (S + 3 * I + R.sum())
        return np.ravel([-infections, infections * ill, infections * (1 - ill)])

    truth = integrate.solve_ivp(slopes, [0, 2], start.ravel(), rtol=1e-9).y[4:, -1]
    model = ej.Metapopulation(ej.Model(list("SPIR"), {}, steps), 2, contacts=contacts)
    initial = dict(zip("SIR", start, strict=True))
    run = ej.simulate(model, initial, [0, 2], method=method, dt=dt, seed=1)
    # The standard deviation of a stochastic run is under 300, which is 0.9%.
    np.testing.assert_allclose(run["R"][0, 1], truth, rtol=1e-5 if method == "ode" else 0.009 * Z)
    with pytest.raises(ValueError, match="couples patches"):
        ej.simulate(model, initial, [0, 2], method="tau")


@pytest.mark.parametrize("method", ["binomial", "ode"])
@pytest.mark.parametrize("window", [None, 2])
def test_a_filter_sees_the_firings_of_a_split(method, window):
    data = pd.DataFrame({"time": [1, 2, 3, 4], "seen": [15, 30, 40, 35]})
    reports = {"seen": ej.NegativeBinomial("total(ill)", 5, window=window)}
    ours, theirs = (
        ej.log_likelihood(
            towns(split, observations=reports),
            {"S": 90, "I": 5},
            data,
            start=0,
            method=method,
            dt=0.125,
            seed=1,
            threads=1,
        )
        for split in (True, False)
    )
    error = np.hypot(ours.standard_error, theirs.standard_error)
    assert abs(ours.value - theirs.value) <= Z * error + 1e-9


@pytest.mark.parametrize("arrow", ["E -> P", "E -> 2 P"])
def test_the_gradient_passes_through_a_split(arrow):
    steps = {
        "onset": T(arrow, delay=ej.Gamma(mean="m", sd="m / 2")),
        "ill": T("P -> I", weight="p"),
        "well": T("P ->", weight=1),
    }
    reports = {"seen": ej.Poisson("ill", delay=ej.Weibull(mean="m", sd=1))}
    model = ej.Model(list("EPI"), {"m": 2, "p": 0.5}, steps, observations=reports)
    data = pd.DataFrame({"time": [2, 4, 6], "seen": [15, 90, 80]})
    unknown = {"m": ej.Uniform(1, 4), "p": ej.Uniform(0, 1)}
    options = {"start": 0, "method": "ode", "dt": 0.125}

    def height(m, p):
        changes = {"m": m, "p": p}
        return ej.log_likelihood(model, {"E": 500}, data, parameters=changes, **options).value

    problem = Problem(model, {"E": 500}, data, unknown, 0, "ode", {"dt": 0.125}, None, (), None)
    value, slopes, _ = likelihood_of(problem).smooth.gradient(
        np.array([[2, 0.5]]), np.zeros((1, 0))
    )
    differences = [height(2 + m, 0.5 + p) - height(2 - m, 0.5 - p) for m, p in 1e-5 * np.eye(2)]
    assert value[0] == pytest.approx(height(2, 0.5))
    np.testing.assert_allclose(slopes[0], np.divide(differences, 2e-5), rtol=1e-5)


def test_resuming_and_changing_the_method():
    arguments = {"method": "binomial", "dt": 0.1, "seed": 1, "replicates": 20}
    whole, half = (ej.simulate(branching(), {"E": 99}, range(end), **arguments) for end in (4, 2))
    np.testing.assert_array_equal(half.resume([2, 3]).incidence("death"), whole.incidence("death"))
    steps = {"onset": T("E -> P", "E"), "end": T("P -> M", weight="w")}
    stuck = ej.simulate(ej.Model(list("EPM"), {"w": 0}, steps), {"E": 9}, [0, 9], seed=1)
    assert stuck.method == "next-reaction"
    with pytest.raises(ValueError, match="begins with people in P"):
        stuck.resume([10], method="direct", parameters={"w": 1})


@pytest.mark.parametrize(("method", "options"), METHODS)
@pytest.mark.parametrize("weights", [("H", "D"), ("P", "-P"), ("-P", "-P")])
def test_weights_that_lose_their_meaning_are_errors(method, options, weights):
    with pytest.raises(
        ej.SimulationError, match="in replicate 0" if method == "ode" else "negative, nor all 0"
    ):
        ej.simulate(branching(*weights), {"E": 99}, [0, 2], method=method, seed=1, **options)


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (branching(), {"initial": {"P": 1}}, "begins with people in P"),
        (branching(), {"interventions": [ej.At(1, {"Q": 2})]}, "puts people in Q"),
        (branching(), {"interventions": [ej.At(1, move={"E -> P": 0.5})]}, "puts people in P"),
        (branching(0, "0 * w"), {}, "out of P are mild = 0, severe = 0"),
        (branching(1, "-w"), {}, "out of P are mild = 1, severe = -1"),
        (branching("t"), {}, "the weight of transition 'mild', 't', may not depend on t"),
        (ej.Model(["E"], {}, {"a": T("E ->", weight=1, when="t > 1")}), {}, "more than split"),
        (ej.Model(["E"], {}, {"a": T("E -> 2 E", weight=1)}), {}, "more than split"),
        (
            ej.Model(["E", "P"], {}, {"a": T("E -> P", "E", noise=1), "b": T("P ->", weight=1)}),
            {},
            "has noise and leads to weights",
        ),
    ],
)
def test_refusals(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        ej.simulate(
            model, times=[0, 2], method="binomial", dt=1, **{"initial": {"E": 9}, **arguments}
        )
