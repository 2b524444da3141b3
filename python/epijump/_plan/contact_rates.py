"""Refuses a negative contact rate in a place that is visited.

Methods that take steps see only each patch's sum over places. That hides a negative term from a
place with no susceptible residents. The exact methods check each place themselves.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epijump import _core
from epijump._model.coupling import UniformCoupling, off_diagonal
from epijump._model.mixing import Mixing
from epijump._model.values import PerReplicate, Series
from epijump._plan.inputs import lay_out_parameters
from epijump._plan.methods import METHODS
from epijump._plan.plan import Plan


def _has_negative(value: Any) -> bool:
    if isinstance(value, float):
        return value < 0
    if isinstance(value, Mapping | tuple):
        return any(map(_has_negative, value.values() if isinstance(value, Mapping) else value))
    return bool(((value.values if isinstance(value, PerReplicate | Series) else value) < 0).any())


def _visited(mixing: Mixing) -> NDArray[np.bool_]:
    """For each patch, whether the residents of another come there."""
    regions, groups, regions_outer = mixing
    visits = regions.layers[None]
    if isinstance(visits, UniformCoupling):
        visited = np.full(regions.size, visits.per_pair > 0 and regions.size > 1)
    else:
        visited = np.isin(range(regions.size), off_diagonal(visits, regions.size).columns)
    return visited.repeat(groups.size) if regions_outer else np.tile(visited, groups.size)


def check_contact_rates(plan: Plan, replicates: range) -> None:
    """Those that are one parameter which nothing sets, at the output times sure to be passed."""
    system, leg = plan.system, plan.legs[-1]
    mixing, places = system.mixing, system.places
    if not (mixing and places and mixing.regions.by_visits) or METHODS[leg.method].exact:
        return
    for transition, infection in system.infections.items():
        name = str(infection.contact_rate).strip()
        value = leg.parameters.get(name, 0.0)
        if not _has_negative(value) or any(name in each.set for each in leg.interventions):
            continue
        table, series, _ = lay_out_parameters(system, {name: value}, replicates)
        visited = _visited(mixing)
        only_first = not series or any(each.stop for each in leg.interventions)
        for time in leg.times[:-1][: 1 if only_first else None]:
            rates = [each.value_at(time) for each in series[0]] if series else table.min(axis=0)
            felt = np.ravel(rates) * visited
            if felt.min() < 0:
                patch = str(places.labels[int(felt.argmin())])
                raise _core.SimulationError(
                    f"transition {transition!r} has contact rate {felt.min():g} at t = {time:g} in "
                    f"patch {patch!r}; {name} must not be negative"
                )
