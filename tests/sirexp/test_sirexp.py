"""The sirexp command."""

import tracemalloc
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest

import epijump as ej
from epijump._cli.main import main
from epijump._sirexp import stretches
from support import stats
from support.shared import shared_data

SMALL = "-s 2000 -i 20 -r 1800 --endtime 0.5"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sirexp(flags):
    """The datasets of the first group."""
    assert main(["sirexp", *flags.split()]) == 0
    with h5py.File("sirexp.h5") as file:
        return {name: dataset[()] for name, dataset in file["trajectory"].items()}


def assert_same(first, second):
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_array_equal(first[name], second[name])


def layout(path):
    def describe(name, node):
        attributes = {
            key: (value.shape, "text" if value.dtype.kind == "S" else value.tolist())
            for key, value in node.attrs.items()
        }
        found[name] = getattr(node, "dtype", None), attributes

    found = {}
    with h5py.File(path) as file:
        file.visititems(describe)
    return found


def test_layout_is_that_of_the_original():
    sirexp(f"{SMALL} --runcnt 2 --seed 1")
    assert layout("sirexp.h5") == layout(shared_data("sirexp/original.h5"))


def test_defaults():
    (rows,) = sirexp("").values()
    with h5py.File("sirexp.h5") as file:
        group = file["trajectory"]
        assert group.attrs["Initial Values"].tolist() == [6521, 51, 93428]
        assert {key: value[0] for key, value in group["dset1-1"].attrs.items()} == pytest.approx(
            {"beta0": 400, "beta1": 0.6, "phase": 0, "gamma": 365 / 14, "mu": 1 / 70}
            | {"birth": 1e5 / 70}
        )
        options = ElementTree.fromstring(group.attrs["Options"][0])
    assert options.find("option[name='endtime']/values/value").text == "30.0"
    assert rows["t"][0] > 0
    assert 29.99 < rows["t"][-1] <= 30
    assert (np.diff(rows["t"]) > 0).all()


@pytest.mark.parametrize("exact", [False, True])
def test_events_come_at_the_stated_hazards(exact):
    """A count less its hazard's integral along the path has mean 0, and that for a variance."""
    beta0, beta1, phase, gamma, birth, mu = 30, 0.8, 0.3, 4, 2.5, 2
    flags = f"--beta0 {beta0} --beta1 {beta1} --phase {phase} --gamma {gamma} --birth {birth}"
    (rows,) = sirexp(
        f"{flags} --mu {mu} -s 20000 -i 4000 -r 8000 --endtime 3 --exactinfect {exact}"
    ).values()
    s, i, r, t = (
        np.append(first, rows[key])
        for key, first in zip("sirt", (8000, 4000, 8000, 0), strict=True)
    )
    steps, waits = np.diff([s, i, r]).T, np.diff(t)
    angle = 2 * np.pi * (t - phase)
    forcing = np.diff(np.sin(angle)) / (2 * np.pi) if exact else np.cos(angle[:-1]) * waits
    s, i, r = s[:-1], i[:-1], r[:-1]
    integrals = {
        (-1, 1, 0): beta0 * (waits + beta1 * forcing) * s * i / (s + i + r),
        (0, -1, 1): gamma * i * waits,
        (1, 0, 0): birth * 20000 * waits,
        (-1, 0, 0): mu * s * waits,
        (0, -1, 0): mu * i * waits,
        (0, 0, -1): mu * r * waits,
    }
    counts = np.array([(steps == step).all(axis=1).sum() for step in integrals])
    expected = np.array([each.sum() for each in integrals.values()])
    assert counts.sum() == len(rows)
    assert (np.abs(counts - expected) < stats.Z * np.sqrt(expected)).all()
    assert (np.abs(counts - 1.05 * expected) > stats.Z * np.sqrt(expected)).all()


def test_only_the_exact_clock_sees_a_season_that_starts_at_zero():
    still = "-s 10 -i 1 -r 0 --gamma 0 --mu 0 --birth 0 --beta1 1 --phase 0.5 --endtime 2"
    assert sirexp(still)["dset1-1"].size == 0
    assert sirexp(f"{still} --exactinfect true")["dset1-1"]["i"].tolist() == list(range(2, 11))


@pytest.mark.parametrize("flags", ["", "--exactinfect 1", "--exacttraj 0"])
def test_threads_and_stretches_change_nothing(flags, monkeypatch):
    flags = f"-s 50000 --endtime 1 --runcnt 5 --seed 7 {flags}"
    whole = sirexp(flags)
    assert list(whole) == [f"dset7-{number}" for number in range(1, 6)]
    assert len({rows["t"][-1] for rows in whole.values()}) == 5
    monkeypatch.setattr(stretches, "_EVENTS_AT_ONCE", 500)
    assert_same(sirexp(f"{flags} -j 3"), whole)


def test_sparse_rows_are_those_that_moved_a_thousandth():
    flags = "-s 1e6 -i 20000 -r 900000 --endtime 0.02"
    (every,) = sirexp(flags).values()
    saved, kept = (80_000, 20_000, 900_000), []
    for row in every.tolist():
        if any(1000 * abs(now - then) >= then for now, then in zip(row, saved, strict=False)):
            saved = row[:3]
            kept.append(row)
    assert 100 < len(kept) < len(every) / 10
    assert sirexp(f"{flags} --exacttraj false")["dset1-1"].tolist() == kept


def test_memory_does_not_grow_with_an_explosive_outbreak():
    def peak(size):
        tracemalloc.start()
        sirexp(f"-s {size} -i 10 -r 0 --endtime 0.3 --exacttraj 0")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    sirexp(SMALL)  # so that imports are not counted
    assert peak(2_000_000) < 1.5 * peak(200_000)


def test_save_adds_groups_and_otherwise_the_file_is_replaced():
    first = sirexp(f"{SMALL} --save 1")
    sirexp(f"{SMALL} --save true --seed 2")
    assert_same(sirexp(f"{SMALL} --save 1 --seed 3"), first)
    assert ej.load("sirexp.h5").groups == ("trajectory", "trajectory1", "trajectory2")
    sirexp(f"{SMALL} --save 0")
    assert ej.load("sirexp.h5").groups == ("trajectory",)


@pytest.mark.parametrize("save", [0, 1])
def test_an_interrupted_run_leaves_the_earlier_file(save, tmp_path, monkeypatch):
    sirexp(SMALL)
    before = (tmp_path / "sirexp.h5").read_bytes()
    rows = stretches.Runs.rows

    def interrupted(runs, index):
        if index:
            raise KeyboardInterrupt
        yield from rows(runs, index)

    monkeypatch.setattr(stretches.Runs, "rows", interrupted)
    assert main(f"sirexp {SMALL} --runcnt 2 --save {save}".split()) == 130
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_save_leaves_other_files_alone(tmp_path, capsys):
    ej.simulate(ej.models.sir(), {"I": 1}, [0, 1]).save("result.h5")
    (tmp_path / "notes.h5").write_text("notes")
    for name in ("result.h5", "notes.h5"):
        before = (tmp_path / name).read_bytes()
        assert main(f"sirexp {SMALL} --save 1 --datafile {name}".split()) == 1
        assert name in capsys.readouterr().err
        assert (tmp_path / name).read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-i 5", "-i was given without -r"),
        ("-r 5", "-r was given without -i"),
        ("-s 10 -i 6 -r 5", "more than --size 10"),
        ("-i -1 -r 5", "--infected must be at least 0"),
        ("--beta1 1.01", "between -1 and 1, not 1.01"),
        ("--beta1 -2", "between -1 and 1, not -2"),
        ("--gamma -1", "--gamma is a rate"),
        ("--mu nan", "--mu must be finite"),
        ("--endtime 0", "--endtime must be above 0"),
        ("--beta0 20", "no endemic equilibrium"),
        ("--runcnt 0", "--runcnt must be at least 1"),
        ("-j 0", "--threadcnt must be at least 1"),
        ("-s 0", "--size must be at least 1"),
        ("--seed -1", "--seed must be at least 0"),
        ("--datafile nowhere/a.h5", "no folder"),
    ],
)
def test_bad_values_are_named(flags, message, tmp_path, capsys):
    assert main(["sirexp", *flags.split()]) == 1
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("flags", ["--save maybe", "-s 1.5", "--loglevel loud", "--beta 3"])
def test_unreadable_flags_are_named(flags, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["sirexp", *flags.split()])
    assert flags.split()[1] in capsys.readouterr().err


def test_log_levels_and_info(tmp_path, capsys):
    assert main(["sirexp", "--info"]) == 0
    assert "compiler" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())
    lines = []
    for level in ("fatal", "error", "warning", "info", "debug", "trace"):
        sirexp(f"-s 1000 --endtime 1 --loglevel {level}")  # too small for a case at equilibrium
        lines.append(len(capsys.readouterr().err.splitlines()))
    assert lines == [0, 0, 1, 3, 4, 5]
