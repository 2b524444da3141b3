"""Initial counts, which may be formulas of parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epijump._model.evaluation import Evaluator
from epijump._model.expression import names_in, reads_sums
from epijump._model.parser import parse
from epijump._model.system import System
from epijump._model.values import PerReplicate, Value, checked_values
from epijump._plan.inputs import parameters_at
from epijump._support.checks import shown, unknown
from epijump._support.times import ISO_DATE, refuse_date


def checked_initial(system: System, initial: Any) -> dict[str, Any]:
    """A formula stays text until it is `worked_out`."""
    compartments = system.model.compartments
    if not isinstance(initial, Mapping) or not has_formulas(initial):
        return checked_values("compartment", initial, compartments, places=system.places)
    formulas = {name: each for name, each in initial.items() if isinstance(each, str)}
    plain = {**initial, **dict.fromkeys(formulas, 0)}
    return checked_values("compartment", plain, compartments, places=system.places) | formulas


def has_formulas(initial: Mapping[str, Any]) -> bool:
    return str in map(type, initial.values())


def formula_value(
    system: System, what: str, formula: str, parameters: Mapping[str, Value], time: float
) -> Value:
    """A number, values by patch or a sweep. A Series has its value at `time`."""
    if date := ISO_DATE.search(formula):
        refuse_date(what, date[0])
    known = [key for key in system.model.parameters if not system.is_for_pairs(parameters[key])]
    known += ["t", "pi"]
    root = system.model._expanded(parse(what, formula))
    if reads_sums(root):
        raise ValueError(
            f"{what}, {shown(formula)}, may use only parameters, not total() or cumulative()"
        )
    for used in names_in(root):
        if used not in known:
            raise ValueError(
                f"{what}, {shown(formula)}, may use only parameters: {unknown('name', used, known)}"
            )
    values = {key: parameters[key] for key in names_in(root) if key in parameters}
    sweeps = {key: len(each) for key, each in values.items() if isinstance(each, PerReplicate)}
    if len(set(sweeps.values())) > 1:
        raise ValueError(f"{what} uses sweeps of different lengths, {sweeps}; make them equal")
    replicates = range(max(sweeps.values(), default=1))
    table = {"t": time, "pi": np.pi, **parameters_at(system, values, replicates, time)}
    counts = np.atleast_2d(Evaluator(lambda node: table[node.name])(root))
    if not np.isfinite(counts).all():
        wrong = counts[~np.isfinite(counts)][0]
        raise ValueError(f"{what}, {shown(formula)}, must be finite, but it is {wrong}")
    if sweeps:
        return PerReplicate(counts if counts.shape[1] > 1 else counts[:, 0])
    return counts[0] if counts.size > 1 else float(counts[0, 0])


def worked_out(
    system: System, initial: Mapping[str, Any], parameters: Mapping[str, Value], time: float
) -> dict[str, Value]:
    return {
        name: formula_value(system, f"the initial count of {name}", each, parameters, time)
        if isinstance(each, str)
        else each
        for name, each in initial.items()
    }
