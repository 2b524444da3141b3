"""Who counts as infected, and what a case causes, however the model is spelt."""

import numpy as np
import pytest

import epijump as ej
from epijump import Infection
from epijump import Transition as T

SEIR = [Infection("S -> E", "I", 0.5), T("E -> I", "E / 3"), T("I -> R", "I / 5")]
SIR = [Infection("S -> I", "I", 0.5), T("I -> R", "I / 5")]
DETECTED = [*SEIR[:2], T("I -> D", "I / 5"), T("D -> R", "D / 2")]


def model(steps, **definitions):
    names = dict.fromkeys(word for step in steps for word in step.arrow.split() if word.isalpha())
    transitions = {f"step {n}": step for n, step in enumerate(steps)}
    return ej.Model(names, {"none": 0}, transitions, definitions=definitions)


def as_transition(step):
    if not isinstance(step, Infection):
        return step
    return T(step.arrow, f"{step.arrow[0]} * ({step.contact_rate} * (({step.infectious}) / N))")


def watched(source):
    return "".join(ej.simulate(source, {}, [0], extinction=True)._run.plan.infected)


STRUCTURES = {
    "tracing the ill": ([*DETECTED, Infection("I -> D", "D", 1)], "EI", 2.5),
    "tracing the latent": ([*DETECTED, Infection("E -> Q", "D", 1)], "EI", 2.5),
    "tracing into detection": ([*DETECTED, Infection("E -> D", "D", 1)], "EI", 2.5),
    "tracing in one rate": ([*SEIR[:2], T("I -> D", "I * (0.2 + D / N)")], "EI", 2.5),
    "quarantine": ([*DETECTED, Infection("S -> Q", "D", 9), T("Q -> S", "Q")], "EI", 2.5),
    "doses by head": ([*SEIR, T("S -> V", "N / 100"), T("-> S", "N / 900")], "EI", 2.5),
    "imports by head": ([*SEIR, T("-> E", "none * N"), T("R -> S", "R")], "EI", 2.5),
    "imports and a leaky vaccine": (
        [*SIR, Infection("V -> I", "I + none", 0.1), T("S -> I", "none * S"), T("R -> S", "R")],
        "I",
        2.5,
    ),
    "beds": (
        [
            *(Infection("S -> I", "I + H", 0.5), T("I -> R", "I / 5")),
            *(T("I + B -> H", "I * B"), T("H -> R + B", "H")),
        ],
        "IH",
        2.5,
    ),
    "a threshold of size": ([T("S -> I", "S * I / N * (N > 9) / 2"), SIR[1]], "I", 2.5),
    "infected births": ([*SEIR, T("-> I", "I / 10")], "EI", 3),
    "births beside the mother": ([*SEIR, T("I -> 2 I", "I / 10")], "EI", 3),
    "congenital carriers": (
        [Infection("S -> I", "I + C", 0.5), SIR[1], T("-> C", "I / 5"), T("C -> R", "C")],
        "IC",
        max(np.linalg.eigvals([[2.5, 0.5], [1, 0]])),
    ),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_structures_in_every_spelling(name):
    steps, infected, value = STRUCTURES[name]
    everyone = " + ".join(model(steps).compartments)
    for spelt in (steps, list(map(as_transition, steps))):
        for source in (model(spelt), model(spelt, N=everyone)):
            found = ej.reproduction_number(source, {"S": 1000})
            assert ("".join(found.infected), found.value) == (infected, pytest.approx(value))
            assert watched(source) == infected


@pytest.mark.parametrize(
    "infection",
    [
        Infection("S -> I", "I", "N / 2000"),
        Infection("S -> I", "I", "(S + I + R) / 2000"),
        Infection("S -> I", "N - S - R", 0.5),
        T("S -> I", "0.5 * S * I * (S + I + R) ** -1"),
        T("S -> I", "0.5 * S * I / max(1, S + I + R)"),
        T("S -> I", "0.5 * S * I / (2 * N - S - I - R)"),
        T("S -> I", "0.5 * S * I / N", when="S + I + R == 1000"),
    ],
)
def test_the_size_of_the_population_keeps_its_cases(infection):
    for definitions in ({}, {"N": "S + I + R"}):
        sir = model([infection, SIR[1]], **definitions)
        for start in ({"S": 600, "I": 300, "R": 100}, {"S": 600, "R": 400}):
            assert ej.reproduction_number(sir, start).value == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("tracing", "hazard"),
    [
        (T("E -> R", "2 * E * D / N"), 0.4),
        (Infection("E -> R", "D", 2), 0.4),
        (Infection("E -> R", "D", 2, 0.5), -2 * np.log(0.9)),
    ],
)
def test_those_already_detected_trace_a_new_case(tracing, hazard):
    found = ej.reproduction_number(model([*DETECTED, tracing]), {"S": 800, "D": 200})
    assert found.value == pytest.approx(2 / (1 + 3 * hazard))


def test_extinction_waits_for_a_reservoir():
    for steps, names in (
        ([Infection("S -> I", "I + W", 1), SIR[1], T("W ->", "W")], "IW"),
        ([Infection("S -> I", "W", 1), SIR[1], T("W ->", "W")], "W"),
    ):
        assert watched(model(steps)) == watched(model(list(map(as_transition, steps)))) == names


def test_two_readings_are_pointed_out():
    with pytest.warns(UserWarning, match=r"'step 2' spreads.*extinction=\['I'\]"):
        assert watched(model([*SIR, T("S -> V", "S * V / N")])) == "IV"
    relapsing = model([*SIR, Infection("R -> I", "I", 0.1), T("R -> I", "R"), T("R ->", "3 * R")])
    with pytest.warns(UserWarning, match=r"R counts as susceptible.*infected=\['I', 'R'\]"):
        ej.reproduction_number(relapsing, {"S": 1000})
    found = ej.reproduction_number(relapsing, {"S": 1000}, infected=["I", "R"])
    assert found.value == pytest.approx(2.5 / 0.75)
    traced = model([T("-> E", "I"), *DETECTED[1:], T("I -> D", "I * D")])
    for call in (watched, lambda source: ej.reproduction_number(source, {})):
        with pytest.warns(UserWarning, match=r"branching process with \w+=\['E', 'I'\]"):
            call(traced)


@pytest.mark.parametrize("parameters", [{}, {"N": 1000}])
@pytest.mark.parametrize(
    "rate",
    [
        "0.5 * S * I / N",
        "0.5 * I * (1 - (I + R) / N)",
        "(1 - I / N - R / N) * 0.5 * I",
        "0.5 * I / N * (N - I - R)",
        "0.5 * I * max(0, N - R - I) / N",
        "S * (1 - (1 - 0.05 * I / N) ** 10)",
    ],
)
def test_the_susceptible_may_be_spelt_as_what_remains(rate, parameters):
    steps = {"infection": T("S -> I", rate), "recovery": SIR[1]}
    source = ej.Model(["S", "I", "R"], parameters, steps)
    run = ej.simulate(source, {"S": 600, "I": 300, "R": 100}, range(4), seed=1, threads=1)
    np.testing.assert_allclose(run.reproduction_number(), 2.5 * run["S"] / 1000)


def test_a_soft_cap_on_beds_counts_as_its_guard_does():
    """With the ward full, a case infects at 0.5 for 5 days and is never admitted."""
    steps = [Infection("S -> I", "I + H", 0.5), SIR[1], T("H -> R", "H")]
    for admission in (T("I -> H", "I", when="H < 10"), T("I -> H", "I * max(0, 1 - H / 10)")):
        found = ej.reproduction_number(model([*steps, admission]), {"S": 990, "H": 10})
        assert found.value == pytest.approx(2.5 * 0.99)


@pytest.mark.parametrize(
    "steps", [[*SIR, T("R -> I", "none * R")], [Infection("S -> I", "I + none * R", 0.5), SIR[1]]]
)
def test_extinction_points_out_those_whom_a_zero_makes_harmless(steps, recwarn):
    source = model(steps)
    with pytest.warns(UserWarning, match=r"waits for R .* none = 0.* extinction=\['I'\]"):
        watched(source)
    ej.simulate(source, {}, [0], extinction=True, parameters={"none": 0.1})
    ej.simulate(source, {}, [0, 2], extinction=True, interventions=[ej.At(1, set={"none": 0.1})])
    assert not recwarn


def test_compartments_that_share_a_sum_are_told_from_those_that_do_not():
    steps = [
        T("S -> A", "S * (A + B + 2 * C) / (10 * (S + A + B + C + D + R))"),
        *(T(f"{first} -> {second}", first) for first, second in ("AB", "BC", "CD", "DR")),
    ]
    found = ej.reproduction_number(model(steps), {"S": 1000})
    assert (found.infected, found.value) == (("A", "B", "C"), pytest.approx(0.4))
