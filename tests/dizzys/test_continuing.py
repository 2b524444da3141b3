import math
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epijump import dizzys as dz
from epijump.dizzys import globSEIRSimulNewInfec as again

TOWNS = {
    "nbVilles": 3,
    "S": [3000, 2000, 500],
    "E": 5,
    "I": [20, 10, 0],
    "N": 5000,
    "mu": 0.005,
    "nbCONTACT1": 0.5,
    "periDISE": 23,
    "phiPHASE": [0, 1, 2],
    "seed": 7,
}
STATE = ["S", "E", "P", "R"]


def towns(duration=20, **changes):
    return dz.globSEIRNewInfec(duration=duration, **{**TOWNS, **changes})


def onward(run, duration=10, **changes):
    return again(run, continue_=True, duration=duration, **changes)


def rows(run):
    """[city, time, column]."""
    return np.stack(run.pop)


def reloaded(run, folder):
    run.save(folder / "run.h5")
    return dz.load(folder / "run.h5")


@pytest.mark.parametrize("method", ["direct", "adaptivetau"])
@pytest.mark.parametrize(
    "changes", [{}, {"nbVilles": 1}, {"unitTIME": 0.1}, {"sigma": math.inf, "E": 0}]
)
def test_continuing_equals_one_longer_run_b5_b6(method, changes, tmp_path):
    run = reloaded(towns(20, method=method, **changes), tmp_path)
    run = pickle.loads(pickle.dumps(onward(run, 7, method=method)))
    run = again(run, **{"continue": True}, duration=13, method=method)
    longer = towns(40, method=method, **changes)
    np.testing.assert_array_equal(rows(run), rows(longer))
    np.testing.assert_array_equal(run.result["I"], longer.result["I"])
    assert dz.persNewInfec(run).persistence.equals(dz.persNewInfec(longer).persistence)


def test_deterministic_continuation_keeps_the_clock_and_each_phase_b5_b11():
    run = onward(towns(20, type="det"), 20)
    np.testing.assert_allclose(rows(run), rows(towns(40, type="det")), rtol=1e-6)


def test_a_restarted_continuation_keeps_the_clock_b5():
    run = onward(towns(20, type="det", probVISITER=0), 20, nbVilles=2)
    np.testing.assert_allclose(rows(run), rows(towns(40, type="det", probVISITER=0))[:2], rtol=1e-6)


def test_a_continuation_never_replays_earlier_numbers_b6():
    first = towns(nbCONTACT1=0)
    state = {name: TOWNS[name] for name in "SEIN"}
    later = onward(first, 20, append=False, **state)
    np.testing.assert_array_equal(rows(later)[:, 0, 1:], rows(first)[:, 0, 1:])
    assert (rows(later)[:, 1:, 1:] != rows(first)[:, 1:, 1:]).mean() > 0.5
    np.testing.assert_array_equal(rows(onward(first, 20, append=False, **state)), rows(later))


def test_another_seed_gives_another_future_b6():
    first = towns()
    futures = [rows(onward(first, seed=seed)) for seed in (7, 8, 8, None)]
    assert len({each.tobytes() for each in futures}) == 3
    np.testing.assert_array_equal(futures[1][:, :21], rows(first))


def test_the_latest_segment_is_inherited_b7():
    run = onward(onward(towns(type="det"), gamma=[0.3, 0.4]), type="stoch")
    assert list(run.gamma) == [0.2] * 3 + [0.3, 0.4, 0.3] * 2
    assert list(run.result.parameters["gamma"]) == [0.3, 0.4, 0.3]
    assert list(run.duration) == [20, 10, 10]
    assert list(again(run, continue_=True).duration) == [20, 10, 10, 40]


def test_changed_parameters_act_from_the_junction():
    table = onward(towns(type="det"), nbCONTACT0=0, sigma=0, mu=0, gamma=[1, 0.5]).pop[1]
    np.testing.assert_allclose(table.P[20:], table.P[20] * np.exp(-0.5 * np.arange(11)), rtol=1e-6)


def test_switching_engines_keeps_each_citys_history_b11():
    smooth = towns(type="det")
    rough = onward(smooth, type="stoch")
    np.testing.assert_array_equal(rows(rough)[:, :21], rows(smooth))
    assert not (rows(rough)[:, 21:] % 1).any()
    assert list(rough.N) == [5000] * 3
    assert abs(rough.I - rows(smooth)[:, -1, 3]).max() < 1
    back = onward(rough, type="det")
    np.testing.assert_array_equal(rows(back)[:, :31], rows(rough))
    np.testing.assert_array_equal(back.result.times, np.arange(41))


def test_a_cut_leaves_true_lengths_and_one_junction_row_b15():
    run = onward(onward(towns(), gamma=0.3), 5, t0=12.5, gamma=0.2)
    assert list(run.duration) == [12, 5]
    np.testing.assert_array_equal(rows(run), rows(towns(17)))
    assert list(onward(run, 3, t0=0).duration) == [3]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"continue_": True, "t0": 21}, "t0=21 is outside the run, which went from day 0 to 20"),
        ({"continue_": True, "t0": -1}, "t0=-1 is outside"),
        ({"t0": 5}, "needs continue_=True"),
        ({"continue_": True, "object": None}, "needs a run to continue"),
        ({"object": [1]}, "object must be a run"),
        ({"statSTATE": True}, "give N"),
        ({"S": 10}, "it has S, N"),
        ({"apend": False}, "did you mean 'append'"),
    ],
)
def test_bad_input_b15(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        again(**{"object": towns(), **changes})


def test_without_append_only_the_new_rows_return():
    piece = onward(towns(), append=False)
    expected = rows(towns(35))[:, 20:]
    expected[:, 0, -1] = 0
    assert list(piece.duration) == [10]
    np.testing.assert_array_equal(rows(onward(piece, 5)), expected)
    np.testing.assert_array_equal(rows(onward(piece, 15, t0=20)), expected)
    np.testing.assert_array_equal(rows(onward(piece, 12, t0=23)), expected)


def test_redoing():
    run = towns()
    np.testing.assert_array_equal(rows(again(run)), rows(run))
    np.testing.assert_array_equal(rows(again(onward(run))), rows(towns(30)))
    np.testing.assert_array_equal(rows(again(run, gamma=0.4)), rows(towns(gamma=0.4)))
    assert list(again(run, N=2e4).N) == [2e4] * 3


def test_cities_are_cloned_or_dropped():
    run = towns()
    more = onward(run, nbVilles=5)
    np.testing.assert_array_equal(rows(more)[:, :21], rows(run)[[0, 1, 2, 0, 1]])
    assert not more.pop[0].equals(more.pop[3])
    assert list(more.phiPHASE) == [0, 1, 2, 0, 1] * 2
    cloned = onward(onward(run, nbVilles=2), t0=10, nbVilles=3)
    assert list(cloned.S) == list(rows(run)[[0, 1, 0], 10, 1])


def test_without_latency_the_exposed_become_infectious_at_once_b20():
    run = towns(mu=0)
    table = onward(onward(run, sigma=math.inf), sigma=0.1).pop[0]
    assert table.E[20] > 0
    assert not table.E[21:31].any()
    assert table.E[31:].any()
    np.testing.assert_array_equal(table.I[1:], np.diff(table.P + table.R))


def test_a_new_state_shows_at_the_junction():
    run = onward(towns(), S=10, E=0, I=3, N=20)
    assert list(run.pop[1].loc[20, STATE]) == [10, 0, 3, 7]


CHANGES = st.fixed_dictionaries(
    {},
    optional={
        "type": st.sampled_from(["det", "stoch"]),
        "method": st.sampled_from(["direct", "adaptivetau"]),
        "nbVilles": st.integers(1, 4),
        "sigma": st.sampled_from([0.2, math.inf, [math.inf, 0.3]]),
        "probVISITER": st.sampled_from([0, 0.1, [0.1, 0.2]]),
        "gamma": st.sampled_from([2, [0.1, 0.3]]),
        "unitTIME": st.sampled_from([0.7, 2]),
        "seed": st.integers(1, 2),
        "append": st.booleans(),
        "t0": st.sampled_from([0, 0.3, 0.6, 1]),
    },
)


@settings(max_examples=15)
@given(st.lists(CHANGES, min_size=3, max_size=5))
def test_any_chain_survives_saving_and_accounts_for_every_case(tmp_path_factory, chain):
    run = towns(mu=0)
    for step, changes in enumerate(chain):
        if "t0" in changes:
            changes = {**changes, "t0": run.pop[0].time.quantile(changes["t0"])}
        twin = reloaded(run, tmp_path_factory.mktemp("chain")) if step == 2 else run
        run = onward(run, **changes)
        np.testing.assert_array_equal(rows(onward(twin, **changes)), rows(run))
        for table in run.pop:
            assert (np.diff(table.time) > 0).all()
            assert run.duration.sum() == pytest.approx(np.ptp(table.time))
            np.testing.assert_allclose(table.N, 5000)
            # Leaving the ODE rounds the state.
            np.testing.assert_allclose(table.I[1:], np.diff(table.P + table.R), atol=1)


def test_the_first_file_format_stays_readable():
    path = Path(__file__).with_name("version_1.h5")
    run = dz.load(path)
    with h5py.File(path) as file:
        for name in [*STATE, "I"]:
            np.testing.assert_array_equal([each[name] for each in run.pop], file["pop"][name][()].T)
    assert list(run.duration) == [5, 5]
    assert list(run.sigma) == [0.125, 0.125, math.inf, math.inf]
    assert len(run.persistence) == 2
    np.testing.assert_array_equal(rows(onward(run))[:, :11], rows(run))
    np.testing.assert_array_equal(rows(onward(run, t0=7))[:, :8], rows(run)[:, :8])


def test_other_files_are_refused(tmp_path):
    path, run = tmp_path / "run.h5", towns()
    run.result.save(path)
    with pytest.raises(ValueError, match="opens with epijump.load"):
        dz.load(path)
    run.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(ValueError, match="version 2.*upgrade"):
        dz.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ValueError, match="damaged"):
        dz.load(path)
