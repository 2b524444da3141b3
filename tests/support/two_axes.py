"""An SIR model on two axes, written straight from the formulas with no regard for speed."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.integrate import solve_ivp

import epijump as ej

GAMMA = 0.4


def sir(**infection):
    transitions = {
        "infection": ej.Infection("S -> I", "I", "beta", **infection),
        "recovery": ej.Transition("I -> R", f"{GAMMA} * I"),
    }
    return ej.Model(list("SIR"), {"beta": 1.0}, transitions)


def full(matrix, count):
    if not hasattr(matrix, "per_pair"):
        return np.asarray(matrix, dtype=float)
    own = 1 - (count - 1) * matrix.per_pair if matrix.own is None else matrix.own
    return np.where(np.eye(count, dtype=bool), own, matrix.per_pair)


@dataclass
class Country:
    """Arrays are [region, age], even where `ages_outer` has epijump nest them the other way."""

    initial: np.ndarray  # [region, age, compartment]
    beta: np.ndarray
    ages: dict  # layers of contacts
    visits: object = None
    regions: dict = None  # layers of contacts, in place of visits
    weights: dict = field(default_factory=dict)  # at t = 0; each goes straight to 1 at t = 4
    ages_outer: bool = False
    leaving: float = 0.0  # the rate at which each member moves on to the next region

    def weight(self, name, t):
        start = np.broadcast_to(self.weights.get(name, 1.0), self.beta.shape)
        return start + (1 - start) * min(t / 4, 1)

    def force(self, sizes, infectious, t):
        regions, ages = self.beta.shape
        force = np.zeros((regions, ages))
        for name, layer in self.ages.items():
            contacts, kappa = full(layer, ages), self.beta * self.weight(name, t)
            for a, b in itertools.product(range(ages), repeat=2):
                if self.visits is not None:
                    rho = full(self.visits, regions)
                    for j in range(regions):
                        if crowd := rho[:, j] @ sizes[:, b]:
                            met = rho[:, j] @ infectious[:, b] / crowd
                            force[:, a] += rho[:, j] * kappa[j, a] * contacts[a, b] * met
                    continue
                prevalence = infectious[:, b] / np.where(sizes[:, b] > 0, sizes[:, b], 1)
                for other, matrix in self.regions.items():
                    met = self.weight(other, t)[:, a] * (full(matrix, regions) @ prevalence)
                    force[:, a] += kappa[:, a] * contacts[a, b] * met
        return force

    def solve(self, times):
        """[time, region, age, compartment]"""

        def slope(t, y):
            x = y.reshape(self.initial.shape)
            cases = self.force(x.sum(axis=2), x[..., 1], t) * x[..., 0]
            local = np.stack([-cases, cases - GAMMA * x[..., 1], GAMMA * x[..., 1]], axis=2)
            return (local + self.leaving * (np.roll(x, 1, axis=0) - x)).ravel()

        span, start = (times[0], times[-1]), self.initial.ravel().astype(float)
        y = solve_ivp(slope, span, start, "DOP853", times, rtol=1e-10, atol=1e-10).y
        return y.T.reshape(-1, *self.initial.shape)

    def oriented(self, table):
        return table.T if self.ages_outer else table

    def model(self, local=None):
        regions, ages = self.beta.shape
        onward = self.leaving * np.roll(np.eye(regions), 1, axis=1)
        levels = [
            {"patches": ages, "axis": "age", "contacts": self.ages},
            {"patches": regions, "axis": "region", "visits": self.visits, "contacts": self.regions},
        ]
        levels[1]["moves"] = dict.fromkeys("SIR", onward) if self.leaving else None
        inner, outer = reversed(levels) if self.ages_outer else levels
        parameters = {"beta": self.oriented(self.beta)}
        for name in self.weights:
            ends = [self.oriented(self.weight(name, t)) for t in (0, 4)]
            parameters[name] = ej.Series([0, 4], ends, "linear")
        nested = ej.Metapopulation(local or sir(), **inner)
        return ej.Metapopulation(nested, **outer, parameters=parameters)

    def start(self):
        return {name: self.oriented(self.initial[..., at]) for at, name in enumerate("SIR")}

    def ours(self, times, local=None, **arguments):
        """[replicate, time, region, age, compartment], from epijump."""
        result = ej.simulate(self.model(local), self.start(), times, **arguments)
        counts = np.stack([result[name] for name in "SIR"], axis=-1)
        return counts.swapaxes(2, 3) if self.ages_outer else counts


def _random(regions, ages, /, **changes):
    random = np.random.default_rng(regions * ages)
    initial = random.integers(0, [60, 9, 20], (regions, ages, 3))
    initial[-1, 0] = 0
    visits = random.random((regions, regions)) * (random.random((regions, regions)) < 0.8)
    visits += np.eye(regions)
    layers = {
        name: random.random((ages, ages)) * (random.random((ages, ages)) < 0.7) / ages
        for name in ("home", "school")
    }
    country = Country(
        initial,
        random.uniform(0.3, 1.5, (regions, ages)),
        layers,
        visits / visits.sum(axis=1, keepdims=True),
        weights={"school": random.uniform(0, 3, (regions, ages))},
    )
    return replace(country, **changes)


_FEW = _random(3, 4)
_CONTACTS = replace(
    _FEW,
    visits=None,
    regions={"near": np.diag([1, 0.5, 2]), "far": _FEW.visits},
    weights={**_FEW.weights, "far": np.arange(12).reshape(3, 4) / 4},
)
CASES = {
    "visits": _FEW,
    "steady visits": replace(_FEW, weights={}),
    "inner visits": replace(_FEW, ages_outer=True),
    "contacts": _CONTACTS,
    "contacts the other way": replace(_CONTACTS, ages_outer=True),
    "many regions": _random(40, 2),
    "uniform visits": _random(17, 2, visits=ej.uniform_coupling(0.04)),
    "uniform layer": _random(
        2, 17, ages={"home": np.eye(17), "school": ej.uniform_coupling(0.05, 0.2)}
    ),
}
