"""Many patches of middling size, and a national model whose numbers are made up."""

import numpy as np

import epijump as ej
from epijump import Transition as T
from workloads import Call, _seir

REGIONS, AGES = 50, 16
RISKS = [1, 0.6, 0.35]  # of infection and of admission, by the number of doses


def epidemic_in_towns(count, size=10_000, **arguments):
    """SEIR from one town, where everyone spends a tenth of the time in the others."""
    visits = np.full((count, count), 0.1 / (count - 1))
    np.fill_diagonal(visits, 0.9)
    cases = np.zeros(count)
    cases[0] = 20
    model = ej.Metapopulation(_seir(0.5), count, visits=visits)
    return Call(model, {"S": size - cases, "I": cases}, range(301), **arguments)


def _course_of_illness(strain, doses):
    exposed, ill, outcome = (f"{stage}{strain}{doses}" for stage in "EIP")
    risk = RISKS[doses]
    infectious = " + ".join(f"I{strain}{other}" for other in range(len(RISKS)))
    severe = f"severe * {risk} * {outcome}"
    return [exposed, ill, outcome], {
        f"infection_{exposed}": ej.Infection(
            f"S{doses} -> {exposed}", infectious, f"beta_{strain}", susceptibility=risk
        ),
        f"onset_{exposed}": T(f"{exposed} -> {ill}", delay=ej.Gamma(2, 1.5)),
        f"end_{ill}": T(f"{ill} -> {outcome}", delay=ej.Gamma(2, 2.5)),
        f"recovery_{outcome}": T(f"{outcome} -> R{doses}", f"(1 - severe * {risk}) * {outcome}"),
        f"admission_{outcome}": T(f"{outcome} -> H", severe, when="total(H) < beds"),
        f"death_{outcome}": T(f"{outcome} -> Dead", severe, when="total(H) >= beds"),
    }


def _one_age_in_one_region(beds):
    compartments, transitions = ["H", "Dead"], {"discharge": T("H -> R0", "H / 10")}
    for doses in range(len(RISKS)):
        compartments += [f"S{doses}", f"R{doses}"]
        transitions[f"waning{doses}"] = T(f"R{doses} -> S{doses}", f"R{doses} / 300")
        for strain in "ab":
            stages, course = _course_of_illness(strain, doses)
            compartments += stages
            transitions |= course
    parameters = {"beta_a": 0.4, "beta_b": 0.55, "severe": 0.01, "beds": beds}
    return ej.Model(compartments, parameters, transitions)


def national(days=365, scale=1.0, **arguments):
    """60 million people, with two strains, two doses, gamma periods, waning and a cap on beds.

    `scale` multiplies the people, the first cases and the beds.
    """
    random, age = np.random.default_rng(1), np.arange(AGES)
    sizes = random.lognormal(0, 0.7, REGIONS)
    sizes *= 60e6 * scale / sizes.sum()
    contacts = 0.3 + 3 * np.exp(-np.abs(age[:, None] - age) / 1.5)
    contacts /= np.linalg.eigvalsh(contacts).max()
    ages = ej.Metapopulation(
        _one_age_in_one_region(20_000 * scale),
        AGES,
        contacts=contacts,
        parameters={"severe": 0.002 * 1.3**age},
        axis="age",
    )
    visits = ej.gravity_coupling(sizes, random.uniform(0, 500, (REGIONS, 2)), away=0.05)
    model = ej.Metapopulation(ages, REGIONS, visits=visits, axis="region")
    initial = {"S0": np.outer(sizes / AGES, np.ones(AGES)).round(), "Ia0": round(20 * scale)}
    interventions = [
        ej.At(30, move={"S0 -> S1": 0.005, "S1 -> S2": 0.005}, every=1),
        ej.At(120, set={"Ib0": "Ib0 + 5"}, patches={"region": [3]}),
    ]
    arguments = {"interventions": interventions, "record": ["H", "Dead"], **arguments}
    return Call(model, initial, range(days + 1), **arguments)
