"""Checks the values that the delays of reports and the weights of splits read, before any work."""

from collections.abc import Collection

import numpy as np

from epijump import _core
from epijump._model.delays import Delay
from epijump._model.expression import names_in, reads_sums
from epijump._model.model import written_out
from epijump._model.values import series_in
from epijump._model.walks import with_sources
from epijump._plan.inputs import parameters_at
from epijump._plan.methods import METHODS
from epijump._plan.plan import Plan
from epijump._plan.walks import value_of
from epijump._support.warning import warn


def _changes(plan: Plan, name: str) -> bool:
    resumed = len(plan.legs) > 1 and name in plan.legs[-1].changes
    assigned = any(name in action.set for _, action in plan.live())
    return resumed or assigned or name in plan.walks or bool([*series_in(plan.parameters[name])])


def _check_range(plan: Plan, name: str, delay: Delay, read: Collection[str]) -> None:
    system, leg = plan.system, plan.legs[-1]
    values = with_sources(system.model, leg.parameters, read)
    table = parameters_at(system, values, range(plan.replicates), leg.times[0])
    found = (value_of(system, formula, table) for formula in delay._arguments().values())
    arguments = np.array([values.ravel() for values in np.broadcast_arrays(*found)], float)
    # Each requirement is a bound on one argument, or on their difference.
    with np.errstate(invalid="ignore"):
        bounded = np.vstack([arguments, arguments[0] - arguments[-1]])
    for extreme in arguments.T[np.append(bounded.argmin(axis=1), bounded.argmax(axis=1))]:
        if needed := _core.unmet_requirement(type(delay).__name__, [*extreme, 0, 0, 0][:4]):
            listed = ", ".join(f"{value:g}" for value in extreme)
            raise ValueError(
                f"the delay of observation {name!r}, {delay!r}, has arguments ({listed}), but it "
                f"needs {needed}; change {' or '.join(read)}"
            )


def _check_split(plan: Plan, name: str, unknown: Collection[str]) -> None:
    system, leg, exits = plan.system, plan.legs[-1], plan.system.splits[name]
    formulas = [getattr(system.model.transitions[way], "weight", 0.0) for way in exits]
    roots = [written_out(system.model, formula) for formula in formulas]
    read = {used for root in roots for used in names_in(root)}
    known = plan.parameters.keys() - unknown
    if not read <= known or any(map(reads_sums, roots)) or any(_changes(plan, key) for key in read):
        return
    values = with_sources(system.model, leg.parameters, read)
    table = parameters_at(system, values, range(plan.replicates), leg.times[0])
    found = np.broadcast_arrays(*(value_of(system, formula, table) for formula in formulas))
    weights = np.reshape(found, (len(exits), -1)).T
    for wrong in weights[~((weights >= 0).all(axis=1) & weights.any(axis=1))][:1]:
        listed = ", ".join(f"{way} = {weight:g}" for way, weight in zip(exits, wrong, strict=True))
        raise ValueError(
            f"the weights out of {name} are {listed}, but under method={leg.method!r} they must "
            "not be negative, nor all 0"
        )


def check_delays(plan: Plan, unknown: Collection[str] = ()) -> None:
    """The core checks what the arguments change to in a run, and those that read an unknown."""
    model = plan.system.model
    if plan.system.splits and not METHODS[plan.method].mode.has_clocks:
        for name in plan.system.splits:
            _check_split(plan, name, unknown)
    for name, report in model.observations.items():
        if report.delay is None:
            continue
        roots = (written_out(model, formula) for formula in report.delay._arguments().values())
        read = sorted({used for root in roots for used in names_in(root)} & plan.parameters.keys())
        if read and set(read).isdisjoint(unknown):
            _check_range(plan, name, report.delay, read)
        warn(
            *(
                f"the delay of observation {name!r} reads {used}, which changes during the run. "
                "Each report takes the delay that holds at its own time for all earlier firings, "
                "so around a change some count twice or never. To avoid that, give the model a "
                "transition with this delay, and report its firings"
                for used in read
                if _changes(plan, used)
            )
        )
