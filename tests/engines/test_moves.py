"""Moves between compartments by share, and recorded movements between patches."""

import numpy as np
import pandas as pd
import pyarrow
import pytest
from scipy import stats

import epijump as ej
from epijump import Transition as T
from support.stats import assert_distribution, assert_mean, assert_variance

STILL = ej.Model(list("SIV"), {"p": 0.1}, {"idle": T("S -> I", 0)})
FARMS = ej.Metapopulation(STILL, ["a", "b", "c"])
WAITING = ej.Model(list("SIV"), {"stay": 4}, {"end": T("I -> V", delay=ej.Fixed("stay"))})
WHOLE = {"direct": {}, "next-reaction": {}, "local-direct": {}, "tau": {}, "dtmc": {"dt": 0.5}}
WHOLE["binomial"] = {"dt": 0.7}
MEAN = {"ode": {}, "sde": {"dt": 0.5}}
HERD = {"S": {"a": 12}, "I": {"a": 5}, "V": {"a": 3}}


def _last(model, initial, actions, replicates=4000, **arguments):
    run = ej.simulate(
        model, initial, [0, 2], interventions=actions, replicates=replicates, seed=1, **arguments
    )
    return {name: run[name][:, -1] for name in run.compartments}


def _moves(*rows, columns=("time", "origin", "destination", "count")):
    return ej.Movements(pd.DataFrame(rows, columns=columns))


@pytest.mark.parametrize("method", WHOLE)
def test_a_tenth_of_four_people_is_0_4_on_average(method):
    action = ej.At(1, move={"S -> V": 0.1})
    found = _last(STILL, {"S": 4}, [action], method=method, **WHOLE[method])
    assert_mean(found["V"], 0.4)
    assert_distribution(found["V"], stats.binom.pmf(range(5), 4, 0.1))
    assert (found["S"] + found["V"] == 4).all()


@pytest.mark.parametrize("method", MEAN)
def test_continuous_methods_move_the_mean(method):
    actions = [ej.At(1, move={"S -> V": 0.25}), _moves((1, "a", "b", 5))]
    found = _last(FARMS, HERD, actions, 1, method=method, **MEAN[method])
    np.testing.assert_allclose([found[name][0, 1] for name in "SIV"], [9 / 4, 5 / 4, 6 / 4])


def test_shares_of_one_source_compete_and_nobody_moves_twice():
    move = {"S -> I": 0.2, "S -> V": "3 * p", "S ->": 0.4, "I -> V": 1}
    found = _last(STILL, {"S": 9, "I": 2}, [ej.When("t >= 1", move=move)])
    for moved, share in ((found["I"], 0.2), (found["V"] - 2, 0.3), (found["S"], 0.1)):
        assert_distribution(moved, stats.binom.pmf(range(10), 9, share))
    assert_mean(found["I"] * (found["V"] - 2), 9 * 8 * 0.2 * 0.3)


def test_set_acts_first_but_shares_see_the_values_from_before():
    action = ej.At(1, {"S": "S + 5", "p": 0}, move={"S -> V": "10 * p * (S == 2)"})
    assert _last(STILL, {"S": 2}, [action], 1)["V"] == 7


def test_those_who_take_the_place_of_others_get_new_clocks():
    swap = ej.At(3, move={"I -> S": 1, "S -> I": 1})
    run = ej.simulate(WAITING, {"S": 5, "I": 5}, [0, 6.5, 7], interventions=[swap])
    assert run["V"][0].tolist() == [0, 0, 5]


def test_a_pairing_moves_its_agents():
    actions = [ej.At(0, move={"S -> R": 0.3})]
    assert_mean(_last(ej.Pairing(), {"S": 10}, actions, 500)["R"], 3)
    with pytest.raises(ValueError, match="out of one compartment only"):
        _last(ej.Pairing(), {"S": 10}, [ej.At(0, move={"S -> I": 0.3, "I -> R": 1})])


@pytest.mark.parametrize(
    ("move", "message"),
    [
        ({"S -> V": 10}, "from 0 to 1, not 10"),
        ({"S -> V": -0.1}, "from 0 to 1, not -0.1"),
        ({"S -> V": 0.6, "S ->": 0.6}, "add up to 1.2"),
        ({"S -> V": "20 * p"}, "share of S that is 2 at t = 1"),
        ({"S -> V": "0 / I"}, "share of S that is NaN"),
        ({"S -> V": "6 * p", "S ->": 0.6}, "add up to 1.2 at t = 1"),
        ({"S -> W": 0.1}, "unknown compartment 'W'"),
        ({"S -> V": "q"}, "'q'"),
        *(({arrow: 0.1}, "cannot be") for arrow in ("-> V", "S -> S", "S + I -> V", "S -> 2 V")),
    ],
)
def test_bad_moves_are_refused(move, message):
    with pytest.raises(ValueError, match=message):
        _last(STILL, {"S": 4}, [ej.At(1, move=move)], 1)


def test_the_master_equation_names_a_method_that_can_move():
    for action in (ej.At(1, move={"S -> V": 0.1}), _moves((1, "a", "b", 1))):
        with pytest.raises(ValueError, match=r"use simulate\(\)"):
            ej.master_equation(FARMS, HERD, [0, 2], interventions=[action])


@pytest.mark.parametrize("method", WHOLE)
@pytest.mark.parametrize("count", [1, 7, 16])
def test_those_moved_are_a_random_sample(method, count):
    found = _last(FARMS, HERD, [_moves((1, "a", "b", count))], method=method, **WHOLE[method])
    assert (sum(found.values()) == [20 - count, count, 0]).all()
    for name, marked in HERD.items():
        law = stats.hypergeom.pmf(range(21), 20, marked["a"], count)
        assert_distribution(found[name][:, 1], law)


@pytest.mark.parametrize("size", [10**3, 10**14])
def test_a_sample_of_any_size(size):
    herd = {"S": {"a": 7 * size}, "I": {"a": 3 * size}}
    moved = _last(FARMS, herd, [_moves((1, "a", "b", 4 * size))])["I"][:, 1] - 12 * size // 10
    assert_mean(moved, 0)
    assert_variance(moved, 4 * size * 0.3 * 0.7 * 6 * size / (10 * size - 1))


def test_rows_may_give_a_share_or_name_a_compartment():
    table = {
        "time": [1, 1],
        "origin": ["a", "a"],
        "destination": ["b", "c"],
        "count": [4, None],
        "share": [None, 0.25],
        "compartment": ["I", None],
    }
    found = _last(FARMS, HERD, [ej.Movements(table)])
    assert (found["I"][:, 1] == 4).all()
    assert_distribution(found["S"][:, 2], stats.binom.pmf(range(13), 12, 0.25))
    assert_mean(found["I"][:, 2], 0.25)


def test_rows_act_by_time_and_then_in_their_order_and_only_once(tmp_path):
    table = _moves((3, "c", "a", 1), (1, "a", "b", 5), (1, "b", "c", 4), (2, "c", "c", 4))
    run = ej.simulate(FARMS, {"S": {"a": 5}}, [0, 1], interventions=table)
    run.save(tmp_path / "run.h5")
    run = ej.load(tmp_path / "run.h5").resume([2]).resume([3]).resume([4])
    assert run["S"][0].tolist() == [[5, 0, 0], [0, 1, 4], [0, 1, 4], [1, 1, 3], [1, 1, 3]]
    assert run.interventions == (table,)
    assert run.intervention_times.empty


@pytest.mark.parametrize("method", ["next-reaction", "local-next-reaction"])
def test_those_moved_take_their_clocks_along(method):
    towns = ej.Metapopulation(WAITING, 3, parameters={"stay": [4, 4, 6]})
    actions = [ej.At(1, {"I": "I + 2"}, patches=[1]), _moves((1, 0, 1, 3), (2, 0, 2, 1))]
    run = ej.simulate(towns, {"I": {0: 5}}, [0, 4, 5, 6], interventions=actions, method=method)
    assert run["V"][0, 1:].tolist() == [[1, 3, 0], [1, 5, 0], [1, 5, 1]]


@pytest.mark.parametrize("count", [1, 3000])
def test_clocks_follow_the_delay_that_holds_where_and_when_the_instant_ends(count):
    towns = ej.Metapopulation(WAITING, 3, parameters={"stay": [4, 1, 1]})
    through = _moves((2, 0, 1, count), (2, 1, 2, count))
    actions = [ej.At(2, {"stay": 5}, patches=[2]), through]
    run = ej.simulate(towns, {"I": {0: count}}, [0, 4.5, 5], interventions=actions)
    assert run["V"][0, 1:].tolist() == [[0, 0, 0], [0, 0, count]]


def test_movements_are_seen_by_whens_and_by_the_extinction_log():
    actions = [_moves((1, "a", "b", 5)), ej.When("I > 0", {"V": "V + 1"}, at_start=False)]
    run = ej.simulate(FARMS, {"I": {"a": 5}}, [0, 2], interventions=actions, extinction=["I"])
    assert run["V"][0, -1].tolist() == [0, 1, 0]
    assert run.extinction.spells.query("infected and start == 1")["patch"].tolist() == ["b"]


def test_many_patches_restart_locally():
    run = ej.simulate(
        ej.Metapopulation(STILL, 64), {"S": 1}, [0, 2], interventions=_moves((1, 0, 1, 1))
    )
    assert run.method == "local-direct"


@pytest.mark.parametrize("kind", [list, pd.to_datetime, lambda days: np.array(days, "M8[D]")])
def test_rows_may_have_dates(kind, tmp_path):
    days = kind(["2027-01-06", "2027-01-05", "2027-01-06"])
    table = ej.Movements(
        {"time": days, "origin": ["a"] * 3, "destination": ["b"] * 3, "count": [1, 2, 4]}
    )
    ej.simulate(FARMS, HERD, ["2027-01-04", "2027-01-05"], interventions=table).save(
        tmp_path / "run.h5"
    )
    run = ej.load(tmp_path / "run.h5").resume(["2027-01-06"])
    assert sum(run[name][0, :, 1] for name in "SIV").tolist() == [0, 2, 7]
    with pytest.raises(TypeError, match="times are plain numbers"):
        _last(FARMS, HERD, [table])


def test_an_empty_table_does_nothing():
    assert _last(FARMS, HERD, [_moves()], 1)["S"].tolist() == [[12, 0, 0]]


@pytest.mark.parametrize("method", ["direct", "ode"])
def test_moving_more_than_there_are_names_the_row(method):
    table = _moves((1.5, "b", "c", 9), (1, "a", "b", 8))
    message = "row 0 of Movements moves 9, but there are only 8 at t = 1.5 in patch 'b'"
    with pytest.raises(ej.SimulationError, match=message):
        _last(FARMS, HERD, [table], 1, method=method)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"count": [1, -2]}, "row 1 .* count is -2"),
        ({"count": [1, 2.5]}, "row 1 .* must be whole"),
        ({"count": [1, None]}, "row 1 .* either a count or a share"),
        ({"share": [None, 0.5]}, "row 1 .* either a count or a share"),
        ({"count": None, "share": [0.5, 50]}, "row 1 .* share is 50"),
        ({"count": None}, "no column 'count' or 'share'"),
        ({"origin": None}, "no column 'origin'"),
        ({"origin": "a"}, "'a' as its column"),
        ({"origin": ["a"]}, "2 times but 1 of 'origin'"),
        ({"origin": ["a", None]}, "row 1 .* origin is missing"),
        ({"destination": ["b", "d"]}, "row 1 .* unknown patch 'd'"),
        ({"compartment": ["S", "s"]}, "row 1 .* did you mean 'S'"),
        ({"time": [1, np.nan]}, "row 1 .* time is missing"),
        ({"time": [1, -1]}, "row 1 .* before the start"),
    ],
)
def test_bad_tables_are_refused(changes, message):
    table = {"time": [1, 2], "origin": ["a", "a"], "destination": ["b", "c"], "count": [1, 2]}
    table = {name: column for name, column in (table | changes).items() if column is not None}
    with pytest.raises(ValueError, match=message):
        _last(FARMS, HERD, [ej.Movements(table)], 1)


def test_movements_need_patches_and_a_table():
    with pytest.raises(ValueError, match="the model has none"):
        _last(STILL, {}, [_moves((1, 0, 1, 1))])
    with pytest.raises(TypeError, match="read_csv"):
        ej.Movements("moves.csv")


def test_tables_of_movements_may_be_spelt_and_indexed_otherwise():
    farms = ej.Metapopulation(STILL, ["Hill Farm", "007", "c"])
    table = pd.DataFrame(
        {
            "Date": pd.to_datetime(["2027-01-05", "2027-01-06"]),
            "Origin": ["HILL  FARM ", "7"],
            "destination": ["7.0", "C"],
            "compartment": ["S", " "],
            "count": [10, 4],
        }
    )
    for given in (
        table,
        table.convert_dtypes(dtype_backend="pyarrow"),
        table.assign(Date=[20270105, 20270106]).convert_dtypes(),
        table.groupby(["Date", "Origin", "destination", "compartment"])["count"].sum(),
        pyarrow.Table.from_pandas(table),
    ):
        moves = ej.Movements(given)
        run = ej.simulate(farms, {"S": 10}, ["2027-01-04", "2027-01-07"], interventions=moves)
        assert run["S"][0, -1].tolist() == [0, 16, 14]
