"""Small fitting problems that between them reach every kind of particle, and all that they give."""

import numpy as np
import pandas as pd

import epijump as ej
from epijump._fit.jobs.workers import Effort
from epijump._fit.likelihood.functions import likelihood_of
from epijump._fit.problem.problem import Problem

DATA = pd.DataFrame(
    {"cases": [2, 5, np.nan, 9, 4], "ill": [4.5, np.nan, np.nan, 12.0, 8.1]},
    index=[2, 3, 4, 5.1, 6],
)
UNKNOWN = {
    "beta": ej.Uniform(0.5, 2),
    "rho": ej.Gamma(5, 0.1),
    "eta": ej.Uniform(0.5, 1),
    "on": ej.Normal(3, 1),
}


def seir(rate, latency=None, noise=None, leaving="0.5 * I", **more):
    transitions = {
        "infection": ej.Transition("S -> E", rate=rate, noise=noise),
        "onset": ej.Transition("E -> I", **(latency or {"rate": "2 * E"})),
        "recovery": ej.Transition("I ->", rate=leaving),
        "death": ej.Transition("I ->", rate="0.1 * I"),
        "birth": ej.Transition("-> S", rate="b"),
    }
    observations = {
        "cases": ej.NegativeBinomial("rho * onset + 0.1", "5 + on ** 2"),
        "ill": ej.Normal("sick", "3 + t + cumulative(death) / 9"),
    }
    parameters = {"beta": 1, "rho": 0.5, "eta": 0.9, "on": 3, "b": 2, **more}
    return ej.Model(
        list("SEI"),
        parameters,
        transitions,
        definitions={"sick": "E + I"},
        observations=observations,
    )


STEPS = {"method": "binomial", "options": {"dt": 0.3}}
GAMMA = {"delay": ej.Gamma(2, 0.25)}
CASES = {
    "direct": (seir("beta * S * I / N"), {}),
    "direct with stages": (seir("beta * S * I ** 0.9 / N", GAMMA), {"method": "direct"}),
    "direct with failures": (seir("beta * S * I / N", leaving="I * (11 - I) / 10"), {}),
    "binomial": (seir("beta * S * I / N", GAMMA), STEPS),
    "binomial with shares": (
        seir("beta * S * I / N"),
        {**STEPS, "complete": {"cases": ["eta / 2", 0.8]}},
    ),
    "binomial with failures": (seir("beta * S * I / N", leaving="I * (11 - I) / 10"), STEPS),
    "binomial in time": (
        seir(
            "beta * (1 + 0.5 * (t % 2 < 1) - 0.4 * (t > on)) * S * I / (N + b)",
            noise="0.2 + t / 50",
        ),
        {**STEPS, "parameters": {"b": ej.Series([0, 2.5, 7], [1, 6, 2], "linear")}},
    ),
}

TOWNS = ["a", "b", "c"]
VISITS = [[0.8, 0.2, 0], [0.1, 0.7, 0.2], [0.3, 0, 0.7]]


def with_changes(*interventions, **arguments):
    model = seir("beta * S * I / N", leaving="c * I", c=0.5)
    return model, {**STEPS, "interventions": interventions, **arguments}


def coupled(
    patches=TOWNS,
    probability=None,
    interventions=(),
    blocks=True,
    window=None,
    delay=None,
    **coupling,
):
    infection = ej.Infection("S -> E", "I", contact_rate="beta", probability=probability)
    alone = seir("0", GAMMA)
    observations = {
        "cases": ej.NegativeBinomial(
            "rho * onset + 0.1", "5 + on ** 2", window=window, delay=delay
        ),
        "ill": alone.observations["ill"],
    }
    model = ej.Model(
        list("SEI"),
        {**alone.parameters, "p": 0.9},
        {**alone.transitions, "infection": infection},
        definitions={"sick": "E + I", "everywhere": "total(I) / total(N)"},
        observations=observations,
    )
    arguments = {**STEPS, "interventions": interventions, "blocks": blocks}
    return ej.Metapopulation(model, patches, **coupling), arguments


LOCKDOWN = ej.When("I > 7", set={"beta": "beta * (0.3 + 1 / I)"}, duration=1.6)
TRIPS = {"time": [1, 2.2, 2.2], "origin": list("abc"), "destination": list("bca"), "count": [9] * 3}
FULL = np.random.default_rng(1).dirichlet(np.ones(17), 17)
CASES |= {
    "At": with_changes(
        ej.At(0, set={"b": 3}),
        ej.At(0.7, set={"b": "b + t"}, every=1.1),
        ej.At(1, set={"b": "2 * b"}, duration=2.5),
    ),
    "At that reads the particle": with_changes(
        ej.At(0.5, move={"S -> E": "0.02 * b"}, every=1.5),
        ej.At(2, set={"I": "I + 1", "b": "I / 3"}),
        ej.At(3.5, set={"beta": "beta / 2"}),
        parameters={"b": ej.Series([0, 1.3, 7], [1, 6, 2], "linear")},
    ),
    "When": with_changes(
        LOCKDOWN,
        ej.When("t > on", set={"b": 9}),
        parameters={"b": ej.Series([0, 1.3, 4], [1, 6, 2])},
    ),
    "When that stops": with_changes(ej.When("I > 12", stop=True), ej.At(5.5, stop=True)),
    "measure on a Series": with_changes(
        ej.When("I > 6", set={"b": "3 * b"}, duration=3),
        parameters={"b": ej.Series([0, 1.3, 2.9, 4], [1, 6, 2, 4])},
    ),
    "drawn parameters": with_changes(
        ej.At(1, set={"c": "c / 2"}, duration=3), parameters={"c": ej.Uniform(0.3, 0.6)}
    ),
    "walks": with_changes(
        LOCKDOWN,
        ej.When("E > 6", set={"b": 4}),
        parameters={
            "b": ej.RandomWalk("2 * rho", "0.1 * beta", every=0.6, memory=0.8),
            "c": ej.RandomWalk("0.2 * b", 0.1, every=1),
        },
    ),
    "When on the grid": (
        seir("beta * S * I / N"),
        {
            "method": "binomial",
            "options": {"dt": 0.25},
            "interventions": [
                ej.When("I > 5", set={"beta": "beta / 2"}, move={"I ->": 0.2}, duration=0.75),
                ej.When("beta < 0.7", set={"b": "b + 1"}),
                ej.At(1, set={"b": "b * I / 4"}, duration=0.5, every=1.5),
            ],
        },
    ),
    "a delay": coupled(visits=VISITS, interventions=[LOCKDOWN], delay=ej.Gamma(2.2, 0.2)),
    "a delay that changes": (
        coupled(visits=VISITS, delay=ej.LogNormal("p - 1.4", 0.6))[0],
        {
            "method": "binomial",
            "options": {"dt": 0.05},
            "interventions": [LOCKDOWN, ej.At(4.5, set={"p": 1.1}, patches=["b"])],
        },
    ),
    "visits in blocks": coupled(visits=VISITS, interventions=[LOCKDOWN], window=2.5),
    "a full matrix": coupled([*TOWNS, *"defghijklmnopq"], visits=FULL),
    "probabilities by patch": coupled(
        probability="p", visits=VISITS, parameters={"p": [0.9, 0.5, 0.7]}, blocks=[["a", "c"], "b"]
    ),
    "moves and totals": coupled(
        contacts=VISITS,
        moves={"I": [[0, 0.2, 0.1], [0, 0, 0], [0.3, 0, 0]]},
        interventions=[ej.Movements(TRIPS), ej.When("total(I) > 25", set={"b": "total(E) / 9"})],
        blocks=False,
    ),
}


def by_ode(name, model=None):
    """A case with the ODE's fixed steps. Each particle draws its own beta."""
    own, arguments = CASES[name]
    parameters = {**arguments.get("parameters", {}), "beta": UNKNOWN["beta"]}
    if arguments.get("blocks"):
        parameters["beta"] = ej.PerPatch(parameters["beta"])
    return model or own, {**arguments, "method": "ode", "parameters": parameters}


CASES |= {
    "ODE in time": by_ode("binomial in time"),
    "ODE with a When": by_ode("When"),
    "ODE with failures": by_ode("binomial", seir("beta * S * I / N", leaving="beta ** 3 * I")),
    "ODE with a fixed flow": by_ode("At", seir("beta * S * I / N", GAMMA, leaving="4 * beta")),
    "ODE with walks": by_ode("walks"),
    "ODE with a delay": by_ode("a delay"),
    "ODE with moves": by_ode("moves and totals"),
}


def passes(problem, particles, threads=1, **settings):
    """A filter that keeps all it can, and one of iterated filtering if there are unknowns."""
    core, effort, unknowns = likelihood_of(problem), Effort(threads), problem.unknowns
    settings |= {"keep_means": True, "samples": 7, "keep_paths": True}
    selection = problem.plan.selection
    plain = core.evaluate(problem.centre, particles, 5, effort, selection, draws=9, **settings)
    if not len(unknowns):
        return [plain]
    shares = np.linspace(0.1, 0.9, particles)[:, None]
    positions = unknowns.positions(unknowns.quantiles(shares))
    steps = np.full(len(unknowns), 0.1)
    return [plain, core.walk(positions.T[core.owners], steps, 6, effort, **settings)]


def arrays_of(passed):
    """All that it gives, but for how the work was done."""
    for field in passed._replace(dense=0):
        yield from field if isinstance(field, tuple) else [field]


def outputs(name, threads=1, **settings):
    model, arguments = CASES[name]
    data, initial = DATA, {"S": "round(100 * eta)", "I": 4}
    if isinstance(model, ej.Metapopulation):
        data = pd.concat(dict.fromkeys(TOWNS, DATA), axis=1).swaplevel(axis=1)
    given = arguments.get("parameters", {})
    unknown = {name: prior for name, prior in UNKNOWN.items() if name not in given}
    problem = Problem(model, initial, data, unknown, start=0, **arguments)
    plain, walked = passes(problem, 301 if data is DATA else 75, threads, **settings)
    for passed in (plain, walked):
        assert passed.dense > 0.25 if settings.get("dense_allowed", True) else passed.dense == 0
        assert np.isfinite(passed.log_likelihood)
    assert bool(plain.meaningless) == ("failures" in name)
    # Earlier builds wrote only these for verification/same_bits.py, so they keep their places.
    first = [
        *plain[:4],
        plain.means,
        plain.samples,
        plain.paths,
        *plain.checkpoints,
        *walked[:4],
        walked.positions,
    ]
    return [*first, *arrays_of(plain), *arrays_of(walked)]
