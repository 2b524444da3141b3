"""A reproduction number for each patch, or group of patches, that infects no other."""

import numpy as np
import pytest

import epijump as ej

BETAS, START = np.array([0.2, 0.6, 0.4]), {"S": 9000, "I": 1000}
SIR, NAMES = ej.models.sir(gamma=0.2), ["A", "B", "C"]
CONTACTS = np.array([[2, 1], [0.5, 1]])


def run(model, **parameters):
    return ej.simulate(model, START, [0, 5, 20], parameters=parameters, replicates=2, seed=1)


def test_uncoupled_patches_have_their_own_numbers():
    towns = run(ej.Metapopulation(ej.models.seir(gamma=0.2), NAMES), beta=BETAS)
    own = towns.reproduction_number(by_patch=True)
    assert own == pytest.approx(BETAS / 0.2 * towns["S"] / 10_000)
    assert towns.reproduction_number() == pytest.approx(own.max(axis=2))


def test_endless_cases_in_one_patch_leave_the_others_alone():
    towns = run(ej.Metapopulation(SIR, NAMES), beta=BETAS, gamma=[0.2, 0, 0.1])
    assert towns.reproduction_number(by_patch=True)[0, 0] == pytest.approx([0.9, np.inf, 3.6])


@pytest.mark.parametrize("ages_inside", [True, False])
def test_ages_that_mix_give_a_number_for_each_region(ages_inside):
    ages = {"patches": ["young", "old"], "contacts": CONTACTS, "axis": "age"}
    regions = {"patches": NAMES, "axis": "region"}
    inner, outer = (ages, regions) if ages_inside else (regions, ages)
    country = ej.Metapopulation(ej.Metapopulation(SIR, **inner), **outer)
    found = run(country, beta=dict(zip(NAMES, BETAS, strict=True)))
    shares = (found["S"] if ages_inside else found["S"].swapaxes(2, 3)) / 10_000
    radii = np.linalg.eigvals(shares[..., None] * CONTACTS).real.max(axis=-1)
    assert found.reproduction_number(by_patch=True) == pytest.approx(radii * BETAS / 0.2)


def test_coupled_patches_are_refused():
    mixed = ej.uniform_coupling(0.1)
    spread = {**SIR.transitions, "infection": ej.Transition("S -> I", "beta * S * total(I) / N")}
    for cause, model in {
        "contacts or visits": ej.Metapopulation(SIR, NAMES, visits=mixed),
        "by contacts": ej.Metapopulation(SIR, NAMES, contacts=mixed),
        "moves of I": ej.Metapopulation(SIR, NAMES, moves={"I": mixed}),
        "total": ej.Metapopulation(ej.Model(SIR.compartments, SIR.parameters, spread), NAMES),
        "needs a Metapopulation": SIR,
    }.items():
        with pytest.raises(ValueError, match=cause):
            run(model).reproduction_number(by_patch=True)
