"""Models and plans as plain dicts, lists and arrays: what a file stores in place of a pickle.

An object is {"type": its class's name, ...its constructor's arguments}. Only the classes listed
here are ever built. A dict is {"type": "dict", "items": [[key, value], ...]}, in order.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from epijump._model import delays
from epijump._model.coupling import Entries, uniform_coupling
from epijump._model.frozen import Frozen
from epijump._model.interventions import At, When
from epijump._model.metapopulation import Metapopulation
from epijump._model.model import Model
from epijump._model.pairing import Pairing, ScoreMixture
from epijump._model.seasonal import SeasonalHazard
from epijump._model.system import system_of
from epijump._model.transitions import Infection, Transition
from epijump._model.values import PerReplicate, Series, checked_values
from epijump._plan.infected import infected_compartments
from epijump._plan.inputs import checked_ages
from epijump._plan.plan import Plan, check_sweep, sweeps_in
from epijump._plan.selection import Selection
from epijump._support.checks import flag, increasing_times, whole_number


def _scipy_distribution(name: str, args: list[Any], keywords: dict[str, Any]) -> Any:
    from scipy import stats

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"SciPy has no distribution {name!r}")
    return family(*args, **keywords)


_CLASSES = (
    *(Model, Metapopulation, Pairing, Transition, Infection, At, When),
    *(PerReplicate, Series, Entries, ScoreMixture, SeasonalHazard),
    *(delays.Fixed, delays.Exponential, delays.Gamma, delays.Weibull),
    *(delays.LogNormal, delays.Uniform, delays.Empirical),
)
_BUILDERS: dict[str, Callable[..., Any]] = {
    **{each.__name__: each for each in _CLASSES},
    "UniformCoupling": uniform_coupling,
    "scipy": _scipy_distribution,
    "range": lambda count: range(count),
    "dict": lambda items: dict(items),
}


def describe(value: Any) -> Any:
    if isinstance(value, Frozen):
        fields = {name: describe(each) for name, each in value.__getstate__().items()}
        return {"type": type(value).__name__, **fields}
    if isinstance(value, Mapping):
        return {"type": "dict", "items": [[key, describe(each)] for key, each in value.items()]}
    if isinstance(value, range):
        return {"type": "range", "count": len(value)}
    if isinstance(value, list | tuple):
        return [describe(each) for each in value]
    if isinstance(value, np.generic):
        return value.item()
    if hasattr(value, "dist"):
        arguments = {"args": describe(value.args), "keywords": describe(value.kwds)}
        return {"type": "scipy", "name": value.dist.name, **arguments}
    return value


def rebuild(description: Any) -> Any:
    if isinstance(description, list):
        return [rebuild(each) for each in description]
    if not isinstance(description, dict):
        return description
    fields = {name: rebuild(each) for name, each in description.items() if name != "type"}
    return _BUILDERS[description["type"]](**fields)


def _with_describable_scores(plan: Plan) -> Any:
    """A distribution that is not one of SciPy's named ones is saved as the scores that it gave."""
    pairing = plan.system.pairing
    if pairing is None or isinstance(pairing.scores, Frozen | np.ndarray):
        return plan.model
    from scipy import stats

    family = getattr(pairing.scores, "dist", None)
    if family is not None and type(getattr(stats, str(family.name), None)) is type(family):
        return pairing
    sizes = np.rint(sum(getattr(each, "values", each) for each in plan.initial.values()))
    if np.ptp(sizes) > 0:
        raise ValueError(
            "scores from this distribution cannot be saved for replicates of different sizes; "
            "use one of scipy.stats' named distributions, such as stats.beta(2, 5)"
        )
    drawn = [pairing._draw(plan.seed, each, int(np.max(sizes))) for each in range(plan.replicates)]
    return Pairing(PerReplicate(drawn), recovery_rate=pairing.recovery_rate, dt=pairing.dt)


def describe_plan(plan: Plan) -> dict[str, Any]:
    spatial = plan.system.spatial
    ages = {name: list(each.values()) if spatial else each[0] for name, each in plan.ages.items()}
    return {
        "model": describe(_with_describable_scores(plan)),
        "initial": describe(dict(sorted(plan.initial.items()))),
        "ages": describe(ages),
        "seed": plan.seed,
        "replicates": plan.replicates,
        "record": describe(plan.record),
        "events": plan.events,
        "extinction": list(plan.infected),
        "legs": [
            {
                "times": leg.times,
                "method": leg.method,
                "options": describe(leg.options),
                "parameters": describe(dict(sorted(leg.changes.items()))),
                "interventions": describe(leg.added),
            }
            for leg in plan.legs
        ],
    }


def rebuild_plan(description: Mapping[str, Any]) -> Plan:
    """Goes through the same checks as a call does, since the file may be damaged."""
    model = rebuild(description["model"])
    system = system_of(model)
    record = rebuild(description["record"])
    plan = Plan(
        model,
        checked_values("compartment", rebuild(description["initial"]), system.model.compartments),
        checked_ages(system, rebuild(description["ages"])),
        whole_number("seed", description["seed"], 0, 2**64 - 1),
        whole_number("replicates", description["replicates"], 1),
        None if record is None else Selection(system, record).request(),
        flag("events", description["events"]),
        infected_compartments(system, description["extinction"]),
    )
    for leg in description["legs"]:
        times = increasing_times("times", leg["times"])
        if plan.legs and times[0] != plan.legs[-1].times[-1]:
            raise ValueError("a resumption does not start where the run ended")
        changes = (rebuild(leg[key]) for key in ("options", "parameters", "interventions"))
        plan = plan.extended(times, leg["method"], *changes)
    for name, sweep in sweeps_in({**plan.initial, **plan.legs[0].parameters}).items():
        check_sweep(name, sweep, plan.replicates)
    return plan
