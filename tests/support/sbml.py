"""Writes small SBML files, with formulas in libsbml's infix notation."""

import re

import pytest

libsbml = pytest.importorskip("libsbml")

_LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    **dict.fromkeys(("assignmentRule", "rateRule", "algebraicRule"), "Rules"),
    "constraint": "Constraints",
    "reaction": "Reactions",
    "event": "Events",
}


def math(formula):
    """Write `id_pi` for an id that the infix notation would take for something else."""
    text = libsbml.writeMathMLToString(libsbml.parseL3Formula(formula))
    return text.partition("?>")[2].replace(" id_", " ")


def element(tag, body="", **attributes):
    written = (
        f' {key}="{str(value).lower() if isinstance(value, bool) else value}"'
        for key, value in attributes.items()
        if value is not None
    )
    return f"<{tag}{''.join(written)}>{body}</{tag}>"


def listed(name, elements):
    return element(f"listOf{name}", "\n".join(elements)) if elements else ""


def compartment(id, size, constant=True, **more):
    return element("compartment", id=id, size=size, constant=constant, **more)


def species(id, amount=None, **more):
    usual = {"hasOnlySubstanceUnits": True, "boundaryCondition": False, "constant": False}
    return element("species", id=id, initialAmount=amount, **{"compartment": "c"} | usual | more)


def parameter(id, value=None, constant=True):
    return element("parameter", id=id, value=value, constant=constant)


def function(id, formula):
    return element("functionDefinition", math(f"lambda({formula})"), id=id)


def rule(variable, formula, kind="assignmentRule"):
    return element(kind, math(formula), variable=variable)


def initially(symbol, formula):
    return element("initialAssignment", math(formula), symbol=symbol)


def _reference(term):
    """A term is "X", "2 X", or "n X" to give the stoichiometry the id n and no value."""
    copies, _, name = term.strip().rpartition(" ")
    given = {"id": copies} if copies.isalpha() else {"stoichiometry": copies or 1}
    return element("speciesReference", species=name, constant=True, **given)


def reaction(id, arrow, law, local=None, reversible=False, **more):
    sides = ([_reference(t) for t in side.split("+") if t.strip()] for side in arrow.split("->"))
    values = [
        element("localParameter", id=key, value=value) for key, value in (local or {}).items()
    ]
    body = "".join(map(listed, ("Reactants", "Products"), sides))
    if law:
        body += element("kineticLaw", math(law) + listed("LocalParameters", values))
    return element("reaction", body, id=id, reversible=reversible, **more)


def event(trigger, set, initial=False, persistent=True, trigger_values=True, extra="", id=None):
    assignments = [rule(name, formula, "eventAssignment") for name, formula in set.items()]
    body = element("trigger", math(trigger), initialValue=initial, persistent=persistent)
    body += extra + listed("EventAssignments", assignments)
    return element("event", body, id=id, useValuesFromTriggerTime=trigger_values)


def document(*elements, version=2):
    """Level 3, with a compartment c of size 1."""
    lists = {name: [] for name in _LISTS.values()}
    for each in (compartment("c", 1), *elements):
        lists[_LISTS[re.match(r"<(\w+)", each)[1]]].append(each)
    model = element("model", "\n".join(listed(*each) for each in lists.items()))
    namespace = f"http://www.sbml.org/sbml/level3/version{version}/core"
    return element("sbml", model, xmlns=namespace, level=3, version=version)


def in_level(text, level, version):
    converted = libsbml.readSBMLFromString(text)
    assert converted.setLevelAndVersion(level, version, False)
    return libsbml.writeSBMLToString(converted)
