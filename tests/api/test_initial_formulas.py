"""Initial counts as formulas of parameters."""

import pytest

import epijump as ej
from epijump._cli.main import main

MODEL = ej.Model(
    ["S", "I"],
    {"eta": 0.25, "size": 1000},
    {"infection": ej.Transition("S -> I", "eta * S")},
    definitions={"people": "eta * size", "ill": "2 * I"},
)
TOWNS = ej.Metapopulation(MODEL, ["a", "b"], parameters={"size": {"b": 40, "a": 100}})
SWEEP = ej.PerReplicate([0.1, 0.5])


@pytest.mark.parametrize(
    ("model", "parameters", "expected"),
    [
        (MODEL, {}, [250, 250]),
        (MODEL, {"eta": SWEEP}, [100, 500]),
        (MODEL, {"eta": ej.Series([0, 10], [0, 1], "linear")}, [300, 300]),
        (TOWNS, {}, [[25, 10], [25, 10]]),
        (TOWNS, {"eta": SWEEP}, [[10, 4], [50, 20]]),
        (TOWNS, {"eta": {"a": ej.Series([0, 3], [0, 1]), "b": 0.5}}, [[100, 20], [100, 20]]),
    ],
)
def test_a_formula_follows_its_parameters(model, parameters, expected, tmp_path):
    run = ej.simulate(model, {"S": "round(people)"}, [3, 4], parameters=parameters, replicates=2)
    assert run["S"][:, 0].tolist() == expected
    run.save(tmp_path / "run.h5")
    branch = ej.load(tmp_path / "run.h5").resume([4], at=3.5, parameters={"eta": 0})
    assert branch["S"][:, 0].tolist() == expected


def test_the_master_equation_takes_a_formula():
    assert ej.master_equation(MODEL, {"S": "8 * eta"}, [0]).mean("S")[0] == 2


def test_a_formula_on_the_command_line(tmp_path):
    (tmp_path / "m.toml").write_text('model = "sir"\n[simulate]\ntimes = [0]')
    options = ["--initial", "I=10 * beta", "--set", "beta=2", "--save", str(tmp_path / "run.h5")]
    assert not main(["run", str(tmp_path / "m.toml"), *options])
    assert ej.load(tmp_path / "run.h5")["I"][0, 0] == 20


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("etta", "did you mean 'eta'"),
        ("ill", "may use only parameters: unknown name 'I'"),
        ("eta", "whole number.*0.25"),
        ("-size", "not be negative"),
        ("1 / (eta - 0.25)", "must be finite"),
        ("2020-10-15", "cannot be a date"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises((TypeError, ValueError), match=f"initial count of S.*{message}"):
        ej.simulate(MODEL, {"S": formula}, [0])
