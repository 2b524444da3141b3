"""Durations, repeats, moves and recorded movements in model files and on the command line."""

import pytest

import epijump as ej
from epijump._cli.main import main

MODEL = """
model = "sir"
initial = { S = 90, I = 10 }
metapopulation.patches = ["a", "b"]
simulate = { times = { stop = 6 }, seed = 1 }
"""
TRADE = ej.Movements(
    {"time": [1, 7], "origin": ["a", "b"], "destination": ["b", "a"], "count": [3, 4]}
)


@pytest.fixture
def read(tmp_path):
    (tmp_path / "trade.csv").write_text("Time;Origin;Destination;Count\n1;a;b;3\n7;b;a;4\n")

    (tmp_path / "dated.csv").write_text(
        "date,origin,destination,count\n14/1/2027,a,b,3\n20/1/2027,b,a,4\n"
    )

    def read_with(table):
        (tmp_path / "model.toml").write_text(f"{MODEL}\n[[interventions]]\n{table}")
        return ej.read_model(tmp_path / "model.toml")

    return read_with


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (
            'at = 1\nset.beta = 0\nduration = 2\nevery = "2 * 7"',
            ej.At(1, {"beta": 0}, duration=2, every=14),
        ),
        (
            'when = "I > 9"\nmove."S -> R" = 0.1\nduration = 3',
            ej.When("I > 9", move={"S -> R": 0.1}, duration=3),
        ),
        ('movements = "trade.csv"', TRADE),
        ('movements = { file = "dated.csv", start = 2027-01-13 }', TRADE),
        ('movements = { file = "trade.csv", decimal = "," }', TRADE),
        (
            'movements = { time = [1, 7], origin = ["a", "b"], destination = ["b", "a"], '
            "count = [3, 4] }",
            TRADE,
        ),
    ],
)
def test_a_file_means_the_same_as_python(read, table, expected):
    assert read(table).simulate().interventions == (expected,)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('when = "I > 9"\nevery = 2', "unknown key 'every'"),
        ('at = 1\nmovements = "trade.csv"', "unknown key 'at'"),
        ('movements = "bad.csv"', r"bad.csv, line 3: the count is -4"),
    ],
)
def test_mistakes_are_named(read, tmp_path, table, message):
    (tmp_path / "bad.csv").write_text("time,origin,destination,count\n1,a,b,3\n7,b,a,-4\n")
    with pytest.raises(ValueError, match=message):
        read(table)


def test_the_command_line_adds_them(read, tmp_path, monkeypatch):
    read("at = 5\nset.beta = 0\nduration = 2")
    monkeypatch.chdir(tmp_path)
    main(["run", "model.toml", "--intervene", 'movements = "trade.csv"', "--save", "first.h5"])
    repeated = 'at = 6, every = 2, move."S -> R" = 0.5'
    main(["resume", "first.h5", "--until", "8", "--intervene", repeated, "--save", "second.h5"])
    run = ej.load("second.h5")
    assert run.intervention_times["time"].tolist() == [5, 6, 8]
    assert sum(run[name][0, -1] for name in "SIR").tolist() == [101, 99]


def test_at_takes_a_list_of_times(read):
    run = read("at = [1, 3]\nset.beta = 0").simulate()
    assert run.intervention_times["time"].tolist() == [1, 3]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2,A,c,4,", "unknown patch 'c'"),
        ("2,A,b,4,X", "unknown compartment 'X'"),
        ("-2,A,b,4,", "the time lies before the start"),
    ],
)
def test_a_mistake_that_only_the_run_finds_has_its_line(read, tmp_path, row, message):
    header = "time,origin,destination,count,compartment"
    (tmp_path / "bad.csv").write_text(f"{header}\n1,A,B,3,S\n\n{row}\n")
    with pytest.raises(ValueError, match=f"bad.csv, line 4: {message}"):
        read('movements = "bad.csv"').simulate()
