"""What read_sbml makes of each feature."""

import math

import numpy as np
import pytest

import epijump as ej
from support import stats
from support.sbml import (
    compartment,
    document,
    event,
    function,
    in_level,
    initially,
    parameter,
    reaction,
    rule,
    species,
)
from support.shared import ROOT

EXAMPLE = ROOT / "examples" / "school_closure.xml"
X = species("X", 0)


@pytest.fixture
def read(tmp_path):
    def read(*elements, level=None):
        text = document(*elements)
        (tmp_path / "model.xml").write_text(in_level(text, *level) if level else text)
        return ej.read_sbml(tmp_path / "model.xml")

    return read


def run(sbml, times=(0, 1), **options):
    return ej.simulate(
        sbml.model, sbml.initial, times, interventions=sbml.interventions, seed=1, **options
    )


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        ("a - (b - a) - -b", 1.0),
        ("a / (b * a) / (a / b)", 2.0),
        ("(-b)^2 + -b^2 + (b^a)^b + b^(a^b) + b^-1", 3**1.5 + 3**0.125 + 1 / 3),
        ("root(3, b) + sqrt(b) + log(2, b)", 3 ** (1 / 3) + 3**0.5 + math.log2(3)),
        ("log10(b) + ln(b) + exp(a)", math.log10(3) + math.log(3) + math.exp(0.5)),
        ("floor(-a) + 10 * ceil(a) + abs(-b)", 12),
        ("min(a, b, 1) + max(a, b) + max(b)", 6.5),
        ("quotient(-7, b) + 10 * rem(-7, b)", -12),
        ("piecewise(1, a > b, 2, a < b, 3)", 2),
        ("piecewise(1, a > b, 2, a == b, 3) + piecewise(4, b > a)", 7),
        ("piecewise(1, (a > 0 || b < 0) && !(a < 1 && b > 1), 0)", 0),
        ("piecewise(1, xor(a > 0, b > 0, true), 0) + piecewise(2, implies(a > 1, false), 0)", 3),
        ("piecewise(1, lt(0, a, b), 0) + piecewise(2, a != b && a <= a && b >= 4, 0)", 1),
        ("pi + exponentiale + avogadro / 1e23 + 2e-1", math.pi + math.e + 6.02214179 + 0.2),
        ("plus() + times() + plus(a)", 1.5),
        (" + ".join(["a"] * 1500), 750),
        *(
            (f"{name}(-a)", getattr(math, name)(-0.5))
            for name in "sin cos tan sinh cosh tanh asin acos atan asinh atanh".split()  # noqa: SIM905
        ),
        ("acosh(b) + sec(a) + 2 * csc(a)", math.acosh(3) + 1 / math.cos(0.5) + 2 / math.sin(0.5)),
        ("cot(a) + 2 * coth(a)", 1 / math.tan(0.5) + 2 / math.tanh(0.5)),
        ("sech(a) + 2 * csch(a)", 1 / math.cosh(0.5) + 2 / math.sinh(0.5)),
    ],
    ids=lambda value: str(value)[:30],
)
def test_mathematics(read, formula, truth):
    values = parameter("a", 0.5), parameter("b", 3), parameter("y", constant=False)
    assert run(read(X, *values, rule("y", formula)))["y"][0, 0] == pytest.approx(truth, rel=1e-12)


@pytest.mark.parametrize("level", [None, (2, 1), (2, 4), (3, 1)])
def test_concentrations_functions_and_local_parameters(read, level):
    """Each of 200 molecules decays at 4 * 0.25 / 2: the law sees a concentration, and a local k."""
    sbml = read(
        function("product", "k, x, k * x"),
        function("decay", "x, k, product(x, k + 0) * 4"),
        compartment("v", 2),
        species("A", compartment="v", initialConcentration=100, hasOnlySubstanceUnits=False),
        parameter("k", 99),
        reaction("loss", "A ->", "decay(A, k)", local={"k": 0.25}),
        level=level,
    )
    assert sbml.initial == {"A": 200}
    assert sbml.model.parameters["loss_k"] == 0.25
    left = run(sbml, replicates=2000)["A"][:, -1]
    stats.assert_mean(left, 200 * math.exp(-0.5))
    assert stats.mean_z(left, 200 * math.exp(-0.5 * 1.05)) > stats.Z


def test_boundary_and_constant_species_stay_put(read):
    sbml = read(
        X,
        species("Food", 0.5, boundaryCondition=True),
        species("Sink", 0, boundaryCondition=True),
        species("Enzyme", 4, constant=True),
        reaction("make", "Food -> X + X + Sink", "10 * Food * Enzyme"),
        reaction("idle", "Food -> Sink", "1"),
    )
    result = run(sbml, replicates=2000)
    assert [np.unique(result[name]).tolist() for name in ("Food", "Sink", "Enzyme")] == [
        [0.5],
        [0],
        [4],
    ]
    np.testing.assert_array_equal(result["X"], 2 * result.incidence("make"))
    stats.assert_mean(result["X"][:, -1], 40)


def test_rules_give_amounts_and_may_use_time_and_reactions(read):
    sbml = read(
        species("A", 12, compartment="v", hasOnlySubstanceUnits=False),
        species("B", compartment="v", hasOnlySubstanceUnits=False),
        compartment("v", None, constant=False),
        parameter("flux", constant=False),
        rule("flux", "2 * watch"),
        rule("B", "A + 1"),
        rule("v", "2 + time"),
        reaction("watch", "A -> A", "k * A", local={"k": 3}),
    )
    result = run(sbml)
    assert [result[name][0].tolist() for name in ("A", "B", "flux")] == [
        [12, 12],
        [14, 15],
        [36, 24],
    ]


def test_initial_assignments(read):
    sbml = read(
        compartment("v", 1),
        species("A", 1, compartment="v", hasOnlySubstanceUnits=False),
        *map(parameter, ("beta", "first")),
        parameter("R0", 3),
        initially("first", "A + time"),
        initially("A", "beta * 100"),
        initially("beta", "R0 * 0.1"),
        initially("v", "10"),
        initially("n", "R0 - 1"),
        reaction("pair", "n A ->", "first"),
    )
    assert sbml.initial == {"A": 300}
    assert sbml.model.parameters["first"] == pytest.approx(30)
    assert sbml.model.transitions["pair"].arrow == "2 A ->"
    assert run(sbml, parameters={"R0": 5})["beta"][0, 0] == 0.5


def test_ids_that_mean_something_to_us(read):
    values = {"t": 2, "t_": 3, "N": 5, "pi": 7, "if": 11, "exp": 13, "lambda": 17, "not_k": 19}
    product = " * ".join(f"id_{name}" for name in (*values, "and"))
    sbml = read(
        species("and", 23),
        *(parameter(*each) for each in values.items()),
        parameter("y", constant=False),
        rule("y", f"{product} + pi + exp(time)"),
        reaction("not", "and -> and", "k", local={"k": 1}),
        event("time >= 1", {"and": "id_t * 23"}),
    )
    result, whole = run(sbml), math.prod(values.values()) * 23
    assert result["and_"][0].tolist() == [23, 46]
    assert result["y"][0] - [whole, 2 * whole] - math.pi == pytest.approx([1, math.e], abs=1e-6)


@pytest.mark.parametrize("method", ["direct", "next-reaction", "ode"])
@pytest.mark.parametrize(
    ("trigger", "initial", "counts"),
    [
        ("time >= 2", False, [0, 0, 1, 1]),
        ("time > 2", False, [0, 0, 0, 1]),
        ("time >= T", True, [0, 0, 1, 1]),
        ("time >= 0", False, [1, 1, 1, 1]),
        ("time >= 0", True, [0, 0, 0, 0]),
        ("X < 5", False, [1, 1, 1, 1]),
        ("X < 5", True, [0, 0, 0, 0]),
        ("sin(2 * pi * time) > 0.5", True, [0, 1, 2, 3]),
    ],
)
def test_an_event_fires_as_its_trigger_turns_true(read, method, trigger, initial, counts):
    sbml = read(X, parameter("T", 2), event(trigger, {"X": "X + 1"}, initial))
    assert run(sbml, range(4), method=method)["X"][0].tolist() == counts


def test_level_2_events_do_not_fire_at_the_start(read):
    sbml = read(X, event("X < 5", {"X": "9"}, initial=True), level=(2, 4))
    assert run(sbml)["X"][0].tolist() == [0, 0]


@pytest.mark.parametrize("first", ["time >= 1", "time >= 1 && X < 100"])
@pytest.mark.parametrize("second", ["time >= 1", "time >= 1 && X < 2"])
@pytest.mark.parametrize(("trigger_values", "copied"), [(True, 10), (False, 50)])
def test_which_values_simultaneous_events_see(read, first, second, trigger_values, copied):
    sbml = read(
        species("X", 1),
        species("Y", 0),
        parameter("tenfold", constant=False),
        rule("tenfold", "10 * X"),
        event(first, {"X": "5"}),
        event(second, {"Y": "tenfold"}, trigger_values=trigger_values),
    )
    assert run(sbml)["Y"][0].tolist() == [0, copied]


@pytest.mark.parametrize(("persistent", "value"), [(True, 7), (False, 0)])
def test_an_event_that_is_not_persistent_can_be_called_off(read, persistent, value):
    events = event("X < 1", {"X": "5"}), event("X < 2", {"Y": "7"}, persistent=persistent)
    assert run(read(X, species("Y", 0), *events))["Y"][0, -1] == value


def test_events_set_concentrations_sizes_and_boundary_species(read):
    sbml = read(
        compartment("v", 2, constant=False),
        species("A", 8, compartment="v", hasOnlySubstanceUnits=False),
        species("Food", 1, boundaryCondition=True),
        event("time >= 1", {"v": "4"}),
        event("A < 3", {"A": "10", "Food": "A / 8"}),
    )
    result = run(sbml)
    assert (result["A"][0].tolist(), result["Food"][0].tolist()) == ([8, 40], [1, 0.25])


def test_a_one_way_law_may_be_marked_reversible(read):
    sbml = read(X, reaction("loss", "X ->", "2 * X", reversible=True))
    assert sbml.model.transitions["loss"] == ej.Transition("X ->", rate="2 * X")


@pytest.mark.parametrize(
    ("encoding", "declared"),
    [("utf-8-sig", "UTF-8"), ("utf-16", "UTF-16"), ("utf-16-be", "UTF-8"), ("cp1252", "UTF-8")],
)
def test_files_as_editors_save_them(tmp_path, encoding, declared):
    text = EXAMPLE.read_text().replace("UTF-8", declared).replace('name="', 'name="é ')
    (tmp_path / "é.xml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert ej.read_sbml(tmp_path / "é.xml") == ej.read_sbml(EXAMPLE)


def test_a_time_in_e_notation_meets_its_row(tmp_path):
    text = document(X, event("time >= 77", {"X": "1"}))
    text = text.replace('<cn type="integer"> 77 </cn>', '<cn type="e-notation">3<sep/>-1</cn>')
    (tmp_path / "model.xml").write_text(text)
    assert run(ej.read_sbml(tmp_path / "model.xml"), [0, 0.3])["X"].tolist() == [[0, 1]]


@pytest.mark.parametrize("law", ["X + k * Y", "c * (X + back)", "X + r_local * Y", "k * X"])
def test_a_negative_parameter_makes_a_reversible_law_a_net_rate(read, law):
    others = parameter("k", -1), parameter("back", constant=False), rule("back", "k * Y")
    step = reaction("r", "X -> Y", law.replace("r_", ""), {"local": -2}, reversible=True)
    with pytest.raises(ValueError, match="reversible reaction 'r'"):
        read(X, species("Y", 0), *others, step)


@pytest.mark.parametrize("law", ["X * exp(k * time)", "X + k * k", "X * (1 + k * cos(time))"])
def test_a_negative_parameter_may_leave_a_law_one_way(read, law):
    sbml = read(X, parameter("k", -1), reaction("r", "X ->", law, reversible=True))
    assert list(sbml.model.transitions) == ["r"]


def test_a_stand_in_for_rate_of_is_refused_by_name(read):
    with pytest.raises(ValueError, match="does not support the function rateOf"):
        read(X, function("rateOf", "a, NaN"), reaction("r", "X ->", "id_rateOf(X)"))


@pytest.mark.parametrize("level", [2, 3])
def test_a_flaw_in_the_layout_does_not_matter(tmp_path, level):
    text = document(X, reaction("r", "X ->", "2 * X"))
    if level == 2:
        text = in_level(text, 2, 4)
    else:
        flawed = '<layout:listOfLayouts><layout:layout bad="1"/></layout:listOfLayouts>'
        text = text.replace("</model>", flawed + "</model>")
    uri = "http://www.sbml.org/sbml/level3/version1/layout/version1"
    text = text.replace("<sbml ", f'<sbml xmlns:layout="{uri}" layout:required="false" ')
    (tmp_path / "model.xml").write_text(text)
    assert ej.read_sbml(tmp_path / "model.xml").model.transitions["r"].rate == "2 * X"
