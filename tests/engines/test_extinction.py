import numpy as np
import pytest

import epijump as ej
from epijump import Transition as T
from support import zoo
from support.stats import Z, assert_mean

IMPORTS = ej.Model(["I"], {"k": 0.5}, {"import": T("-> I", "k"), "recovery": T("I ->", "I")})
_SEIR = ej.models.seir()
_RETURNS = {"clearance": T("E -> S", "E"), "waning": T("R -> S", "R"), "import": T("S -> E", 1)}
CLEARANCE = ej.Model(_SEIR.compartments, _SEIR.parameters, {**_SEIR.transitions, **_RETURNS})


def test_the_times_are_those_of_the_event_log():
    result = zoo.run("towns", range(60), events=True, record=["S"], parameters={"K0": 0.4})
    effects = {"infection": 1, "recovery": -1, "death_E": -1, "death_I": -1}
    expected = []
    for (replicate, patch), events in result.events.groupby(["replicate", "patch"], observed=True):
        cases = np.cumsum(
            [[10, 0, 0][patch], *(effects.get(name, 0) for name in events["transition"])]
        )
        flips = np.flatnonzero(np.diff(cases == 0))
        kinds = np.where(cases[flips] > 0, "extinction", "recolonisation")
        expected += [
            (replicate, patch, *pair)
            for pair in zip(events["time"].iloc[flips], kinds, strict=True)
        ]
    assert len(expected) > 20
    assert list(result.extinction.times.itertuples(index=False)) == expected


def test_watching_changes_nothing_and_survives_resumption():
    whole = zoo.run("towns", range(41))
    zoo.assert_identical(whole, zoo.run("towns", range(41), extinction=False))
    start = zoo.run("towns", range(3))
    assert start.resume(range(2, 41)).extinction.spells.equals(whole.extinction.spells)
    tail = start.resume(range(2, 41), append=False)
    spent = 2 * start.extinction.fadeout_share + 38 * tail.extinction.fadeout_share
    np.testing.assert_allclose(spent, 40 * whole.extinction.fadeout_share)


def test_fadeout_shares_and_spells():
    extinction = ej.simulate(
        IMPORTS, {}, [0, 3000], replicates=40, seed=1, extinction=["I"]
    ).extinction
    assert_mean(extinction.fadeout_share, np.exp(-0.5))
    spells = extinction.spells
    assert spells["censored"].sum() == 40
    assert_mean(spells.query("not infected and not censored")["length"], 2)
    assert_mean(spells.query("infected and not censored")["length"], 2 * np.expm1(0.5))


@pytest.mark.parametrize(("patch", "cases"), [(None, 5), (1, 2)])
def test_persistence_censors_survivors(patch, cases):
    model = ej.Metapopulation(IMPORTS, 3, parameters={"k": 0})
    result = ej.simulate(model, {"I": [3, 2, 0]}, [10, 12], replicates=4000, seed=1, extinction="I")
    curve = result.extinction.persistence(patch)
    for row in curve.iloc[[500, 1200, -1]].itertuples():
        assert abs(row.survival - (1 - (1 - np.exp(-row.time)) ** cases)) < Z * row.standard_error
    with pytest.raises(ValueError, match="no replicate starts with infection"):
        result.extinction.persistence(2)
    assert curve["at_risk"].iloc[-1] == 4000 - curve["extinctions"].sum() > 0


def test_a_case_on_the_move_is_no_global_extinction():
    model = ej.Metapopulation(ej.Model(["I"]), 2, moves={"I": [[0, 1], [1, 0]]})
    result = ej.simulate(model, {"I": [1, 0]}, [0, 20], seed=1, extinction="I")
    assert len(result.extinction.times) > 10
    assert (result.extinction.persistence()["survival"] == 1).all()


@pytest.mark.parametrize(
    ("model", "infected"),
    [(ej.models.sirs(), "I"), (ej.models.seis(), "EI"), (ej.models.siqs(), "I"), (CLEARANCE, "EI")],
)
def test_the_infected_compartments_are_inferred(model, infected):
    assert ej.simulate(model, {}, [0], extinction=True)._run.plan.infected == tuple(infected)


def test_it_must_be_asked_for():
    with pytest.raises(ValueError, match="extinction=True"):
        _ = zoo.run("sir").extinction
