"""The rate language and the checks on a model."""

import math
import pickle

import numpy as np
import pytest

import epijump as ej
from epijump import Transition as T


def value(formula, **parameters):
    model = ej.Model(["X", "Y"], parameters, definitions={"answer": formula})
    return ej.simulate(model, {"X": 3, "Y": 4}, [2.5])["answer"][0, 0]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("2 * X ^ 2 + 1", 19),
        ("-X ** 2", -9),
        ("2 ^ -X", 0.125),
        ("N * t", 17.5),
        ("Y // X + Y % X + mod(-1, X)", 4),
        ("1e-1 * X + .5 + 1_000", 1000.8),
        ("2 < X <= 3 != Y", 1),
        ("X > 5 or not Y == 3 and X", 1),
        ("X if t > 3 else Y", 4),
        ("where(X - 3, log(-1), 7)", 7),
        ("min(X, Y, t) + max(X, Y)", 6.5),
        ("round(t) + ceil(t) + floor(t) + abs(-X)", 11),
        ("log10(1000) + log2(Y) + ln(1) + cos(pi)", 4),
        ("\n X +\n\tY ", 7),
        (" + ".join(["X"] * 2000) + " - Y", 5996),
    ],
)
def test_arithmetic(formula, expected):
    assert value(formula) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("method", ["binomial", "sde"])
def test_a_remainder_is_not_negative_where_a_step_falls_on_its_period(method):
    sawtooth = ej.Model(["X"], {}, {"arrival": T("-> X", "1e12 * (t % 0.1)")})
    result = ej.simulate(sawtooth, {}, [1.7, 1.8], method=method, dt=0.001, seed=1)
    assert result["X"][0, -1] == pytest.approx(1e12 * 0.1**2 / 2, rel=0.011)  # one step of 100


@pytest.mark.parametrize(
    ("formula", "function", "points"),
    [
        ("exp(x)", np.exp, np.linspace(-720, 705, 4001)),
        ("log(x)", np.log, np.append(np.geomspace(1e-310, 1e300, 2000), np.linspace(0.5, 2, 2001))),
        (
            "log1p(x)",
            np.log1p,
            np.append(np.geomspace(1e-20, 1e3, 2000), -np.geomspace(1e-9, 0.999, 2000)),
        ),
        ("sin(x)", np.sin, np.linspace(-1e4, 1e4, 4001)),
        ("cos(x)", np.cos, np.geomspace(1e-3, 1e9, 4001)),
        ("x ** 0.97", lambda x: x**0.97, np.linspace(0, 3, 4001)),
        ("1.1 ** x", lambda x: 1.1**x, np.arange(-20, 20, 0.5)),
    ],
)
def test_functions_are_accurate_to_a_few_last_digits(formula, function, points):
    model = ej.Model(["X"], {"x": ej.PerReplicate(points)}, definitions={"y": formula})
    values = ej.simulate(model, {}, [0], replicates=points.size)["y"][:, 0]
    np.testing.assert_allclose(values, function(points), rtol=8e-15)


@pytest.mark.parametrize(
    "name", ["lambda", "gamma", "β", "µ", "ℓ", "exp", "pi", "N", "E1", "_0", "None", "in"]
)
def test_any_ordinary_name_works(name):
    assert value(f"exp(0) * {name} * X", **{name: 5}) == pytest.approx(15)


def test_definitions_can_use_each_other_and_replace_the_total():
    definitions = {"force": "beta * I / N", "N": "S + I"}
    transitions = {"infection": T("S -> I", "force * S")}
    model = ej.Model(["S", "I", "D"], {"beta": 2}, transitions, definitions=definitions)
    result = ej.simulate(model, {"S": 90, "I": 10, "D": 900}, [0, 1], method="ode")
    assert result["force"][0, 0] == pytest.approx(0.2)
    assert result["I"][0, 1] == pytest.approx(100 / (1 + 9 * math.exp(-2)))


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os').system('true')",
        "X.real",
        "X[0]",
        "lambda: 1",
        "'X'",
        "[X]",
        "X = 1",
        "2 X",
        "(X",
        "",
        "1j",
        "X & 1",
        "f(x=1)",
        "X # note",
        "(y := 2)",
    ],
)
def test_only_plain_arithmetic_is_accepted(formula):
    with pytest.raises(ValueError, match="cannot read the rate.*arithmetic"):
        T("X ->", formula)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: T("S => I", 1), "bad arrow 'S => I'"),
        (lambda: T("S -> I -> R", 1), "exactly one '->'"),
        (lambda: T("1.5 S -> I", 1), "'1.5 S' is not"),
        (lambda: T("0 S -> I", 1), "between 1 and"),
        (lambda: T("->", 1), "both sides are empty"),
        (lambda: T("S -> I"), "exactly one of rate, delay and weight"),
        (lambda: T("S -> I", -1), "must not be negative"),
        (lambda: T("S -> I", lambda s: s), "formula in quotes"),
        (lambda: T("S -> I", "expo(S)"), "did you mean 'exp'"),
        (lambda: T("S -> I", "exp(S, 2)"), "takes 1 argument"),
        (lambda: T("S -> I", "1e999"), "finite"),
        (lambda: T("S -> I", "(" * 500 + "S" + ")" * 500), "cannot read"),
        (lambda: T("S -> I", "-" * 5000 + "S"), "nested more than 100 deep"),
        (lambda: T("S -> I", "S+" * 10**6), "longer than"),
        (lambda: T("S -> I", delay=5), "such as Fixed"),
        (
            lambda: ej.Model(["S"], {"beta": 1}, {"a": T("S ->", "bet * S")}),
            "'a'.*did you mean 'beta'",
        ),
        (lambda: ej.Model(["S"], {}, {"a": T("s ->", 1)}), "did you mean 'S'"),
        (lambda: ej.Model(["S", "S"]), "'S' is used twice"),
        (lambda: ej.Model(["S"], {"S": 1}), "'S' is used twice"),
        (lambda: ej.Model(["t"]), "own meaning"),
        (lambda: ej.Model(["my box"]), "cannot be a name"),
        (lambda: ej.Model("SIR"), "must be a list"),
        (lambda: ej.Model([]), "at least one"),
        (lambda: ej.Model(["S"], {"k": math.nan}), "'k' must be finite"),
        (lambda: ej.Model(["S"], {"k": "0.3"}), "must be a number"),
        (lambda: ej.Model(["S"], {}, {"a": "S ->"}), "must be like Transition"),
        (lambda: ej.Model(["S"], definitions={"a": "b", "b": "a"}), "circle"),
        (lambda: ej.Series([0, 1], [1]), "each of its 2 times"),
        (lambda: ej.Series([0, 9], [1, 2], period=7), "more than its period"),
        (lambda: ej.Series([0], [1], "cubic"), "unknown interpolation"),
    ],
)
def test_a_bad_model_is_refused_when_it_is_built(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_a_model_cannot_be_changed_behind_its_compiled_form():
    model = ej.models.sir()
    with pytest.raises(TypeError, match="pass parameters="):
        model.parameters["beta"] = 2
    with pytest.raises(AttributeError, match="build a new one"):
        model.compartments = ()
    assert pickle.loads(pickle.dumps(model)) == model != ej.models.sir(beta=0.4)


@pytest.mark.parametrize(("function", "base"), [("log2", 2), ("log10", 10)])
def test_the_logarithm_of_a_whole_power_is_whole(function, base):
    powers = np.arange(int(np.log(2.0**53) / np.log(base)))
    model = ej.Model(["X"], {}, {}, definitions={"power": f"{function}(X)"})
    start = {"X": ej.PerReplicate(float(base) ** powers)}
    assert (ej.simulate(model, start, [0], replicates=powers.size)["power"][:, 0] == powers).all()
