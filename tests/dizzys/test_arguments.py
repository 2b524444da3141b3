import inspect
import math

import numpy as np
import pytest

import epijump as ej
from epijump import dizzys as dz

SMALL = {"S": 900, "E": 0, "I": 20, "N": 1000, "duration": 10}


def run(**changes):
    return dz.globSEIRNewInfec(**{**SMALL, **changes})


@pytest.mark.parametrize(
    ("function", "names"),
    [
        (
            ej.globSEIRNewInfec,
            "typeSIMU duration method unitTIME mu nbCONTACT0 nbCONTACT1 probINFECTER probVISITER "
            "sigma gamma periDISE phiPHASE nbVilles seed typeRNG S E I R N",
        ),
        (
            ej.globSEIRSimulNewInfec,
            "object typeSIMU continue_ duration method unitTIME mu nbCONTACT0 nbCONTACT1 "
            "probINFECTER probVISITER sigma gamma periDISE phiPHASE nbVilles seed typeRNG append "
            "t0 S E I R N",
        ),
    ],
)
def test_positional_order_is_that_of_r(function, names):
    parameters = inspect.signature(function).parameters.values()
    assert [each.name for each in parameters if each.kind != each.KEYWORD_ONLY] == names.split()


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (dz.globSEIRNewInfec, ("stochastic", 1, 1e5, 100, 0, 0.01, 0.01)),
        (dz.detSEIRNewInfec, ("deterministic", 1, 1e7, 300, 0.1, 0.01, 0.01)),
        (dz.stoSEIRNewInfec, ("stochastic", 2, 1e5, 300, 0.1, 0.1, 0.01)),
        (dz.globSEIRSimulNewInfec, ("stochastic", 1, 1e7, 200, 0.1, 0.01, 0.1)),
    ],
)
def test_each_function_has_its_own_defaults(function, expected):
    made = function(duration=2)
    slots = (made.N, made.nbCONTACT0, made.nbCONTACT1, made.probINFECTER, made.probVISITER)
    assert (made.typeSIMU, made.nbVilles, *(each[0] for each in slots)) == expected


def test_options_match_by_prefix_in_any_case():
    made = run(type="Stoch", method="A", typeRNG="f", formula="Keel")
    assert (made.typeSIMU, made.method, made.typeRNG) == ("stochastic", "adaptivetau", "fast")
    assert (made.formula, made.result.method) == ("keeling-rohani", "tau")


def test_tau_leaping_has_the_grid_columns_and_seeding_of_direct_b2():
    arguments = {"N": 1e6, "duration": 20, "unitTIME": 4, "seed": 1, "statSTATE": True}
    direct = dz.stoSEIRNewInfec(**arguments).pop
    leaps = dz.stoSEIRNewInfec(**arguments, method="adaptivetau").pop
    assert list(leaps[0]) == list(direct[0]) == ["time", "S", "E", "P", "R", "N", "I"]
    assert leaps[0].time.equals(direct[0].time)
    assert leaps[1].iloc[0].equals(direct[1].iloc[0])
    assert dz.sses_adaptivetau(**arguments)[1].equals(leaps[1])
    assert not dz.sses_adaptivetau(**{**arguments, "seed": 2})[1].equals(leaps[1])


@pytest.mark.parametrize("kind", ["stochastic", "deterministic"])
def test_the_start_from_n_uses_the_runs_parameters_b4(kind):
    shared = {"nbCONTACT0": 100, "nbCONTACT1": 0.03, "sigma": 0.2, "gamma": 0.25, "periDISE": 200}
    own = {"N": [1e6, 2e7, 3e6], "probINFECTER": [0.03, 0.02, 0.03], "phiPHASE": [1, 0, 1]}
    made = dz.globSEIRNewInfec(kind, 1, nbVilles=3, **shared, **own)
    for city, table in enumerate(made.pop):
        expected = dz.equiNewInfec(**shared, **{name: each[city] for name, each in own.items()})
        assert list(table.loc[0, ["S", "E", "P", "N"]]) == list(
            expected[["S", "E", "P", "N"]].round()
        )


def test_seeds_are_fresh_and_reproducible_b6():
    first, second = run(), run()
    assert first.seed != second.seed
    assert run(seed=first.seed, typeRNG="fast").pop[0].equals(first.pop[0])
    assert not run(seed=0).pop[0].equals(run(seed=1).pop[0])


def test_a_single_phase_serves_every_city_b8():
    arguments = {"nbVilles": 3, "nbCONTACT1": 0.9, "seed": 1}
    assert run(phiPHASE=3, **arguments).pop[2].equals(run(phiPHASE=[3] * 3, **arguments).pop[2])
    assert (
        not run(phiPHASE=3, **arguments).pop[2].equals(run(phiPHASE=[3, 0, 0], **arguments).pop[2])
    )


def test_any_type_of_number_serves_b9():
    made = run(nbVilles=np.int32(2), seed=1.7e9 + 0.5)
    assert made.pop[1].equals(run(nbVilles=2.0, seed=np.int64(1_700_000_000)).pop[1])


def test_recycling_cycles_b10():
    made = run(nbVilles=4, N=[1000, 2000, 3000], gamma=(0.1, 0.2), mu=np.arange(6) / 1e3)
    assert list(made.N) == [1000, 2000, 3000, 1000]
    assert list(made.gamma) == [0.1, 0.2, 0.1, 0.2]
    assert list(made.mu) == [0, 0.001, 0.002, 0.003]


@pytest.mark.parametrize("engine", [{"type": "det"}, {}, {"method": "adaptivetau"}])
@pytest.mark.parametrize(
    ("duration", "unit", "times"),
    [
        (2, 0.5, [0, 0.5, 1, 1.5, 2]),
        (0.3, 0.1, [0, 0.1, 0.2, 0.3]),
        (7, 3, [0, 3, 6, 7]),
        (1, 5, [0, 1]),
    ],
)
def test_rows_are_multiples_of_the_unit_with_the_end_b12(engine, duration, unit, times):
    assert list(run(duration=duration, unitTIME=unit, **engine).pop[0].time) == times


def test_rows_hold_the_state_at_their_time_however_sparse_the_events_b13():
    made = run(S=0, I=5, N=100, mu=0, gamma=0.02, duration=1000, seed=1)
    model = made.result.model
    events = ej.simulate(model, {"I": 5, "R": 95}, [0, 1000], seed=1, events=True).events
    assert len(events) == 5
    assert list(made.pop[0].P) == list(5 - np.searchsorted(events.time, np.arange(1001)))


def test_no_argument_is_dropped_b14():
    assert dz.globSEIRSimulNewInfec(**SMALL, periDISE=10).result.parameters["T"] == 10
    later = dz.globSEIRSimulNewInfec(run(), continue_=True, method="adaptivetau")
    assert later.result.method == "tau"
    with pytest.warns(UserWarning, match="typeSIMU='det' has no effect"):
        assert dz.stoSEIRNewInfec(**SMALL, type="det").typeSIMU == "stochastic"


def test_stat_state_shares_out_the_total_by_the_seed_b14():
    made = run(nbVilles=4, statSTATE=True, seed=1)
    assert (made.S.sum(), made.I.sum(), made.N.sum()) == (900, 20, 1000)
    assert len(set(made.N)) > 1
    assert list(run(nbVilles=4, statSTATE=True, seed=1).N) == list(made.N)
    assert list(run(nbVilles=4, statSTATE=True, seed=2).N) != list(made.N)
    assert dz.stoSEIRNewInfec(duration=1, statSTATE=True).N.sum() == 1e5


@pytest.mark.parametrize("missing", "SEIRN")
def test_any_four_counts_give_the_fifth(missing):
    state = {"S": 70, "E": 4, "I": 6, "R": 20, "N": 100}
    made = run(**{**state, missing: None})
    assert {name: getattr(made, name)[0] for name in state} == state


def test_a_wrong_total_is_replaced_with_a_warning_at_the_callers_line():
    with pytest.warns(UserWarning, match="is 925 in city 1") as caught:
        assert run(R=5).N == 925
    assert caught[0].filename == __file__


def test_fractions_are_rounded_and_n_is_the_sum_b20():
    with pytest.warns(UserWarning, match="900.6 is rounded"):
        table = run(S=900.6, E=1.6, I=20.6).pop[0]
    assert table.N[0] == 1000
    assert table.N.equals(table.S + table.E + table.P + table.R)
    assert run(S=900.6, type="det").S == 900.6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nbVilles": 12, "probVISITER": 0.1}, "probVISITER=0.1 .* at most 1/11"),
        ({"nbCONTACT1": 1.5}, "nbCONTACT1 must be from -1 to 1, but it is 1.5"),
        ({"nbVilles": 2, "S": 0, "I": 0, "N": [10, 0]}, "city 2 is empty"),
        ({"N": 910}, "R would be -10 in city 1"),
        ({"sigma": math.inf, "E": 3}, "E is 3 in city 1"),
        ({"S": -1}, "S must not be negative"),
        ({"S": None}, "N alone, or at least four .* has E, I, N"),
        ({"S": None, "E": None, "I": None, "nbCONTACT0": 10}, "R0 is 0.4997"),
        ({"S": None, "E": None, "I": None, "sigma": 0}, "no endemic equilibrium"),
        ({"probINFECTER": 2}, "probINFECTER must be from 0 to 1"),
        ({"probINFECTER": 1, "formula": "k"}, "must be below 1"),
        ({"gamma": math.nan}, "gamma must be finite"),
        ({"sigma": -math.inf}, "sigma must be finite"),
        ({"sigma": "fast"}, "sigma must be numbers"),
        ({"mu": []}, "mu must be one value or a flat list"),
        ({"duration": 0}, "duration must be above 0"),
        ({"unitTIME": 1e-15}, "Raise unitTIME"),
        ({"nbVilles": 1.5}, "nbVilles must be a whole number"),
        ({"nbVilles": 2, "statSTATE": True, "N": [1e3, 2e3]}, "one value of N"),
        ({"type": "ic"}, "unknown typeSIMU 'ic'"),
        ({"type": ""}, "unknown typeSIMU ''"),
        ({"type": "det", "typeSIMU": "det"}, "only one"),
        ({"nbvilles": 2}, "did you mean 'nbVilles'"),
        ({"phi": 2}, "did you mean 'phiPHASE'"),
        ({"continue": True}, "unknown argument 'continue'"),
    ],
)
def test_bad_input_b14_b20(changes, message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        run(**changes)


def test_slots_cannot_be_set_or_misspelt():
    made = run()
    with pytest.raises(AttributeError, match="read-only"):
        made.gamma = 1
    with pytest.raises(AttributeError, match="did you mean 'localExtPOP'"):
        _ = made.localExtPop
