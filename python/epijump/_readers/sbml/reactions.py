"""Turns reactions into transitions."""

import math
from typing import Any

from epijump._model.expression import COMPARISONS, Node, walk
from epijump._model.parser import parse
from epijump._model.transitions import Transition
from epijump._readers.sbml.quantities import Quantities, stoichiometry
from epijump._readers.sbml.symbols import Symbols
from epijump._support.checks import without_rounding_error

_NEVER_NEGATIVE = ("exp", "sqrt", "abs", "power", *COMPARISONS)


def _side(reaction: str, references: Any, symbols: Symbols, quantities: Quantities) -> str:
    terms = []
    for reference in references:
        name = symbols.name(reference.getSpecies())
        species = symbols.species.get(reference.getSpecies())
        if species is not None and species.getBoundaryCondition():
            continue
        copies = stoichiometry(reference)
        if reference.isSetId():
            copies = quantities.start(symbols.name(reference.getId()))
        what = f"the stoichiometry of {name!r} in reaction {reaction!r}"
        if copies is None:
            raise ValueError(f"{what} is missing; give it one")
        copies = float(without_rounding_error(copies))
        if copies < 0 or not copies.is_integer():
            raise ValueError(f"{what} is {copies:g}, but it must be whole and not negative")
        if copies:
            terms.append(name if copies == 1 else f"{copies:.0f} {name}")
    return " + ".join(terms)


def _has_negative_term(law: str, quantities: Quantities) -> bool:
    """Whether a negative parameter makes it a difference. One in an exponent, say, does not."""
    signs: dict[Node, int] = {}  # 0 where it is not known
    negative: set[Node] = set()  # those with such a term

    def visit(formula: str) -> Node:
        root = parse("the kinetic law", formula)
        for node in walk([root], signs.__contains__):
            args = node.args[-1:] if node.op == "gate" else node.args
            if node.name in quantities.definitions:
                args = (visit(quantities.definitions[node.name]),)
            if node.op == "add":
                signs[node] = signs[args[0]] if signs[args[0]] == signs[args[1]] else 0
                if min(signs[each] for each in args) < 0 and signs[node] == 0:
                    negative.add(node)
            elif node.op in ("multiply", "divide", "gate", "name") and args:
                signs[node] = math.prod(signs[each] for each in args)
            elif node.op in ("name", "number"):
                signs[node] = -1 if quantities.parameters.get(node.name, node.value) < 0 else 1
            else:
                signs[node], args = int(node.op in _NEVER_NEGATIVE), ()
            if not negative.isdisjoint(args):
                negative.add(node)
        return root

    root = visit(law)
    return root in negative or signs[root] < 0


def _is_net_rate(law: str, quantities: Quantities) -> bool:
    """Level 2 calls a reaction reversible by default, so the flag alone says little."""
    definitions = quantities.definitions
    formulas = [law, *(definitions[name] for name in quantities.reads(law) & definitions.keys())]
    return _has_negative_term(law, quantities) or any(
        node.op == "subtract" or node.value < 0
        for node in walk(parse("the kinetic law", each) for each in formulas)
    )


def transitions_of(symbols: Symbols, quantities: Quantities) -> dict[str, Transition]:
    """A reaction among boundary species alone changes nothing, and is left out."""
    transitions = {}
    for name, reaction in symbols.reactions.items():
        inputs = _side(name, reaction.getListOfReactants(), symbols, quantities)
        outputs = _side(name, reaction.getListOfProducts(), symbols, quantities)
        if not inputs and not outputs:
            continue
        law = symbols.law(name).text
        if reaction.getReversible() and _is_net_rate(law, quantities):
            raise ValueError(
                f"epijump does not support the reversible reaction {name!r}, whose kinetic law may "
                'be a net rate; split it in two, or set reversible="false" if it runs one way'
            )
        transitions[name] = Transition(f"{inputs} -> {outputs}".strip(), rate=law)
    return transitions
