"""The models that are timed, as calls through the public API on one thread."""

from itertools import pairwise

import numpy as np

import epijump as ej
from epijump import Transition as T
from peers import SIR_START, outbreak, rebop_model


class Call:
    """A call of simulate that remembers how many events it made."""

    def __init__(self, model, initial, times, **arguments):
        self._call = model, initial, times
        self._arguments = {"seed": 1, "threads": 1, **arguments}
        self.replicates = arguments.get("replicates", 1)
        self.events = None

    def __call__(self):
        self.events = ej.simulate(*self._call, **self._arguments).n_events.sum()


def sir(method="direct", **arguments):
    return Call(ej.models.sir(0.3, 0.1), SIR_START, range(301), method=method, **arguments)


def sir_of(population, **arguments):
    return Call(ej.models.sir(0.3, 0.1), outbreak(population), range(301), **arguments)


def _seir(contact_rate, **parameters):
    transitions = {
        "infection": ej.Infection("S -> E", "I", contact_rate),
        "onset": T("E -> I", "E / 3"),
        "recovery": T("I -> R", "I / 4"),
    }
    return ej.Model(list("SEIR"), parameters, transitions)


STAYS = {
    "log-normal and Weibull stays": (ej.LogNormal(1.2, 0.5), ej.Weibull(2, 5.6)),
    "gamma stays": (ej.Gamma(2, 2), ej.Gamma(3, 5 / 3)),
}


def seir_with_delays(people, stays="log-normal and Weibull stays", **arguments):
    latent, infectious = STAYS[stays]
    transitions = {
        "infection": ej.Infection("S -> E", "I", 0.5),
        "onset": T("E -> I", delay=latent),
        "recovery": T("I -> R", delay=infectious),
    }
    model = ej.Model(list("SEIR"), {}, transitions)
    return Call(model, {"S": people - 100, "I": 100}, range(201), **arguments)


def ages(people, **arguments):
    """An SEIR epidemic in 16 age groups, each of which meets all."""
    apart = np.abs(np.subtract.outer(*[np.arange(16)] * 2))
    model = ej.Metapopulation(_seir(0.09), 16, contacts=np.exp(-apart / 4))
    return Call(model, {"S": int(people) // 16 - 10, "I": 10}, range(301), **arguments)


# Further transitions of `regions_by_ages`, through a small compartment H.
WARDS = {
    "a brief stay": {"in": T("I -> H", "I / 1000"), "out": T("H -> R", "1e4 * H")},
    "a cap at its threshold": {
        "in": T("I -> H", "I / 200", when="total(H) < 20000"),
        "out": T("H -> R", "H / 8"),
    },
}


def regions_by_ages(ward=None, **arguments):
    """An SEIR epidemic in 20 regions by 16 ages of 200,000 each, with visits between regions."""
    local = _seir(0.09)
    if ward:
        local = ej.Model([*local.compartments, "H"], {}, {**local.transitions, **WARDS[ward]})
    apart = np.abs(np.subtract.outer(*[np.arange(16)] * 2))
    model = ej.Metapopulation(local, 16, contacts=np.exp(-apart / 4), axis="age")
    visits = ej.gravity_coupling([3.2e6] * 20, np.random.default_rng(1).random((20, 2)), away=0.1)
    model = ej.Metapopulation(model, 20, visits=visits, axis="region")
    return Call(model, {"S": 199_990, "I": 10}, range(301), **arguments)


def country(regions, layers=4, people=6_000_000, method="direct", **arguments):
    """An SEIR epidemic in 16 age groups with ageing, and visits between every pair of regions.

    With one layer, that is the sum of the four.
    """
    random = np.random.default_rng(1)
    apart = np.abs(np.subtract.outer(*[np.arange(16)] * 2))
    contacts = {
        name: random.uniform(0.5, 1.5, (16, 16)) * np.exp(-apart / reach) / reach
        for name, reach in {"home": 6, "school": 1, "work": 4, "other": 9}.items()
    }
    model = ej.Metapopulation(
        _seir("beta", beta=0.09),
        16,
        contacts=contacts if layers == 4 else sum(contacts.values()),
        moves=dict.fromkeys("SEIR", np.eye(16, k=1) / (5 * 365)),
        axis="age",
    )
    sizes = random.lognormal(0, 0.5, regions)
    sizes = np.rint(np.outer(sizes / sizes.sum(), np.full(16, people / 16)))
    if regions > 1:
        visits = ej.gravity_coupling(sizes[:, 0], random.random((regions, 2)), away=0.1)
        model = ej.Metapopulation(model, regions, visits=visits, axis="region")
    start = {"S": sizes.squeeze(), "I": np.ceil(sizes.squeeze() / 1e4)}
    return Call(model, start, range(0, 141, 7), method=method, **arguments)


ENDEMIC = {"S": 65_214, "I": 512, "R": 934_274}


def demographic(beta1=None, method="direct", **arguments):
    model = ej.models.seasonal_sir(1e6 / 70, beta1=beta1 or 0)
    if beta1 is None:
        unforced = {**model.transitions, "infection": T("S -> I", "beta0 * S * I / N")}
        model = ej.Model(model.compartments, model.parameters, unforced)
    return Call(model, ENDEMIC, np.linspace(0, 30, 301), method=method, **arguments)


def rebop_demographic():
    """Only the infection, which divides by a changing N, is a formula."""
    deaths = [(1 / 70, name, "") for name in "SIR"]
    flows = [("400 * S * I / (S + I + R)", "S", "I"), (365 / 14, "I", "R"), (1e6 / 70, "", "S")]
    model = rebop_model(flows + deaths)
    return lambda: model.run(ENDEMIC, tmax=30, nb_steps=300, rng=1)


def both(reactions, initial, end, method="direct", **arguments):
    """One list of reactions, as our call and as rebop's."""
    names = list(dict.fromkeys(" ".join(f"{a} {b}" for _, a, b in reactions).split()))
    transitions = {}
    for index, (rate, inputs, outputs) in enumerate(reactions):
        arrow = f"{' + '.join(inputs.split())} -> {' + '.join(outputs.split())}"
        formula = rate if isinstance(rate, str) else " * ".join([repr(rate), *inputs.split()])
        transitions[f"reaction {index}"] = T(arrow, formula)
    peer = rebop_model(reactions)
    times = np.linspace(0, end, 301)
    ours = Call(ej.Model(names, {}, transitions), initial, times, method=method, **arguments)
    return ours, lambda: peer.run(initial, tmax=end, nb_steps=300, rng=1, sparse=True)


def twelve_compartments():
    """25 transitions: staged illness, hospital, vaccination and waning."""
    spreaders = [(0.35e-5, "P"), (0.2e-5, "A"), (0.35e-5, "I1"), (0.2e-5, "I2")]
    reactions = [(rate, f"S {name}", f"E1 {name}") for rate, name in spreaders]
    reactions += [(0.3 * rate, f"V {name}", f"E1 {name}") for rate, name in spreaders]
    reactions += [(0.4, a, b) for a, b in pairwise(["E1", "E2", "P", "I1", "I2", "R"])]
    reactions += [(0.2, "E2", "A"), (0.2, "A", "R"), (0.02, "I2", "H"), (0.1, "H", "R")]
    reactions += [(0.03, "H", "C"), (0.01, "H", "D"), (0.05, "C", "D"), (0.08, "C", "R")]
    reactions += [(0.002, "S", "V"), (0.004, "V", "S"), (0.005, "R", "S"), (0.002, "R", "V")]
    return reactions, {"S": 99_800, "E1": 200}, 300


def nonlinear(rate):
    return [(rate, "S", "I"), (0.1, "I", "R")], {"S": 299_000, "I": 1000}, 300


TOWN = {"S": 20_011, "E": 24, "I": 14, "R": 79_951}  # on the forced cycle of the default model
CITY = {"S": 2_001_144, "E": 2402, "I": 1444, "R": 7_995_010}


def towns(count, coupling, years, method="direct", **arguments):
    """Endemic seasonal SEIR in towns of 100,000, whose residents are away a tenth of the time."""
    if coupling == "uniform":
        visits = ej.uniform_coupling(0.1 / (count - 1))
    else:
        visits = ej.gravity_coupling(
            [1e5] * count, np.random.default_rng(1).random((count, 2)), 0.1
        )
    model = ej.models.metapopulation_seir(count, visits)
    return Call(model, TOWN, np.linspace(0, 365 * years, 53), method=method, **arguments)


_FEW_VISITS = np.full((3, 3), 0.05) + 0.85 * np.eye(3)


def few_towns(size=10_000, **arguments):
    """An SEIR epidemic that starts in one of three towns."""
    model = ej.Metapopulation(_seir(0.5), 3, visits=_FEW_VISITS)
    return Call(model, {"S": [size - 20, size, size], "I": [20, 0, 0]}, range(301), **arguments)


def rebop_few_towns(size=10_000):
    """The same by mass action, which is possible because the towns keep their sizes."""
    meeting = 0.5 * _FEW_VISITS @ _FEW_VISITS.T / size
    reactions = [(rate, f"S{a} I{b}", f"E{a} I{b}") for (a, b), rate in np.ndenumerate(meeting)]
    for town in range(3):
        reactions += [(1 / 3, f"E{town}", f"I{town}"), (1 / 4, f"I{town}", f"R{town}")]
    model = rebop_model(reactions)
    start = {"S0": size - 20, "I0": 20, "S1": size, "S2": size}
    return lambda: model.run(start, tmax=300, nb_steps=300, rng=1, sparse=True)


def city(spacing=1, method="direct", **arguments):
    return Call(
        ej.models.metapopulation_seir(1),
        CITY,
        np.append(range(0, 1825, spacing), 1825),
        method=method,
        **arguments,
    )
