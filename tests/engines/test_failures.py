"""Nothing is silently wrong, and everything can be interrupted."""

import numpy as np
import pytest

import epijump as ej
from epijump import Transition as T
from support import zoo
from support.interrupts import ended_by_ctrl_c

EXACT = [{"method": "direct"}, {"method": "direct", "replicates": 40}, {"method": "next-reaction"}]
EVERY = [
    *EXACT,
    {"method": "tau"},
    {"method": "ode"},
    {"method": "sde", "dt": 0.01},
    {"method": "dtmc", "dt": 0.001},
]


def growth(rate, arrow="-> X"):
    return ej.Model(["X"], {"k": -1}, {"idle": T("X ->", 0), "growth": T(arrow, rate)})


@pytest.mark.parametrize("options", EVERY, ids=str)
@pytest.mark.parametrize(
    "rate",
    [
        "k",
        "k * X",
        "2 - t",
        "1 + 1.2 * cos(t)",
        "log(X - 9)",
        "1 / (k + 1)",
        "sqrt(2 - t)",
        "(k + 1) / (k + 1)",
    ],
)
def test_an_invalid_rate_names_transition_time_and_replicate(options, rate):
    with pytest.raises(ej.SimulationError, match="'growth'.* at t = .* in replicate \\d"):
        ej.simulate(growth(rate), {"X": 1}, [0, 10], seed=1, **options)


@pytest.mark.parametrize("options", EXACT, ids=str)
def test_a_rate_that_turns_negative_beside_a_larger_one(options):
    model = ej.Model(["X"], {}, {"steady": T("-> X", 100), "falling": T("-> X", "2.5 - X")})
    with pytest.raises(ej.SimulationError, match="'falling' has rate -0.5.*X = 3"):
        ej.simulate(model, {}, [0, 10], seed=1, **options)


def test_the_replicate_at_fault_is_named():
    rates = ej.PerReplicate(np.where(np.arange(100) == 83, -1, 1))
    with pytest.raises(ej.SimulationError, match="in replicate 83 "):
        ej.simulate(growth("k"), {}, [0, 10], parameters={"k": rates}, replicates=100)


def test_the_patch_at_fault_is_named():
    model = ej.Metapopulation(growth("k"), ["Ash", "Elm"], parameters={"k": [1, -2]})
    with pytest.raises(ej.SimulationError, match="rate -2 at t = 0 in patch 'Elm'"):
        ej.simulate(model, {}, [0, 1])


@pytest.mark.parametrize("options", EVERY[:4], ids=str)
def test_overflow(options):
    with pytest.raises(ej.SimulationError, match="'growth' makes the counts overflow"):
        ej.simulate(
            growth(1, "-> 1000000000 X"), {"X": 2**53 - 10**13}, [0, 1e6], seed=1, **options
        )


@pytest.mark.parametrize("options", EXACT, ids=str)
def test_a_clock_too_coarse(options):
    with pytest.raises(
        ej.SimulationError, match="'growth' has rate 1000000, too fast for the clock"
    ):
        ej.simulate(growth(1e6), {}, [1e15, 1e15 + 1], seed=1, **options)


@pytest.mark.parametrize("options", EVERY, ids=str)
def test_an_explosion_ends_in_an_error(options):
    with pytest.raises(ej.SimulationError, match="'growth'"):
        ej.simulate(growth("X ** 4"), {"X": 1}, [0, 100], seed=1, **options)


ENDLESS = {
    "one replicate": (growth("X"), {"X": 100}, {}),
    "lanes": (growth("X"), {"X": 100}, {"replicates": 64, "threads": 2}),
    "clocks": (growth(1e3), {}, {"method": "next-reaction", "replicates": 2, "threads": 2}),
    **{
        method: (zoo.towns(), {"S": 1e6, "I": 100}, {"method": method})
        for method in ("direct", "flat-direct", "batch-leap", "tau", "ode")
    },
    "schedule": (ej.models.sir(zoo.TERMS), {}, {"replicates": 9}),
}


@pytest.mark.threaded
@pytest.mark.parametrize("case", ENDLESS)
def test_ctrl_c_ends_a_run_that_would_not(case):
    model, initial, options = ENDLESS[case]
    with ended_by_ctrl_c():
        ej.simulate(model, initial, [0, 1e9], seed=1, **options)


@pytest.mark.parametrize(
    "method", ["direct", "batch-leap", "tau", "ode", "sde", "dtmc", "binomial"]
)
@pytest.mark.parametrize("axes", ["town", "town, age", "age, town"])
def test_a_negative_contact_rate_where_there_are_only_visitors(method, axes):
    def run(visits):
        infection = ej.Infection("S -> I", "I", contact_rate="0.6 - fall * t")
        model = ej.Model(["S", "I"], {"fall": 0}, {"infection": infection})
        for axis in axes.split(", "):
            labels = ["home", "market"] if axis == "town" else ["young", "adult", "old"]
            mixing = {"visits": visits} if axis == "town" else {"contacts": np.ones((3, 3)) / 3}
            model = ej.Metapopulation(model, labels, axis=axis, **mixing)
        return ej.simulate(
            model,
            {"S": {"home": 1000 if method == "dtmc" else 10**5}, "I": {"home": 100}},
            [0, 2],
            parameters={"fall": {"home": 0, "market": 0.4}},
            method=method,
            seed=1,
            **{"sde": {"dt": 0.1}, "binomial": {"dt": 0.1}, "dtmc": {"dt": 1e-3}}.get(method, {}),
        )

    with pytest.raises(ej.SimulationError, match="(?s)market.* not (be )?negative"):
        run([[0.5, 0.5], [0, 1]])
    if method not in ("direct", "batch-leap", "tau"):  # exact steps check even an unused rate
        assert run(np.eye(2)).total("infection").sum() > 50


@pytest.mark.parametrize("contact_rate", ["2 * S / N", "200 / N", "(2 + cos(t)) * S / N"])
@pytest.mark.parametrize(
    "mixing", [{"contacts": np.ones((3, 3))}, {"visits": [[0.9, 0.1, 0], [0.1, 0.9, 0], [0, 0, 1]]}]
)
def test_every_method_does_without_the_contact_rate_of_an_empty_patch(contact_rate, mixing):
    def cases(rate, **options):
        local = ej.Model(["S", "I"], {}, {"infection": ej.Infection("S -> I", "I", rate)})
        start = {"S": [90, 90, 0], "I": [10, 0, 0]}
        return ej.simulate(ej.Metapopulation(local, 3, **mixing), start, [0, 1], seed=1, **options)

    safe = contact_rate.replace("N", "max(N, 1)")
    exact = ("direct", "next-reaction", "flat-direct", "batch-leap", "tau")
    for method in exact:
        assert cases(contact_rate, method=method)["I"][0, -1].tolist()[0] > 10
    for options in [
        {"method": "ode"},
        *({"method": name, "dt": 1e-3} for name in ("sde", "dtmc", "binomial")),
    ]:
        np.testing.assert_allclose(
            cases(contact_rate, **options)["I"], cases(safe, **options)["I"], 1e-6
        )
