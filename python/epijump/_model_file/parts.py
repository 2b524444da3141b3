"""Transitions, interventions, ready-made models and Pairing, from their tables."""

import functools
import inspect
import math
import re
from collections.abc import Mapping
from typing import Any

from epijump import models
from epijump._model import delays, observations
from epijump._model.delays import SeasonalHazard
from epijump._model.interventions import At, Intervention, When
from epijump._model.metapopulation import Metapopulation
from epijump._model.model import Model
from epijump._model.movements import COLUMNS, Movements
from epijump._model.pairing import Pairing, ScoreMixture
from epijump._model.priors import named_in_scipy
from epijump._model.transitions import Infection, Transition
from epijump._model_file import keys
from epijump._model_file.values import Context, any_value, number, sweep, time, values
from epijump._plan.methods import OPTIONS
from epijump._readers.tables.movements import read_movements
from epijump._support.checks import unknown

_LAWS = {
    "fixed": delays.Fixed,
    "exponential": delays.Exponential,
    "gamma": delays.Gamma,
    "weibull": delays.Weibull,
    "lognormal": delays.LogNormal,
    "uniform": delays.Uniform,
    "empirical": delays.Empirical,
    "seasonal": SeasonalHazard,
}
_DELAYS: dict[str, Any] = {name: functools.partial(keys.called, law) for name, law in _LAWS.items()}
_FAMILIES = {
    "poisson": observations.Poisson,
    "negative_binomial": observations.NegativeBinomial,
    "binomial": observations.Binomial,
    "normal": observations.Normal,
    "lognormal": delays.LogNormal,
}
_INTERVENTION_KEYS = (
    *("at", "when", "set", "move", "stop", "patches"),
    *("at_start", "duration", "every", "movements"),
)
_INFECTION_KEYS = ("infectious", "contact_rate", "probability", "susceptibility")


def transition(name: str, value: Any, context: Context) -> Transition | Infection:
    if not isinstance(value, dict):
        raise TypeError('write a transition like { arrow = "I -> R", rate = "gamma * I" }')
    known = ("arrow", "rate", "delay", "weight", "when", "noise", *_INFECTION_KEYS)
    given = keys.fields(value, known)
    if given.keys() & set(_INFECTION_KEYS):
        given = keys.arguments(Infection, given)
        if isinstance(given.get("probability"), dict | list):
            with keys.inside("probability"):
                given["probability"] = any_value("probability", given["probability"], context)
        return Infection(**given)
    if "delay" in given:
        with keys.inside("delay"):
            given["delay"] = keys.form(given["delay"], _DELAYS)
    if isinstance(given.get("rate"), dict):
        with keys.inside("rate"):
            given["rate"] = keys.form(given["rate"], {"seasonal": _DELAYS["seasonal"]})
    return keys.called(Transition, given)


def report(_name: str, value: Any) -> observations.Observation:
    forms: dict[str, Any] = {
        name: functools.partial(keys.called, family) for name, family in _FAMILIES.items()
    }
    made: observations.Observation = keys.form(value, forms)
    return made


def run_options(given: Mapping[str, Any], context: Context) -> dict[str, Any]:
    """Reads the method, its options and `out`, and leaves the rest as they are."""
    options = dict(given)
    if "method" in options:
        options["method"] = keys.keyword(keys.text("method", options["method"])).replace("_", "-")
    if "out" in options:
        options["out"] = context.path(options["out"])
    return options | {key: number(key, options[key]) for key in OPTIONS if key in options}


def _movements(value: Any, context: Context) -> Movements:
    """The name of a file, a table with the key `file`, or the columns themselves."""
    given = {"file": value} if isinstance(value, str) else keys.table(value)
    if "file" not in map(keys.keyword, given):
        return Movements(keys.fields(given, COLUMNS))
    path, options = context.file_arguments(read_movements, given)
    return read_movements(path, **options)


def intervention(value: Any, context: Context) -> Intervention:
    given = keys.fields(value, _INTERVENTION_KEYS)
    if "movements" in given:
        keys.fields(given, ["movements"])
        with keys.inside("movements"):
            return _movements(given["movements"], context)
    if ("at" in given) == ("when" in given):
        raise ValueError('give either a time, at = 50, or a condition, when = "I > 500"')
    given |= {key: number(key, given[key]) for key in ("duration", "every") if key in given}
    if "when" in given:
        return When(given.pop("when"), **keys.arguments(When, given, ["condition"]))
    at = given.pop("at")
    times = [time("at", item) for item in at] if isinstance(at, list) else time("at", at)
    return At(times, **keys.arguments(At, given, ["time"]))


def ready_made(
    name: Any, parameters: Any, reports: Mapping[str, observations.Observation], context: Context
) -> Model:
    """Beside its own parameters it takes those that the reports read."""
    with keys.inside("model"):
        name = keys.keyword(keys.text("model", name))
        if name not in models.__all__:
            raise ValueError(unknown("ready-made model", name, models.__all__))
    function = getattr(models, name)
    with keys.inside("parameters"):
        formulas = " ".join(map(str, observations.observed_formulas(reports)))
        read = {*re.findall(r"\w+", formulas)} - {*inspect.signature(function).parameters}
        added = {key: each for key, each in keys.table(parameters).items() if key in read}
        own = {key: each for key, each in parameters.items() if key not in added}
        given, added = keys.arguments(function, own, ("patches", "visits")), values(added, context)
        # An infinite rate of onset leaves the latent stage out.
        instant = {"sigma": given.pop("sigma")} if given.get("sigma") == math.inf else {}
        local = {"patches": 1} if function is models.metapopulation_seir else {}
        made: Model | Metapopulation = function(**local, **instant, **values(given, context))
    model = made if isinstance(made, Model) else made._local()
    if not reports:
        return model
    return Model(
        model.compartments,
        {**model.parameters, **added},
        model.transitions,
        definitions=model.definitions,
        observations=reports,
    )


def scipy_distribution(value: Any) -> Any:
    given = dict(keys.table(value))
    name = keys.text("name", given.pop("name", None))
    # An infinite argument leaves one side of a truncated distribution open.
    finite = {
        key: number(key, item) for key, item in given.items() if item not in (-math.inf, math.inf)
    }
    return named_in_scipy(name, [], given | finite)


def _mixture(value: Any) -> ScoreMixture:
    given = keys.arguments(ScoreMixture, value)
    if "mean" in given:
        given["mean"] = number("mean", given["mean"])
    return ScoreMixture(**given)


def pairing(value: Any, context: Context) -> Pairing:
    given = keys.arguments(Pairing, value)
    scores = given.pop("scores", None)
    with keys.inside("scores"):
        if isinstance(scores, dict):
            forms: dict[str, Any] = {
                "mixture": _mixture,
                "scipy": scipy_distribution,
                "per_replicate": lambda item: sweep(item, context),
            }
            scores = keys.form(scores, forms)
        elif scores is not None:
            scores = any_value("scores", scores, context)
    return Pairing(scores, **values(given, context))
