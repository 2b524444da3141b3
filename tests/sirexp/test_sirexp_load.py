"""Opening sirexp files: the original program's, and ours."""

import pickle

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pytest

import epijump as ej
from epijump._cli.main import main
from epijump._sirexp import reader
from epijump._sirexp.model import sirexp_model
from support.shared import shared_data


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.h5"


def add(path, flags=""):
    start = "sirexp -s 2000 -i 20 -r 1800 --endtime 0.5 --save 1"
    assert main([*start.split(), "--datafile", str(path), *flags.split()]) == 0
    return ej.load(path)


def test_the_original_file():
    path = shared_data("sirexp/original.h5")
    run = ej.load(path)
    assert (run.replicates, run.seed, run.times[0], run.times[-1]) == (2, 1, 0, 0.5)
    assert run.parameters["birth"] == pytest.approx(2000 / 70)
    with h5py.File(path) as file:
        stored = [dataset[()] for dataset in file["trajectory"].values()]
    for replicate, rows in enumerate(stored):
        table = run.rows(replicate)
        assert table.iloc[0].tolist() == [0, 180, 20, 1800]
        assert list(table[["S", "I", "R", "time"]][1:].itertuples(index=False)) == rows.tolist()
        # The last row lies beyond the end time.
        assert [run[name][replicate, -1] for name in "SIR"] == list(rows[-2])[:3]
        assert run.n_events[replicate] == len(rows) - 1


@pytest.mark.parametrize("rows_at_once", [50, 10_000])
def test_a_file_reads_as_the_same_run_made_in_python(path, rows_at_once, monkeypatch):
    monkeypatch.setattr(reader, "_ROWS_AT_ONCE", rows_at_once)
    loaded = add(path, "--runcnt 11 --seed 5").at(np.linspace(0, 0.5, 21))
    direct = ej.simulate(
        sirexp_model(loaded.parameters, exact_infection=False),
        {"S": 180, "I": 20, "R": 1800},
        loaded.times,
        replicates=11,
        seed=5,
        events=True,
    )
    assert loaded.to_pandas().equals(direct.to_pandas())
    assert loaded.events.equals(direct.events)
    assert loaded.select(slice(3, 5)).to_pandas().equals(direct.select(slice(3, 5)).to_pandas())
    np.testing.assert_array_equal(loaded.n_events, direct.n_events)
    assert len(loaded.rows(10)) == direct.n_events[10] + 1
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(loaded))["I"], direct["I"])


def test_groups_keep_their_own_settings(path):
    add(path, "--runcnt 2")
    run = add(path, "--seed 9 --beta1 0.1 --endtime 2 --exacttraj 0")
    assert run.runs[["group", "seed", "run", "endtime", "beta1"]].to_numpy().tolist() == [
        ["trajectory", 1, 1, 0.5, 0.6],
        ["trajectory", 1, 2, 0.5, 0.6],
        ["trajectory1", 9, 1, 2, 0.1],
    ]
    assert run.parameters["beta1"].values.tolist() == [0.6, 0.6, 0.1]
    later = run.group("trajectory1")
    assert (run.times[-1], later.times[-1], later.seed, later.replicates) == (0.5, 2, 9, 1)
    assert run.group("trajectory").incidence("recovery").sum() > 0
    assert "3 sirexp run(s) in trajectory, trajectory1" in repr(run)
    assert "I (at end)" in run._repr_html_()
    ends = {line.get_label(): line.get_xdata()[-1] for line in run.plot("I").lines}
    plt.close()
    assert ends == {"I in trajectory": 0.5, "I in trajectory1": 2}


def test_a_run_without_events(path):
    run = add(path, "--beta0 0 --gamma 0 --mu 0 --birth 0")
    assert (run["I"] == 20).all()
    assert (len(run.rows()), run.n_events[0]) == (1, 0)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda run: run.resume([1]), "cannot resume .* later --endtime"),
        (lambda run: run.save("copy.h5"), "to_csv"),
        (lambda run: run.at([0, 0.6]), "from 0 to 0.5"),
        (lambda run: run.group("trajectory2"), "did you mean"),
        (lambda run: run.rows(2), "at most 1"),
        (lambda run: run.seed, "different seeds"),
        (lambda run: run.incidence("infection"), "--exacttraj false"),
        (lambda run: run.n_events, "--exacttraj false"),
    ],
)
def test_what_a_file_cannot_give(path, use, message):
    add(path)
    with pytest.raises(ValueError, match=message):
        use(add(path, "--seed 2 --exacttraj 0"))


def test_damage_is_reported(path):
    stale = add(path)
    with h5py.File(path, "r+") as file:
        file["trajectory/dset1-1"][5] = (1, 1, 1, -1.0)
    with pytest.raises(OSError, match="has changed"):
        stale["I"]
    with pytest.raises(ValueError, match="out of order"):
        ej.load(path)["I"]
    with h5py.File(path, "r+") as file:
        del file["trajectory"].attrs["Initial Values"]
    with pytest.raises(ValueError, match="damaged.*Initial Values"):
        ej.load(path)
