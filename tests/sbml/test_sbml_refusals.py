"""What read_sbml cannot simulate, it names."""

import re
import subprocess
import sys

import pytest

import epijump as ej
from support.sbml import (
    compartment,
    document,
    element,
    event,
    function,
    in_level,
    initially,
    math,
    parameter,
    reaction,
    rule,
    species,
)

X = species("X", 1)
P = parameter("p", 1, constant=False)
PLAIN = document(X, P, reaction("r", "X ->", "X"))
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
DOUBLINGS = [
    function("f0", "x, x + x"),
    *(function(f"f{n + 1}", f"x, f{n}(f{n}(x))") for n in range(6)),
]


def with_law(law, *elements):
    return document(X, *elements, reaction("r", "X ->", law))


def with_event(tag):
    return document(X, event("time > 1", {"X": "2"}, extra=element(tag, math("1")), id="e"))


REFUSED = {
    "rate rule for 'p'": document(X, P, rule("p", "1", "rateRule")),
    "algebraic rule on line": document(X, P, element("algebraicRule", math("p - 1"))),
    "constraint on line": document(X, element("constraint", math("X > 0"))),
    "delay of event 'e'": with_event("delay"),
    "priority of event 'e'": with_event("priority"),
    "fast reaction 'r'": document(X, reaction("r", "X ->", "X", fast=True), version=1),
    "conversion factor 'k'": document(species("X", 1, conversionFactor="k"), parameter("k", 2)),
    "package 'comp'": PLAIN.replace("<sbml ", f"<sbml {COMP} "),
    "level 1": in_level(PLAIN, 1, 2),
    "stoichiometryMath in reaction 'r'": re.sub(
        '<speciesReference species="X"/>',
        element("speciesReference", element("stoichiometryMath", math("p")), species="X"),
        in_level(PLAIN, 2, 4),
    ),
    "variable stoichiometry 'n'": document(X, rule("n", "X"), reaction("r", "n X ->", "1")).replace(
        'constant="true" id="n"', 'constant="false" id="n"'
    ),
    "stoichiometry of 'X' in reaction 'r' is 1.5": document(X, reaction("r", "1.5 X ->", "X")),
    "'X' in reaction 'r' is missing": PLAIN.replace(' stoichiometry="1"', ""),
    "reversible reaction 'r'": document(X, reaction("r", "X ->", "X - 2", reversible=True)),
    "reaction 'r' has no kinetic law": with_law(None),
    "reaction 'r': epijump does not support the function delay": with_law("delay(X, 1)"),
    "function rateOf": with_law("rateOf(p)", P),
    "function factorial": with_law("factorial(X)"),
    "the number inf": with_law("X * INF"),
    "'k' must be finite": with_law("k", parameter("k", "NaN")),
    "'N' has no value": with_law("X / N", parameter("N")),
    "'Y' has no value": document(species("Y")),
    "'v' has no value": document(
        compartment("v", None), species("Y", compartment="v", initialConcentration=1)
    ),
    "'k' of reaction 'r' has no value": document(X, reaction("r", "X ->", "k", {"k": None})),
    "initial value of 'p'": document(X, P, initially("p", "1 / 0")),
    "'gama'": with_law("gama * X"),
    "concentration of 'A' and the size": document(
        compartment("v", 1, constant=False),
        species("A", 1, compartment="v", hasOnlySubstanceUnits=False),
        event("time > 1", {"A": "2", "v": "2"}),
    ),
    "Duplicate 'id'": document(X, parameter("X", 1)),
    "Circular": document(X, P, parameter("q", 1, False), rule("p", "q"), rule("q", "p")),
    "Recursive function": with_law("f(X)", function("f", "x, f(x)")),
    "longer than 100,000 characters": with_law("f6(X)", *DOUBLINGS),
    "no species": document(P),
    "outermost element is <html>": "<html></html>",
    "not well-formed XML (line 1: no element found)": "",
    "not well-formed XML": PLAIN[:-20],
    "XML entity 'a'": '<!DOCTYPE sbml [<!ENTITY a "b">]>' + PLAIN,
    "nested more than 400 deep": PLAIN.replace(
        "<ci> X </ci>", "<apply><abs/>" * 50_000 + "<ci>X</ci>" + "</apply>" * 50_000
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusal(message, tmp_path):
    (tmp_path / "model.xml").write_text(REFUSED[message])
    with pytest.raises(ValueError, match=rf"cannot read .*model\.xml: .*{re.escape(message)}"):
        ej.read_sbml(tmp_path / "model.xml")


def test_a_gap_in_a_piecewise_law_is_an_error_when_reached(tmp_path):
    (tmp_path / "model.xml").write_text(document(X, reaction("r", "-> X", "piecewise(9, X < 3)")))
    sbml = ej.read_sbml(tmp_path / "model.xml")
    with pytest.raises(ej.SimulationError, match="'r'"):
        ej.simulate(sbml.model, sbml.initial, [0, 100], seed=1)


def test_only_a_call_needs_an_optional_extra():
    script = """
import pydoc, sys
sys.modules.update(dict.fromkeys(["libsbml", "xarray", "dask", "distributed", "pyarrow"]))
import epijump
from epijump import *
print("read_sbml(path" in pydoc.plain(pydoc.render_doc(epijump)))
read_sbml("model.xml")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "True"
    assert done.stderr.strip().endswith("pip install python-libsbml")
